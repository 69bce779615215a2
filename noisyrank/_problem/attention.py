"""What a ranking gives each target, and what each is due, in the order of the price vector."""

import numpy as np

from noisyrank._arrays import Floats, Indices
from noisyrank._problem.problem import Problem


def received(problem: Problem, top: Indices) -> Floats:
    ranked, attention = problem.groups.probabilities[top], problem.attention
    return np.concatenate(
        [attention @ ranked, ranked[0], [attention @ problem.label_uncertainty[top]]]
    )


def due(problem: Problem, unsure_kept: float) -> Floats:
    """Shares are of what the named groups had, as some documents may be in none of them.

    Unsure documents are due the fraction `unsure_kept` of the exposure that they had.
    """
    had, shares = received(problem, np.arange(problem.positions)), problem.groups.shares.copy()
    for block in problem.groups.blocks:
        shares[block] *= had[block].sum()
    return np.concatenate([shares, shares, unsure_kept * had[-1:]])
