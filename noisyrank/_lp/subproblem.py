"""The part of a ranking LP that is left to decide, once some items are held in their places."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._lp.column_generation import RelevanceFloor
from noisyrank._lp.formulation import FEASIBLE, solve, solve_if_feasible, solve_penalized
from noisyrank._problem import Bounds


@dataclass(frozen=True)
class Subproblem:
    """A held item of the top n keeps its position, and one below stays out of it."""

    held: Mask
    items: Indices
    positions: Indices

    @classmethod
    def of(cls, held: Mask, positions: int) -> Self:
        items = np.flatnonzero(~held)
        return cls(held, items, items[items < positions])

    def solve(
        self, utilities: Floats, probabilities: Floats, bounds: Bounds, deadline: float
    ) -> Floats:
        """The whole fractional ranking, (m, n), with `solve` deciding the free part."""
        return self._whole(
            lambda w, p, u: solve(w, p, u, deadline).fractions, utilities, probabilities, bounds
        )

    def solve_if_feasible(
        self, utilities: Floats, probabilities: Floats, bounds: Bounds, deadline: float
    ) -> Floats | None:
        """Like `solve`, but None if the bounds cannot be met, even by the held items alone."""

        def decide(w: Floats, p: Floats, u: Bounds) -> Floats:
            found = solve_if_feasible(w, p, u, deadline)
            return np.eye(*w.shape) if found is None else found

        fractions = self._whole(decide, utilities, probabilities, bounds)
        return fractions if bounds.violation(fractions.T @ probabilities) <= FEASIBLE else None

    def solve_penalized(
        self,
        utilities: Floats,
        probabilities: Floats,
        bounds: Bounds,
        price: float,
        gains: Floats,
        allowed: float,
        deadline: float,
    ) -> Floats:
        """Like `solve`, with `solve_penalized`. At most `allowed` of Σ `gains` × R is given up."""
        values = self._part(gains)
        floor = RelevanceFloor(values, values.trace() - allowed)
        return self._whole(
            lambda w, p, u: solve_penalized(w, p, u, price, floor, deadline),
            utilities,
            probabilities,
            bounds,
        )

    def _whole(
        self,
        decide: Callable[[Floats, Floats, Bounds], Floats],
        utilities: Floats,
        probabilities: Floats,
        bounds: Bounds,
    ) -> Floats:
        if len(self.items) == len(self.held):
            return decide(utilities, probabilities, bounds)
        fractions = np.eye(*utilities.shape) * self.held[:, None]
        if len(self.positions):
            left = bounds.around(fractions.T @ probabilities, self.positions)
            decided = decide(self._part(utilities), probabilities[self.items], left)
            fractions[np.ix_(self.items, self.positions)] = decided
        return fractions

    def _part(self, matrix: Floats) -> Floats:
        return matrix[self.items][:, self.positions]
