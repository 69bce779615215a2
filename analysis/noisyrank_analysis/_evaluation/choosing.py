"""Tunes a policy and recommends one, on half of the queries. The other half measures them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noisyrank import Policy, tune
from noisyrank_analysis._evaluation.measuring import Bench, Result, Row
from noisyrank_analysis._samples import Setting
from noisyrank_analysis._scorecard import harms

LEAST_TO_SPLIT = 40
_OURS = ("noise_resilient", "risk_aware")


@dataclass(frozen=True)
class Halves:
    """Queries' numbers. With too few to split, each half is all of them."""

    choosing: list[int]
    measuring: list[int]

    @classmethod
    def of(cls, count: int) -> "Halves":
        if count < LEAST_TO_SPLIT:
            return cls([*range(count)], [*range(count)])
        order = np.random.default_rng(0).permutation(count).tolist()
        return cls(sorted(order[: count // 2]), sorted(order[count // 2 :]))

    @property
    def apart(self) -> bool:
        return self.choosing != self.measuring


def tuned_setting(
    bench: Bench, halves: Halves, policy: Policy, goal: float | None
) -> Setting | None:
    """With a goal, risk_aware within it. Otherwise the policy as given, if it can be tuned."""
    if goal is not None:
        policy = policy.replace(method="risk_aware", max_relevance_loss=goal)
    queries = (bench.queries[at] for at in halves.choosing)
    cases = [query.candidates for query in queries if query.covered(policy)]
    if not (halves.apart and cases and policy.method in _OURS):
        return None
    sample = [
        (case.scores, case.probabilities, case.unknown)
        for case in (case.first(policy.window_size) for case in cases)
    ]
    fitted = tune(policy, sample, collection_shares=cases[0].collection_shares)
    budget = "" if policy.budget is None else f", max_relevance_loss {policy.budget:g}"
    return Setting(policy.method, fitted, f"tuned{budget}")


def recommend(
    bench: Bench,
    halves: Halves,
    settings: Sequence[Setting],
    results: Sequence[Sequence[Result]],
    goal: float,
) -> int:
    """The best of our methods that meets the goal and harms no group, or 0, the original order.

    The choosing half ranks them. The measuring half can only veto one, by showing harm.
    """
    targets = bench.ledger.targets

    def on(half: list[int], at: int) -> Row:
        return bench.row(settings[at], [results[at][query] for query in half])

    def merit(row: Row) -> float:
        """Pages near the targets, no group short over many of them, and little cost."""
        short = sum(max(due - row.imputed["exposure"][name], 0) for name, due in targets.items())
        return row.closeness - short - (1 - row.ndcg.mean) / 2

    rows = {at: on(halves.choosing, at) for at, s in enumerate(settings) if s.name in _OURS}
    before, held_before = on(halves.choosing, 0), on(halves.measuring, 0)
    for at in sorted(rows, key=lambda at: -merit(rows[at])):
        if (
            rows[at].ndcg.mean >= 1 - goal - 1e-9
            and merit(rows[at]) > merit(before)
            and not any(harms(before.card, rows[at].card, targets))
            and not any(harms(held_before.card, on(halves.measuring, at).card, targets))
        ):
            return at
    return 0
