"""Who gains and who loses inside single queries, over all of a query's turns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisyrank import Policy, metrics
from noisyrank._arrays import Floats, discount_shares
from noisyrank._problem import make_problem
from noisyrank._rerank import rank_problem


class Window(NamedTuple):
    scores: Floats
    probabilities: Floats
    unknown: NDArray[np.bool_]
    truth: Floats
    counted: Floats
    """What attention is credited by: the truth, or something less noisy with the same mean."""


@dataclass(frozen=True)
class Figures:
    exposure_gap: float
    """The part of a query's exposure that would have to change hands to meet the targets."""
    first_gap: float
    closeness: float
    ndcg: float
    least_ndcg: float
    doubtful: float
    """Members of smaller groups whose own group has a P under a half: after, over before."""
    losing: float
    """The share of queries in which the smaller groups lose over a tenth of the attention."""
    exposure: Floats
    """Each group's over all the queries, as a multiple of its target."""
    first: Floats


def measure(windows: Iterable[Window], policy: Policy) -> Figures:
    [target] = policy.targets.values()
    assert isinstance(target, dict)
    shares, rows = np.array(list(target.values())), []
    smaller = shares < shares.max()
    for seed, (scores, probabilities, unknown, truth, counted) in enumerate(windows):
        turns = rank_problem(make_problem(scores, probabilities, policy, unknown, 0, None), seed)
        tops = np.array([ranking.order[: policy.top_n] for ranking in turns])
        size = tops.shape[1]
        exposure, had = metrics.exposure(counted[tops]), discount_shares(size) @ counted[:size]
        missed = (probabilities * truth).sum(axis=1) < 0.5
        doubtful = missed & ~unknown & truth[:, smaller].any(axis=1)
        ndcgs = [metrics.ndcg(scores, top, size) for top in tops]
        rows.append(
            (
                *(exposure, counted[tops[:, 0]].mean(axis=0)),
                *(metrics.closeness(truth[tops], shares), np.mean(ndcgs), min(ndcgs)),
                *(doubtful[tops].sum() / len(tops), doubtful[:size].sum()),
                (had - exposure)[smaller].sum() > 0.1,
            )
        )
    exposure, first, close, ndcg, least, kept, were, losing = map(np.array, zip(*rows, strict=True))
    gaps = (float(np.abs(each - shares).sum(axis=1).mean() / 2) for each in (exposure, first))
    return Figures(
        next(gaps),
        next(gaps),
        close.mean(),
        ndcg.mean(),
        least.min(),
        kept.sum() / were.sum() if were.any() else 1.0,
        losing.mean(),
        exposure.mean(axis=0) / shares,
        first.mean(axis=0) / shares,
    )


def remedies(policy: Policy) -> dict[str, Policy]:
    """The original order, and a policy of one attribute with each remedy. Its largest is first."""
    paper = policy.replace(method="noise_resilient")
    lifting = policy.replace(protected=policy.columns[1:])
    return {
        "original order": policy.replace(method="unconstrained"),
        "both ways, the paper's method": paper,
        "both ways": policy,
        "lift only": lifting,
        "both ways, 16 turns": policy.replace(turns=16),
        "both ways, 16 turns, the paper's method": paper.replace(turns=16),
        "lift only, 16 turns": lifting.replace(turns=16),
    }
