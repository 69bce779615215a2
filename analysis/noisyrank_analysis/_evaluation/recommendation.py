"""Tunes a policy and recommends one, on half of the queries. The other half measures them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noisyrank import Policy, tune
from noisyrank._policy import OUR_METHODS
from noisyrank_analysis._evaluation.measurement import QuerySet, Result, Row
from noisyrank_analysis._samples import Setting
from noisyrank_analysis._scorecard import harms

LEAST_TO_SPLIT = 40


@dataclass(frozen=True)
class HoldoutSplit:
    """The indices of the queries in each half. With too few to split, both halves have them all."""

    choosing: list[int]
    measuring: list[int]

    @classmethod
    def of(cls, count: int) -> "HoldoutSplit":
        if count < LEAST_TO_SPLIT:
            return cls([*range(count)], [*range(count)])
        order = np.random.default_rng(0).permutation(count).tolist()
        return cls(sorted(order[: count // 2]), sorted(order[count // 2 :]))

    @property
    def apart(self) -> bool:
        return self.choosing != self.measuring


def base_policy(policy: Policy, goal: float | None) -> Policy:
    """What tuning and turns are tried on: risk_aware within the goal, or else the user's method."""
    if goal is not None:
        policy = policy.replace(method="risk_aware", max_relevance_loss=goal)
    return policy.replace(prices=None, turns=1)


def tuned_setting(query_set: QuerySet, halves: HoldoutSplit, policy: Policy) -> Setting | None:
    """None if the method takes no prices, or there are too few queries to hold some out."""
    queries = (query_set.queries[at] for at in halves.choosing)
    cases = [query.candidates for query in queries if query.covered(policy)]
    if not (halves.apart and cases and policy.method in OUR_METHODS):
        return None
    sample = [
        (case.scores, case.probabilities, case.unknown)
        for case in (case.first(policy.window_size) for case in cases)
    ]
    fitted = tune(policy, sample, collection_shares=cases[0].collection_shares)
    budget = "" if policy.budget is None else f", max_relevance_loss {policy.budget:g}"
    return Setting(policy.method, fitted, f"tuned{budget}")


def recommend(
    query_set: QuerySet,
    halves: HoldoutSplit,
    settings: Sequence[Setting],
    results: Sequence[Sequence[Result]],
    goal: float,
) -> int:
    """The best of our methods that meets the goal and harms no group, or 0, the original order.

    The choosing half ranks them. The measuring half can only veto one, by showing harm or by
    missing the goal.
    """
    targets = query_set.document_set.targets

    def on(half: list[int], at: int) -> Row:
        return query_set.row(settings[at], [results[at][query] for query in half])

    def merit(row: Row) -> float:
        """Prefer pages near the targets, no group that is short overall, and a low cost."""
        short = sum(max(due - row.imputed["exposure"][name], 0) for name, due in targets.items())
        return row.closeness - short - (1 - row.ndcg.mean) / 2

    def within_goal(at: int, row: Row, errors: int) -> bool:
        """A budget inside the goal holds for every query. A larger one needs a margin of error."""
        budget = settings[at].policy.budget
        bounded = budget is not None and budget <= goal
        return bounded or row.ndcg.mean - errors * row.ndcg.error >= 1 - goal

    rows = {at: on(halves.choosing, at) for at, s in enumerate(settings) if s.name in OUR_METHODS}
    before, held_before = on(halves.choosing, 0), on(halves.measuring, 0)
    for at in sorted(rows, key=lambda at: -merit(rows[at])):
        held = on(halves.measuring, at)
        if (
            within_goal(at, rows[at], errors=2)
            and within_goal(at, held, errors=0)
            and merit(rows[at]) > merit(before)
            and not any(harms(before.card, rows[at].card, targets))
            and not any(harms(held_before.card, held.card, targets))
        ):
            return at
    return 0
