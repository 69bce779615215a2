"""From a classifier's scores, or from noisy labels, to probabilities."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from noisyrank._arrays import SUM_SLACK, Floats, Indices, finite_array, probability_array
from noisyrank._errors import InputError
from noisyrank._model import StrictModel

__all__ = ["Calibrator", "brier_score", "calibration_error", "group_sizes", "posteriors"]

CalibrationMethod = Literal["isotonic", "binning"]


class Curve(StrictModel):
    """One group's probability as a function of its score."""

    scores: tuple[float, ...]
    """Isotonic: the knots of a broken line. Binning: the edges between bins."""
    values: tuple[float, ...] = Field(min_length=1)


class Calibrator(StrictModel):
    """Maps scores to probabilities: one curve per group, or a single one for two groups."""

    method: CalibrationMethod
    curves: Sequence[Curve] = Field(min_length=1)

    @classmethod
    def fit(
        cls,
        scores: ArrayLike,
        labels: ArrayLike,
        method: CalibrationMethod = "isotonic",
        bins: int = 19,
    ) -> Self:
        """`scores` is (N, s), and `labels` (N,) holds the index of each item's group.

        Column l is the score for group l. With one column there are two groups, 0 and 1.
        "binning" is the paper's method: equal bins, each worth the share of its members.
        """
        columns, truth = finite_array(scores, "scores", ("items", "groups")).T, np.asarray(labels)
        if truth.shape != columns.shape[1:] or len(truth) == 0 or bins < 1:
            raise InputError(
                "calibrating needs one label for each of some rows of scores, and a bin"
            )
        curves = [
            _isotonic(column, truth == group)
            if method == "isotonic"
            else _binned(column, truth == group, bins)
            for group, column in enumerate(columns)
        ]
        return cls(method=method, curves=curves)

    def apply(self, scores: ArrayLike) -> Floats:
        """Probabilities, (N, p), whose rows add up to 1."""
        columns = finite_array(scores, "scores", ("items", "groups")).T
        if len(columns) != len(self.curves):
            raise InputError(f"scores has {len(columns)} columns, but needs {len(self.curves)}")
        values = np.array([self._along(*pair) for pair in zip(self.curves, columns, strict=True)])
        if len(values) == 1:
            return np.column_stack([values[0], 1 - values[0]])
        values += 1e-12  # So that a row that every curve rules out becomes an even one.
        return np.asarray((values / values.sum(axis=0)).T)

    def _along(self, curve: Curve, scores: Floats) -> Floats:
        if self.method == "isotonic":
            return np.asarray(np.interp(scores, curve.scores, curve.values))
        return np.array(curve.values)[np.searchsorted(curve.scores, scores, side="right")]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for curve in self.curves:
            if len(curve.values) != len(curve.scores) + (self.method == "binning"):
                raise ValueError("a curve's scores and values do not pair up")
            if list(curve.scores) != sorted(curve.scores) or not all(
                0 <= v <= 1 for v in curve.values
            ):
                raise ValueError("a curve's scores must rise, and its values lie between 0 and 1")
        return self


def _binned(scores: Floats, members: Floats, bins: int) -> Curve:
    low, high = (0, 1) if scores.min() >= 0 and scores.max() <= 1 else (scores.min(), scores.max())
    edges = np.linspace(low, high, bins + 1)[1:-1]
    which = np.searchsorted(edges, scores, side="right")
    sizes, hits = np.bincount(which, minlength=bins), np.bincount(which, members, minlength=bins)
    used = np.flatnonzero(sizes)
    values = np.interp(np.arange(bins), used, hits[used] / sizes[used])
    return Curve(scores=edges.tolist(), values=tuple(values.tolist()))


