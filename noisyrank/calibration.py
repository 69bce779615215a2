"""From a classifier's scores, or from noisy labels, to probabilities."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from noisyrank._arrays import SUM_SLACK, Floats, finite_array, probability_array
from noisyrank._errors import InputError
from noisyrank._multinomial import fit_weights, softmax
from noisyrank._strict_model import StrictModel

__all__ = ["Calibrator", "brier_score", "calibration_error", "group_sizes", "posteriors"]

CalibrationMethod = Literal["isotonic", "binning", "multinomial"]
_LEAST = 1e-4
"""Published probabilities are rounded, so a 0 is taken as this."""


class Curve(StrictModel):
    """One group's probability as a function of its score."""

    scores: tuple[float, ...]
    """Isotonic: the knots of a broken line. Binning: the edges between bins."""
    values: tuple[float, ...] = Field(min_length=1)


class Calibrator(StrictModel):
    """Maps scores to probabilities: by a curve for each score, or by one regression on them all."""

    method: CalibrationMethod
    curves: Sequence[Curve] = ()
    weights: Sequence[Sequence[float]] = ()
    """Multinomial: a row for each group, of a constant, each score, and each covariate."""
    logs: bool = False
    """Multinomial: whether scores are probabilities, of which the logarithms are taken."""

    @classmethod
    def fit(
        cls,
        scores: ArrayLike,
        labels: ArrayLike,
        method: CalibrationMethod | None = None,
        bins: int = 19,
        *,
        covariates: ArrayLike | None = None,
        sampling_weights: ArrayLike | None = None,
    ) -> Self:
        """`scores` is (N, s), and `labels` (N,) holds the index of each item's group.

        Column l is the score for group l. With one column there are two groups, 0 and 1.
        "binning" is the paper's method: equal bins, each worth the share of its members.
        The default is "isotonic" for two groups. For more, curves inflate the small groups, so it
        is "multinomial", which alone takes `covariates`, (N, c).
        `sampling_weights`, (N,), say how many items each one stands for.
        """
        columns, truth = finite_array(scores, "scores", ("items", "groups")).T, np.asarray(labels)
        if truth.shape != columns.shape[1:] or len(truth) == 0 or bins < 1:
            raise InputError(
                "calibrating needs one label for each of some rows of scores, and a bin"
            )
        counts = _counts(sampling_weights, len(truth))
        method = method or (
            "multinomial" if len(columns) > 2 or covariates is not None else "isotonic"
        )
        if method == "multinomial":
            logs = bool(columns.min() >= 0 and columns.max() <= 1)
            weights = _regressed(
                _features(columns.T, covariates, logs=logs), truth, counts, len(columns), logs=logs
            )
            return cls(method=method, weights=weights.tolist(), logs=logs)
        if covariates is not None:
            raise InputError(f"{method} takes no covariates: use multinomial")
        curves = [
            _isotonic(column, truth == group, counts)
            if method == "isotonic"
            else _binned(column, truth == group, counts, bins)
            for group, column in enumerate(columns)
        ]
        return cls(method=method, curves=curves)

    def apply(self, scores: ArrayLike, covariates: ArrayLike | None = None) -> Floats:
        """Probabilities, (N, p), whose rows add up to 1."""
        columns = finite_array(scores, "scores", ("items", "groups")).T
        if self.method == "multinomial":
            features, weights = (
                _features(columns.T, covariates, logs=self.logs),
                np.array(self.weights),
            )
            if features.shape[1] != weights.shape[1]:
                raise InputError(
                    f"scores and covariates need {weights.shape[1] - 1} columns in all"
                )
            return softmax(features @ weights.T)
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
        regression = len(self.weights) > 1 and len(set(map(len, self.weights))) == 1
        if not (regression if self.method == "multinomial" else self.curves):
            raise ValueError("it needs curves, or for multinomial a row of weights for each group")
        for curve in self.curves:
            if len(curve.values) != len(curve.scores) + (self.method == "binning"):
                raise ValueError("a curve's scores and values do not pair up")
            if list(curve.scores) != sorted(curve.scores) or not all(
                0 <= v <= 1 for v in curve.values
            ):
                raise ValueError("a curve's scores must rise, and its values lie between 0 and 1")
        return self


def _counts(sampling_weights: ArrayLike | None, items: int) -> Floats:
    if sampling_weights is None:
        return np.ones(items)
    counts = finite_array(sampling_weights, "sampling_weights", ("items",))
    if len(counts) != items or counts.min() <= 0:
        raise InputError(f"sampling_weights must be above 0 for each of the {items} items")
    return counts


