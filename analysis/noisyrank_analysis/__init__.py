"""What an analyst runs, offline. It is reached through the `noisyrank` command."""
