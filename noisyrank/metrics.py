"""How fair and how relevant a ranking is.

Fairness metrics take `membership`, (n, p): row j says which of p disjoint groups the item at
position j is in. A row of zeros is an item with no label. For a metric's expectation under the
probabilities, pass `sampled(probabilities)`. That is circular as evidence: the ranking was made
from the same probabilities, and their errors cannot show.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, finite_array, probability_array
from noisyrank._prefixes import Prefixes, draw_memberships
from noisyrank._problem import gains, ndcgs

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
    return draw_memberships(probability_array(probabilities)[None], samples, seed)


def closeness(membership: ArrayLike, shares: ArrayLike) -> float:
    """How near the list's make-up is to `shares`: 1 is on target. Use this for unequal shares.

    It is 1 less the total variation between a prefix's shares and the targets, which is the part
    of the prefix that would have to change group, at k = 5, 10, …, weighted by 1 / log2(k + 1).
    Items with no label are left out of their prefix, and a prefix with none scores 0.
    """
    return float(closenesses(membership, shares).mean())


def closenesses(membership: ArrayLike, shares: ArrayLike) -> Floats:
    """`closeness` for each list of a stack."""
    prefixes = Prefixes.of(membership)
    return prefixes.closenesses(prefixes.targets(shares))


def risk_difference(
    membership: ArrayLike, *, normalisation: Literal["figures", "printed"] = "figures"
) -> float:
    """The paper's weighted risk difference: 1 is equal representation, and near 0 is one group.

    With gap[k] the largest group's count in the top k less the smallest's, at k = 5, 10, …:

        figures:  1 − Σ gap[k] / ln(k + 1) ÷ Σ (k + 1) / ln(k + 1)
        printed:  1 − Σ gap[k] / ln k ÷ Σ k / ln k

    The paper's figures use the first, and its text prints the second.
    """
    prefixes = Prefixes.of(membership)
    scale = prefixes.depths + 1 if normalisation == "figures" else prefixes.depths
    return float(prefixes.risk_differences(scale).mean())


def proportional_risk_difference(membership: ArrayLike, shares: ArrayLike) -> float:
    """`risk_difference` with each count scaled by the least share over its own.

    1 is representation in proportion to `shares`. Groups with no share are left out.
    """
    return float(risk_differences(membership, shares).mean())


def risk_differences(membership: ArrayLike, shares: ArrayLike) -> Floats:
    """`proportional_risk_difference` for each list of a stack."""
    prefixes = Prefixes.of(membership)
    return prefixes.proportional_risk_differences(prefixes.targets(shares))


def selection_lift(membership: ArrayLike) -> float:
    """The smallest group's count over the largest's, at k = 5, 10, …, weighted by 1 / ln k."""
    return Prefixes.of(membership).selection_lift()


def skew(membership: ArrayLike, shares: ArrayLike) -> Floats:
    """ln(a group's share of the list ÷ its target), (p,) (Geyik and others, 2019). 0 is on target.

    To stay finite, an absent group counts as half an item, or as what it was due if that is less.
    """
    prefixes = Prefixes.of(membership)
    return prefixes.skew(prefixes.targets(shares))


def ndkl(membership: ArrayLike, shares: ArrayLike) -> float:
    """Each prefix's KL divergence from `shares`, weighted by 1 / log2(k + 1). 0 is best."""
    prefixes = Prefixes.of(membership)
    return prefixes.ndkl(prefixes.targets(shares))


def exposure(membership: ArrayLike, attention: Iterable[float] = ()) -> Floats:
    """Each group's share of `attention`, (p,). By default position j gets 1 / log2(j + 1)."""
    return Prefixes.of(membership).exposure(tuple(attention))


def ndcg(scores: ArrayLike, order: ArrayLike, top_n: int) -> float:
    """The DCG of the first `top_n` of `order`, over that of the items by falling score.

    That is 1 less the share of it that is lost. A negative score counts in full in the loss, and as
    0 in the whole. Scores that are all equal, or of which none is positive, give way to rank.
    """
    worth = gains(finite_array(scores, "scores", ("items",)))
    top = np.asarray(order, dtype=np.intp)[:top_n]
    return float(ndcgs(worth, top[None])[0])
