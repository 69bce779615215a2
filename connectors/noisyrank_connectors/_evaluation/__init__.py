"""Offline evaluation: on users' own queries, and on the paper's data."""
