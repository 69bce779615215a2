"""Who gains and who loses, on synthetic searches with five unequal groups."""

import time
from collections.abc import Iterator
from dataclasses import astuple

from dev.populations import POPULATIONS, Card, PartlyKnown, Population
from noisyrank_plugin._commands import print_table


def rows(population: Population) -> Iterator[list[str]]:
    searches, sample = population.searches(5000, seed=1), population.searches(2000, seed=2)
    for method in ("unconstrained", "noise_resilient", "risk_aware"):
        policy = population.policy(method)
        yield [method, *_cells(searches.card(policy)), ""]
        if method != "unconstrained":
            began = time.perf_counter()
            tuned = sample.tune(policy)
            took = time.perf_counter() - began
            yield [f"{method}, tuned", *_cells(searches.card(tuned)), f"{took:.0f} s"]


def _cells(card: Card) -> list[str]:
    ratios = card.exposure.min(), card.first.min(), card.unknown, card.doubtful
    return [f"{card.closeness:.3f}", f"{card.ndcg:.3f}", *(f"{ratio:.2f}" for ratio in ratios)]


if __name__ == "__main__":
    print_table(
        ["", "method", "closeness", "NDCG", "exposure", "first", "unknown", "doubtful", "tuning"],
        [[name, *row] for name, population in POPULATIONS.items() for row in rows(population)],
    )
    print("\nWith gender known for all, and race missing for 35%:")
    print_table(
        ["method", "women without race, over those with", "the partly known keep", "smaller races"],
        [
            [
                method,
                *(f"{ratio:.2f}" for ratio in astuple(PartlyKnown.measure(5000, 1, method=method))),
            ]
            for method in ("unconstrained", "risk_aware")
        ],
    )
