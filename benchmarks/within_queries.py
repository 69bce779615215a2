"""What protected groups and turns gain and cost, on synthetic populations."""

from collections.abc import Iterator, Sequence

from dev.populations import POPULATIONS
from dev.within_queries import Window, measure, remedies
from noisyrank import Policy
from noisyrank_plugin._commands import print_table

HEADER = [
    *("policy", "exposure gap", "first-place gap", "closeness", "NDCG", "doubtful"),
    *("queries that lose", "exposure over target", "first places over target"),
]


def rows(windows: Sequence[Window], policy: Policy) -> Iterator[list[str]]:
    for name, each in remedies(policy).items():
        found = measure(windows, each)
        means = found.exposure_gap, found.first_gap, found.closeness, found.ndcg, found.doubtful
        groups = (" ".join(f"{x:.2f}" for x in ratios) for ratios in (found.exposure, found.first))
        yield [name, *(f"{mean:.3f}" for mean in means), f"{found.losing:.1%}", *groups]


if __name__ == "__main__":
    print_table(
        ["", *HEADER],
        [
            [name, *row]
            for name, population in POPULATIONS.items()
            for row in rows(
                population.searches(1000, seed=1).windows(), population.policy("risk_aware")
            )
        ],
    )
