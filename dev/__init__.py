"""The local stack, the demo, and the data that tests and benchmarks share."""