def _isotonic(scores: Floats, members: Floats) -> Curve:
    """The least-squares rising fit, by pooling adjacent violators (Ayer and others, 1955)."""
    distinct, which, sizes = np.unique(scores, return_inverse=True, return_counts=True)
    pools: list[tuple[float, float, float, float]] = []
    for score, hits, size in zip(
        distinct.tolist(), np.bincount(which, members).tolist(), sizes.tolist(), strict=True
    ):
        start = score
        while pools and pools[-1][2] * size >= hits * pools[-1][3]:
            start, _, more_hits, more_size = pools.pop()
            hits, size = hits + more_hits, size + more_size
        pools.append((start, score, hits, size))
    knots = {end: hits / size for first, last, hits, size in pools for end in (first, last)}
    return Curve(scores=tuple(knots), values=tuple(knots.values()))


def posteriors(confusion: ArrayLike, sizes: ArrayLike) -> Floats:
    """Bayes' rule: row o is each group's probability, given that the label observed is o.

    `confusion[g, o]` is the chance that a member of g is labelled o. `sizes` are shares.
    """
    rates, shares = _rates(confusion), probability_array(sizes, "sizes", ("groups",))
    if len(shares) != len(rates) or abs(shares.sum() - 1) > SUM_SLACK:
        raise InputError(f"sizes must be {len(rates)} shares that add up to 1")
    joint = (rates * shares[:, None]).T
    joint[joint.sum(axis=1) == 0] = shares  # A label that cannot occur says nothing.
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def group_sizes(confusion: ArrayLike, observed: ArrayLike) -> Floats:
    """The groups' true shares, from how often each label was observed."""
    rates, counts = _rates(confusion), finite_array(observed, "observed", ("labels",))
    if len(counts) != rates.shape[1] or counts.sum() <= 0:
        raise InputError(f"observed must count each of {rates.shape[1]} labels, and not be all 0")
    if np.linalg.matrix_rank(rates, tol=1e-6) < len(rates):
        raise InputError("these labels are too noisy to tell the groups' sizes: give the sizes")
    sizes = np.linalg.lstsq(rates.T, counts / counts.sum())[0].clip(0)
    return np.asarray(sizes / sizes.sum())


def flip_matrix(groups: int, rates: ArrayLike) -> Floats:
    """Randomised response's confusion matrix: at its group's rate, a label is one of the others."""
    rate = np.asarray(rates, dtype=np.float64).reshape(-1, 1)
    return np.where(np.eye(groups, dtype=bool), 1 - rate, rate / (groups - 1))


def _rates(confusion: ArrayLike) -> Floats:
    rates = probability_array(confusion, "confusion", ("groups", "labels"))
    if rates.size == 0 or (np.abs(rates.sum(axis=1) - 1) > SUM_SLACK).any():
        raise InputError("each row of a confusion matrix must add up to 1")
    return rates


def reliability(
    predicted: Floats, members: Floats, bins: int = 10
) -> tuple[Floats, Floats, Indices]:
    """For each occupied bin of one group's probability: its mean, the true share, and its size."""
    which = np.minimum((predicted * bins).astype(np.intp), bins - 1)
    sizes = np.bincount(which)
    used = sizes > 0
    means, shares = (
        np.bincount(which, weights)[used] / sizes[used] for weights in (predicted, members)
    )
    return means, shares, sizes[used]


def calibration_error(probabilities: ArrayLike, membership: ArrayLike, bins: int = 10) -> float:
    """Expected calibration error: the mean gap between probability and true share, over groups."""
    curves = [
        reliability(*pair, bins) for pair in zip(*_paired(probabilities, membership), strict=True)
    ]
    return float(
        np.mean([np.average(np.abs(mean - share), weights=size) for mean, share, size in curves])
    )


def brier_score(probabilities: ArrayLike, membership: ArrayLike) -> float:
    """The mean squared error of the probabilities, over items and groups."""
    predicted, truth = _paired(probabilities, membership)
    return float(np.mean((predicted - truth) ** 2))


def _paired(probabilities: ArrayLike, membership: ArrayLike) -> tuple[Floats, Floats]:
    predicted, truth = probability_array(probabilities), probability_array(membership, "membership")
    if predicted.shape != truth.shape or predicted.size == 0:
        raise InputError(f"probabilities has shape {predicted.shape}, but membership {truth.shape}")
    return predicted.T, truth.T
