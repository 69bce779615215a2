"""How fair and how relevant a ranking is.

Fairness metrics take `membership`, (n, p): row j says which of p disjoint groups the item at
position j is in. A row of zeros is an item with no label.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices, discounts, finite_array, probability_array
from noisyrank._errors import InputError
from noisyrank._relevance import gains

__all__ = ["ndcg", "risk_difference", "selection_lift"]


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
    scale = depths + 1 if normalisation == "figures" else depths
    weights = 1 / np.log(np.maximum(scale, 2))
    return float(1 - np.ptp(counts, axis=1) @ weights / (scale @ weights))


def selection_lift(membership: ArrayLike) -> float:
    """The smallest group's count over the largest's, at k = 5, 10, …, weighted by 1 / ln k."""
    depths, counts = _checkpoints(membership)
    most = counts.max(axis=1)
    ratios = np.divide(counts.min(axis=1), most, out=np.ones(len(most)), where=most > 0)
    return float(np.average(ratios, weights=1 / np.log(np.maximum(depths, 2))))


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


def _checkpoints(membership: ArrayLike) -> tuple[Indices, Floats]:
    """The depths 5, 10, … (or the whole of a shorter list), and each group's count there."""
    ranked = probability_array(membership, "membership", ("positions", "groups"))
    if ranked.size == 0:
        raise InputError("membership is empty, but fairness needs at least one ranked item")
    depths = np.arange(min(5, len(ranked)), len(ranked) + 1, 5)
    return depths, np.cumsum(ranked, axis=0)[depths - 1]
