"""Tunes a policy and recommends one, on half of the queries. The other half measures them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from noisyrank import Policy
from noisyrank._policy import OUR_METHODS
from noisyrank._tuning import tune_problems
from noisyrank_analysis._evaluation.measurement import QuerySet, Result, Row
from noisyrank_analysis._samples import Setting
from noisyrank_analysis._scorecard import KINDS, harms

LEAST_TO_SPLIT = 40
_NOTICEABLE = 0.01
"""A gap counts as wider if it grows by more than this."""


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
    cases = [case for case in cases if not case.targets]  # Prices do not apply to the others.
    if not (halves.apart and cases and policy.method in OUR_METHODS):
        return None
    problems = (case.first(policy.window_size).problem(policy) for case in cases)
    fitted = tune_problems(policy, problems)
    budget = "" if policy.budget is None else f", max_relevance_loss {policy.budget:g}"
    return Setting(policy.method, fitted, f"tuned{budget}")


@dataclass(frozen=True)
class Recommendation:
    chosen: int
    """Which of the settings. 0 is the original order."""
    passed_over: dict[int, str]
    """Why each of the others that could have been recommended was not."""


OVER_GOAL, HARMS, WIDENS = "over_goal", "harms", "widens_a_gap"
NO_BETTER, LOWER_MERIT = "no_better", "lower_merit"


def recommend(
    query_set: QuerySet,
    halves: HoldoutSplit,
    settings: Sequence[Setting],
    results: Sequence[Sequence[Result]],
    goal: float,
) -> Recommendation:
    """The best of our methods that meets the goal, harms no group and widens no gap.

    If there is none, it is the original order. The choosing half ranks them, and the measuring half
    can only veto one.
    """
    targets = query_set.document_set.targets

    def on(half: list[int], at: int) -> Row:
        return query_set.row(settings[at], [results[at][query] for query in half])

    def merit(row: Row) -> float:
        """Prefer pages near the targets, no group that is short overall, and a low cost."""
        short = sum(max(due - row.imputed["exposure"][name], 0) for name, due in targets.items())
        return row.closeness - short - (1 - row.ndcg.mean) / 2

    def objection(at: int) -> str | None:
        row, held = rows[at], on(halves.measuring, at)
        budget = settings[at].policy.budget
        if not (
            _keeps(row, goal, budget, surely=True) and _keeps(held, goal, budget, surely=False)
        ):
            return OVER_GOAL
        if any(harms(before.card, row.card, targets)) or any(
            harms(held_before.card, held.card, targets)
        ):
            return HARMS
        if _widens_a_gap(held_before, held, targets):
            return WIDENS
        return NO_BETTER if merit(row) <= merit(before) else None

    rows = {at: on(halves.choosing, at) for at, s in enumerate(settings) if s.name in OUR_METHODS}
    before, held_before = on(halves.choosing, 0), on(halves.measuring, 0)
    objections = {at: objection(at) for at in sorted(rows, key=lambda at: -merit(rows[at]))}
    chosen = next((at for at, why in objections.items() if why is None), 0)
    return Recommendation(
        chosen, {at: why or LOWER_MERIT for at, why in objections.items() if at != chosen}
    )


def _widens_a_gap(before: Row, after: Row, targets: Mapping[str, float]) -> bool:
    """Within queries, or between a group's total and its target, on either side of that."""
    growths = [
        after.exposure_gap.mean - before.exposure_gap.mean,
        after.first_gap.mean - before.first_gap.mean,
    ]
    for (group, target), kind in itertools.product(targets.items(), KINDS):
        old, new = (getattr(row.scorecard[group], kind).mean for row in (before, after))
        growths += [min(old, target) - new, new - max(old, target)]
    return max(growths) > _NOTICEABLE


def _keeps(row: Row, goal: float, budget: float | None, *, surely: bool) -> bool:
    """A budget inside the goal holds for every query, but says nothing of judged relevance."""
    if row.judged_ndcg:
        return row.judged_ndcg.loss(at_worst=surely) <= goal
    if budget is not None and budget <= goal:
        return True
    margin = 2 * row.ndcg.error if surely else 0
    return row.ndcg.mean - margin >= 1 - goal
