"""Runnable examples. The data files here are synthetic."""