def _features(scores: Floats, covariates: ArrayLike | None, *, logs: bool) -> Floats:
    more = np.empty((len(scores), 0)) if covariates is None else covariates
    if len(more := finite_array(more, "covariates", ("items", "covariates"))) != len(scores):
        raise InputError("covariates needs one row for each row of scores")
    if logs:
        rest = np.log((1 - scores).clip(_LEAST, 1)) if scores.shape[1] == 1 else 0
        scores = np.log(scores.clip(_LEAST, 1)) - rest
    return np.column_stack([np.ones(len(scores)), scores, more])


def _regressed(
    features: Floats, labels: NDArray[Any], counts: Floats, scored: int, *, logs: bool
) -> Floats:
    """Probabilities start out taken at their word. Other numbers are standardised for the fit."""
    groups = max(scored, 2)
    if not np.isin(labels, range(groups)).all():
        raise InputError(f"each label must be a group's index, from 0 to {groups - 1}")
    start, centre, spread = (
        np.zeros((groups, features.shape[1])),
        features.mean(axis=0),
        features.std(axis=0),
    )
    as_they_are = (features * (1 - features) == 0).all(axis=0)  # The constant, and categories.
    if logs:
        start[:scored, 1 : 1 + scored], as_they_are[: 1 + scored] = np.eye(scored), True
    centre[as_they_are], spread[as_they_are | (spread == 0)] = 0, 1
    standardised = (features - centre) / spread
    weights = fit_weights(standardised, labels.astype(np.intp), start, counts=counts) / spread
    weights[:, 0] -= weights @ centre
    return np.asarray(weights)


def _binned(scores: Floats, members: Floats, counts: Floats, bins: int) -> Curve:
    low, high = (0, 1) if scores.min() >= 0 and scores.max() <= 1 else (scores.min(), scores.max())
    edges = np.linspace(low, high, bins + 1)[1:-1]
    which = np.searchsorted(edges, scores, side="right")
    sizes = np.bincount(which, counts, minlength=bins)
    hits = np.bincount(which, counts * members, minlength=bins)
    used = np.flatnonzero(sizes)
    values = np.interp(np.arange(bins), used, hits[used] / sizes[used])
    return Curve(scores=edges.tolist(), values=tuple(values.tolist()))


def _isotonic(scores: Floats, members: Floats, counts: Floats) -> Curve:
    """The least-squares rising fit, by pooling adjacent violators (Ayer and others, 1955)."""
    distinct, which = np.unique(scores, return_inverse=True)
    sizes, found = np.bincount(which, counts), np.bincount(which, counts * members)
    pools: list[tuple[float, float, float, float]] = []
    for score, hits, size in zip(distinct.tolist(), found.tolist(), sizes.tolist(), strict=True):
        start = score
        while pools and pools[-1][2] * size >= hits * pools[-1][3]:
            start, _, more_hits, more_size = pools.pop()
            hits, size = hits + more_hits, size + more_size
        pools.append((start, score, hits, size))
    knots = {end: min(hits / size, 1) for first, last, hits, size in pools for end in (first, last)}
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
    predicted: Floats, members: Floats, bins: int = 10, counts: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """For each occupied bin of one group's probability: its mean, the true share, and its size."""
    which = np.minimum((predicted * bins).astype(np.intp), bins - 1)
    counts = np.ones(len(predicted)) if counts is None else counts
    sizes = np.bincount(which, counts).astype(np.float64)
    used = sizes > 0
    means, shares = (
        np.bincount(which, counts * each)[used] / sizes[used] for each in (predicted, members)
    )
    return means, shares, sizes[used]


def calibration_error(
    probabilities: ArrayLike,
    membership: ArrayLike,
    bins: int = 10,
    *,
    sampling_weights: ArrayLike | None = None,
) -> float:
    """Expected calibration error: the mean gap between probability and true share, over groups."""
    predicted, truth = _paired(probabilities, membership)
    counts = _counts(sampling_weights, predicted.shape[1])
    curves = [reliability(p, t, bins, counts) for p, t in zip(predicted, truth, strict=True)]
    return float(
        np.mean([np.average(np.abs(mean - share), weights=size) for mean, share, size in curves])
    )


def brier_score(
    probabilities: ArrayLike, membership: ArrayLike, *, sampling_weights: ArrayLike | None = None
) -> float:
    """The mean squared error of the probabilities, over items and groups."""
    predicted, truth = _paired(probabilities, membership)
    errors = ((predicted - truth) ** 2).mean(axis=0)
    return float(np.average(errors, weights=_counts(sampling_weights, len(errors))))


def _paired(probabilities: ArrayLike, membership: ArrayLike) -> tuple[Floats, Floats]:
    predicted, truth = probability_array(probabilities), probability_array(membership, "membership")
    if predicted.shape != truth.shape or predicted.size == 0:
        raise InputError(f"probabilities has shape {predicted.shape}, but membership {truth.shape}")
    return predicted.T, truth.T
