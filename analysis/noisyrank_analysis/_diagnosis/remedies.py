"""How much of each group's gap could be closed, and by what."""

from dataclasses import dataclass, replace

import numpy as np

from noisyrank import Policy, metrics
from noisyrank._arrays import Floats, attention_shares
from noisyrank._policy import MAX_WINDOW
from noisyrank._problem import attribute_blocks
from noisyrank_analysis._diagnosis.funnel import Funnel, Searches
from noisyrank_analysis._samples import Candidates, Setting, run_trials

WIDER = 4
_MOST_QUERIES = 2000


@dataclass(frozen=True)
class Remedies:
    """Each is a change to the group's share of attention, on top of those before it."""

    reranking: float
    larger_window: float | None
    """None if the input has no hits beyond the window."""
    better_probabilities: float
    """If everybody's group were known."""
    only_retrieval: float
    """What would still be left."""


def remedies(searches: Searches, funnel: Funnel, due: Floats, gaps: Floats) -> list[Remedies]:
    """Re-rank each query towards its `due`, as things are and then with each advantage in turn."""
    policy, likely = _aiming_at_shares(searches.policy), funnel.documents.likely
    wide = policy.replace(window=min(WIDER * policy.window_size, MAX_WINDOW))
    has_more = any(len(rows) > policy.window_size for rows in funnel.hits)
    drawn = _drawn(likely, policy)
    gains, weight = np.zeros((3, len(policy.columns))), 0.0
    for at in np.argsort(-funnel.counts, kind="stable")[:_MOST_QUERIES].tolist():
        query, rows, count = searches.queries[at], funnel.hits[at], funnel.counts[at]
        weight += count
        own = due[at, : len(policy.columns)].clip(0, 1)
        case = replace(query.candidates, collection_shares=own, targets="")
        if query.covered(policy):
            gains[0] += count * _gain(case, policy, likely[rows], at)
            gains[1] += count * _gain(case, wide, likely[rows], at)
        gains[2] += count * _gain(
            replace(case, probabilities=drawn[rows], unknown=None), wide, drawn[rows], at
        )
    reranked, wider, known = gains / weight
    return [
        Remedies(float(a), float(b - a) if has_more else None, float(c - b), float(-gap - c))
        for a, b, c, gap in zip(reranked, wider, known, gaps, strict=False)
    ]


def _aiming_at_shares(policy: Policy) -> Policy:
    groups = {name: list(each) for name, each in policy.targets.items()}
    return policy.replace(targets=groups, shares="matches", method="risk_aware", prices=None)


def _drawn(likely: Floats, policy: Policy) -> Floats:
    """A group for each document, by its chances. One that has a label gets that."""
    blocks = enumerate(attribute_blocks(policy))
    return np.hstack([metrics.sampled(likely[:, block], 1, seed)[0] for seed, block in blocks])


def _gain(case: Candidates, policy: Policy, membership: Floats, seed: int) -> Floats:
    if case.fields.keys() < policy.max_per.keys():  # The log does not always have their values.
        policy = policy.replace(max_per={})
    [trial] = run_trials(case.first(policy.window_size), [Setting(policy.method, policy)], seed)
    size = trial.tops.shape[1]
    return np.asarray(
        attention_shares(size, policy.attention)
        @ (membership[trial.tops].mean(axis=0) - membership[:size])
    )
