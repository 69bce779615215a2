"""Where group probabilities live: Redis, or memory. docs/store.md describes the format."""
