"""What an operator runs: the `noisyrank` command and the HTTP service. It has no Python API."""
