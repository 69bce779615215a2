"""How much of each group's gap could be closed, and by what."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noisyrank import Policy, metrics
from noisyrank._arrays import Floats, attention_shares
from noisyrank._policy import MAX_WINDOW
from noisyrank._problem import attribute_blocks, crossed
from noisyrank._tuning import tune_problems
from noisyrank_analysis._diagnosis.funnel import Funnel, Searches
from noisyrank_analysis._samples import Candidates, Setting, run_trials

WIDER, RICHER = 4, 10
"""How many times larger a window is tried, and a budget."""
_MOST_QUERIES, _MOST_TUNED, _TUNING_BATCH = 2000, 200, 16
_DRAWS, _MOST_DRAWS = 600, 100
"""Draws of everybody's group, shared among the queries by their counts, and the most for one."""


@dataclass(frozen=True)
class Remedies:
    """Parts of a group's gap, as shares of attention. Each extra is tried alone, on re-ranking."""

    reranking: float
    tuning: float
    larger_budget: float
    larger_window: float | None
    """None if the input has no hits beyond the window."""
    better_probabilities: float
    """If everybody's group were known."""
    only_retrieval: float
    """What the best of those extras leaves."""


@dataclass(frozen=True)
class _Case:
    candidates: Candidates
    likely: Floats
    weight: float
    is_covered: bool
    seed: int

    def gain(self, policy: Policy) -> Floats:
        """Of each group's share of attention, weighted by how often the query is searched."""
        gained = self._gained(self.candidates, self.likely, policy)
        return self.weight * self.is_covered * gained

    def gain_if_known(self, policy: Policy) -> Floats:
        """The mean over some draws of everybody's group. Whoever has a label keeps it."""
        is_known = not (self.likely % 1).any()
        count = 1 if is_known else min(math.ceil(_DRAWS * self.weight), _MOST_DRAWS)
        blocks = attribute_blocks(policy)
        draws = [
            metrics.sampled(self.likely[:, block], count, self.seed * len(blocks) + at)
            for at, block in enumerate(blocks)
        ]
        gains = [
            self._gained(replace(self.candidates, probabilities=drawn, unknown=None), drawn, policy)
            for drawn in np.concatenate(draws, axis=2)
        ]
        return np.asarray(self.weight * np.mean(gains, axis=0))

    def _gained(self, candidates: Candidates, membership: Floats, policy: Policy) -> Floats:
        window = candidates.first(policy.window_size)
        [trial] = run_trials(window, [Setting(policy.method, policy)], self.seed)
        size, groups = trial.tops.shape[1], crossed(membership, policy)
        moved = groups[trial.tops].mean(axis=0) - groups[:size]
        return np.asarray(attention_shares(size, policy.attention) @ moved)


def remedies(searches: Searches, funnel: Funnel, due: Floats, gaps: Floats) -> list[Remedies]:
    """Re-rank each query towards its `due`, as things are and then with each extra in turn."""
    cases, policy = _cases(searches, funnel, due), _aiming_at_shares(searches)
    short = np.maximum(-gaps, 0)

    def closed(tried: Policy) -> Floats:
        return np.asarray(np.sum([case.gain(tried) for case in cases], axis=0).clip(0, short))

    wide = policy.replace(window=min(WIDER * policy.window_size, MAX_WINDOW))
    rich = policy.replace(max_relevance_loss=min(RICHER * policy.max_relevance_loss, 1))
    has_more = any(len(rows) > policy.window_size for rows in funnel.hits)
    reranked = closed(policy)
    reached = [
        closed(_tuned(cases, policy)),
        closed(rich),
        closed(wide) if has_more else reranked,
        np.sum([case.gain_if_known(policy) for case in cases], axis=0).clip(0, short),
    ]
    extras = np.maximum(np.array(reached) - reranked, 0)
    left = np.maximum(short - reranked - extras.max(axis=0), 0)
    return [
        Remedies(plain, tuning, budget, window if has_more else None, known, rest)
        for plain, tuning, budget, window, known, rest in np.c_[reranked, extras.T, left].tolist()
    ]


def _cases(searches: Searches, funnel: Funnel, due: Floats) -> list[_Case]:
    """The most searched queries. Those that are searched equally often are taken at random."""
    policy, counts = searches.policy, funnel.counts
    lots = np.random.default_rng(0).random(len(counts))
    chosen = np.lexsort((lots, -counts))[:_MOST_QUERIES]
    weights = counts[chosen] / counts[chosen].sum()
    cases = []
    for at, weight in zip(chosen.tolist(), weights.tolist(), strict=True):
        query, shares = searches.queries[at], due[at, : len(policy.columns)].clip(0, 1)
        candidates = replace(query.candidates, collection_shares=shares, targets="")
        likely = funnel.documents.likely[funnel.hits[at]]
        cases.append(_Case(candidates, likely, weight, query.covered(policy), at))
    return cases


def _aiming_at_shares(searches: Searches) -> Policy:
    policy = searches.policy
    groups = {name: list(each) for name, each in policy.targets.items()}
    # The log does not always have the values of the capped fields.
    if any(query.candidates.fields.keys() < policy.max_per.keys() for query in searches.queries):
        policy = policy.replace(max_per={})
    return policy.replace(targets=groups, shares="matches", method="risk_aware", prices=None)


def _tuned(cases: list[_Case], policy: Policy) -> Policy:
    single = policy.replace(turns=1)
    windows = [case.candidates.first(policy.window_size) for case in cases if case.is_covered]
    problems = [window.problem(single) for window in windows[:_MOST_TUNED]]
    has_a_choice = any(problem.capped.positions for problem in problems)
    return tune_problems(single, problems, _TUNING_BATCH) if has_a_choice else policy
