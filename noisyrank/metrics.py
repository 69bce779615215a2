"""How fair and how relevant a ranking is.

Fairness metrics take `membership`, (n, p): row j says which of p disjoint groups the item at
position j is in. A row of zeros is an item with no label. For a metric's expectation under the
probabilities, pass `sampled(probabilities)`. That is circular as evidence: the ranking was made
from the same probabilities, and their errors cannot show.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices, discounts, finite_array, probability_array
from noisyrank._errors import InputError
from noisyrank._problem import gains

__all__ = [
    "closeness",
    "exposure",
    "ndcg",
    "ndkl",
    "proportional_risk_difference",
    "risk_difference",
    "sampled",
    "selection_lift",
    "skew",
]


def sampled(probabilities: ArrayLike, samples: int = 200, seed: int = 0) -> Floats:
    """Memberships drawn from (n, p) probabilities, (samples, n, p). Metrics average over them."""
    edges = probability_array(probabilities).cumsum(axis=1)
    passed = np.random.default_rng(seed).random((samples, len(edges), 1)) < edges
    return np.asarray(np.diff(passed.astype(np.float64), prepend=0))


def closeness(membership: ArrayLike, shares: ArrayLike) -> float:
    """How near the list's make-up is to `shares`: 1 is on target. Use this for unequal shares.

    It is 1 less the total variation between a prefix's shares and the targets, which is the part
    of the prefix that would have to change group, at k = 5, 10, …, weighted by 1 / log2(k + 1).
    Items with no label are left out of their prefix, and a prefix with none scores 0.
    """
    return float(closenesses(membership, shares).mean())


def closenesses(membership: ArrayLike, shares: ArrayLike) -> Floats:
    """`closeness` for each list of a stack."""
    depths, counts = _checkpoints(membership)
    seen = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-12)
    overlap = np.minimum(seen, _shares(shares, counts)).sum(axis=-1)
    return np.asarray(np.average(overlap, axis=1, weights=1 / np.log2(depths + 1)))


def risk_difference(
    membership: ArrayLike, *, normalisation: Literal["figures", "printed"] = "figures"
) -> float:
    """The paper's weighted risk difference: 1 is equal representation, and near 0 is one group.

    With gap[k] the largest group's count in the top k less the smallest's, at k = 5, 10, …:

        figures:  1 − Σ gap[k] / ln(k + 1) ÷ Σ (k + 1) / ln(k + 1)
        printed:  1 − Σ gap[k] / ln k ÷ Σ k / ln k

    The paper's figures use the first, and its text prints the second.
    """
    depths, counts = _checkpoints(membership)
    return float(_from_gaps(counts, depths + 1 if normalisation == "figures" else depths).mean())


def proportional_risk_difference(membership: ArrayLike, shares: ArrayLike) -> float:
    """`risk_difference` with each count scaled by the least share over its own.

    1 is representation in proportion to `shares`. Groups with no share are left out.
    """
    return float(risk_differences(membership, shares).mean())


def risk_differences(membership: ArrayLike, shares: ArrayLike) -> Floats:
    """`proportional_risk_difference` for each list of a stack."""
    depths, counts = _checkpoints(membership)
    targets = _shares(shares, counts)
    owed = targets > 0
    return _from_gaps(counts[..., owed] * (targets[owed].min() / targets[owed]), depths + 1)


def selection_lift(membership: ArrayLike) -> float:
    """The smallest group's count over the largest's, at k = 5, 10, …, weighted by 1 / ln k."""
    depths, counts = _checkpoints(membership)
    most = counts.max(axis=-1)
    ratios = np.divide(counts.min(axis=-1), most, out=np.ones_like(most), where=most > 0)
    return float(np.average(ratios.mean(axis=0), weights=1 / np.log(np.maximum(depths, 2))))


def skew(membership: ArrayLike, shares: ArrayLike) -> Floats:
    """ln(a group's share of the list ÷ its target), (p,) (Geyik and others, 2019). 0 is on target.

    To stay finite, an absent group counts as half an item, or as what it was due if that is less.
    """
    counts = _ranked(membership).sum(axis=1)
    due = np.maximum(counts.sum(axis=1, keepdims=True) * _shares(shares, counts), 1e-3)
    return np.asarray(np.log(np.where(counts > 0, counts, np.minimum(due, 0.5)) / due).mean(axis=0))


def ndkl(membership: ArrayLike, shares: ArrayLike) -> float:
    """Each prefix's KL divergence from `shares`, weighted by 1 / log2(k + 1). 0 is best."""
    counts = _ranked(membership).cumsum(axis=1)
    seen = counts / np.maximum(counts.sum(axis=2, keepdims=True), 1e-12)
    logs = np.log(np.maximum(seen, 1e-12) / np.maximum(_shares(shares, counts), 1e-6))
    return float(
        np.average((seen * logs).sum(axis=2).mean(axis=0), weights=discounts(seen.shape[1]))
    )


def exposure(membership: ArrayLike) -> Floats:
    """Each group's share of attention, (p,), where position j gets 1 / log2(j + 1)."""
    ranked = _ranked(membership).mean(axis=0)
    attention = discounts(len(ranked)) @ ranked
    return np.asarray(attention / (attention.sum() or 1))


def ndcg(scores: ArrayLike, order: ArrayLike, top_n: int) -> float:
    """The DCG of the first `top_n` of `order`, over that of the items by falling score.

    Negative scores are shifted so that the least is 0, and equal ones give way to rank.
    """
    worth = gains(finite_array(scores, "scores", ("items",)))
    top = np.asarray(order, dtype=np.intp)[:top_n]
    if len(top) == 0:
        return 1.0
    weights = discounts(len(top))
    return float(worth[top] @ weights / (np.sort(worth)[::-1][: len(top)] @ weights))


def _ranked(membership: ArrayLike) -> Floats:
    """(samples, n, p)."""
    stacked = isinstance(membership, np.ndarray) and membership.ndim == 3
    axes = ("samples",) * stacked + ("positions", "groups")
    ranked = probability_array(membership, "membership", axes)
    if ranked.size == 0:
        raise InputError("membership is empty, but fairness needs at least one ranked item")
    return ranked if stacked else ranked[None]


def _checkpoints(membership: ArrayLike) -> tuple[Indices, Floats]:
    """The depths 5, 10, … (or the whole of a shorter list), and each group's count there."""
    counts = _ranked(membership).cumsum(axis=1)
    depths = np.arange(min(5, counts.shape[1]), counts.shape[1] + 1, 5)
    return depths, counts[:, depths - 1]


def _from_gaps(counts: Floats, scale: Indices) -> Floats:
    weights = 1 / np.log(np.maximum(scale, 2))
    return np.asarray(1 - np.ptp(counts, axis=-1) @ weights / (scale @ weights))


def _shares(shares: ArrayLike, counts: Floats) -> Floats:
    targets = probability_array(shares, "shares", ("groups",))
    if len(targets) != counts.shape[-1] or targets.sum() == 0:
        raise InputError(f"shares must give each of {counts.shape[-1]} groups a share")
    return np.asarray(targets / targets.sum())
