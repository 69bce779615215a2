"""Dependent rounding, which turns the LP's fractional ranking into a ranking."""

from noisyrank._rounding.birkhoff import decompose
from noisyrank._rounding.dependent import dependent_round, draw_rankings

__all__ = ["decompose", "dependent_round", "draw_rankings"]
