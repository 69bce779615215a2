"""From users' tables to probabilities in the store."""
