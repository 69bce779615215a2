"""Makes rankings keep the caps and the held hits, where the way they were made does not."""

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._problem import Problem
from noisyrank._rounding import draw_rankings


def capped_draws(problem: Problem, fractions: Floats, count: int) -> Indices:
    """Round the LP's solution. That keeps the caps only on average, so some draws are mended.

    One that cannot be is replaced by the order that the method started from.
    """
    draws = draw_rankings(fractions, problem.rng(), count)
    if problem.caps is None:
        return draws
    held = problem.held(unknown=True)
    favoured = np.lexsort((-problem.gains, -fractions.sum(axis=1).round(6)))
    spares = favoured[~held[favoured]].tolist()
    mended: dict[bytes, list[int]] = {}
    for at in np.flatnonzero(~problem.caps.kept_by(draws)).tolist():
        if (name := draws[at].tobytes()) not in mended:
            mended[name] = _capped(problem, draws[at].tolist(), held, spares)
        draws[at] = mended[name]
    return draws


def within_rules(problem: Problem, top: Indices) -> Indices:
    """For the baselines, which know only of pinned hits."""
    held = problem.held()
    if problem.caps is None and not held[problem.pinned :].any():
        return top
    spares = np.flatnonzero(~held).tolist()
    free = iter(dict.fromkeys([*top[~held[top]].tolist(), *spares]))
    placed = [place if held[place] else next(free) for place in range(len(top))]
    return np.array(_capped(problem, placed, held, spares))


def _capped(problem: Problem, top: list[int], held: Mask, spares: list[int]) -> list[int]:
    if problem.caps is None:
        return top
    return problem.caps.mended(top, held, spares) or list(range(len(top)))
