"""Notices when a policy takes attention from smaller groups and gives it to the largest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from noisyrank import Policy
from noisyrank._policy import ignores_protection

NOTICEABLE = 0.05
"""In a single page, a smaller transfer is no more than two neighbours changing places."""
REMEDY = "To prevent that, name the smaller groups in the policy's `protected`."


def remedy_for(policy: Policy) -> str:
    if ignores_protection(policy):
        return f"Protected groups prevent that under risk_aware, but {policy.method} ignores them."
    return (
        "Only the groups in the policy's `protected` are spared that."
        if policy.protected
        else REMEDY
    )


@dataclass(frozen=True)
class Transfer:
    largest: str
    losers: list[str]
    amount: float
    """A share of the attention."""

    def in_words(self, remedy: str) -> str:
        losers = " and ".join(self.losers)
        return (
            f"The policy takes {self.amount:.1%} of the attention from {losers}, "
            f"and gives it to the largest group, {self.largest}. {remedy}"
        )


def transfers_to_largest(
    before: Mapping[str, float],
    after: Mapping[str, float],
    targets: Mapping[str, float],
    least: float,
) -> Iterator[Transfer]:
    """One for each attribute whose largest group, by target, gains at least `least` of exposure."""
    attributes: dict[str, list[str]] = {}
    for name in targets:
        if " & " not in name:
            attributes.setdefault(name.partition(":")[0], []).append(name)
    for names in attributes.values():
        largest, *others = sorted(names, key=lambda name: -targets[name])
        gain = after[largest] - before[largest]
        losses = {name: before[name] - after[name] for name in others}
        losers = [name for name, loss in losses.items() if loss >= gain / len(names)]
        if gain >= least and losers and targets[largest] > targets[others[0]]:
            yield Transfer(largest, losers, gain)
