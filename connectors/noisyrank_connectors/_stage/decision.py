"""What the stage concluded about one search."""

from dataclasses import dataclass, field
from typing import Any

from noisyrank._arrays import Floats
from noisyrank_connectors._stage.outcome import Fault, Outcome, Skip
from noisyrank_connectors._stage.plan import Plan


@dataclass(frozen=True)
class Decision:
    plan: Plan
    outcome: Outcome
    order: list[int] = field(default_factory=list)
    """The window's new order. Empty for OpenSearch's own."""
    scores: list[float] | None = None
    """A `_score` for each position, where the policy rewrites them."""
    coverage: float | None = None
    exposure: tuple[Floats, Floats] | None = field(default=None, repr=False)
    """Each group's share of exposure, before and after."""
    explanation: dict[str, Any] | None = field(default=None, repr=False)
    seconds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def because(cls, plan: Plan, reason: Skip | Fault) -> "Decision":
        return cls(plan, Outcome.because(reason))

    @property
    def refused(self) -> bool:
        """Whether the search must fail, as its policy fails closed."""
        policy = self.plan.policy
        return self.outcome.name == "fallback" and policy is not None and policy.fail_closed

    def picks(self, fetched: int) -> list[int]:
        """Which of the hits fetched from offset 0 make up the page, in order."""
        page, order = self.plan.page, self.order
        return [
            order[at] if at < len(order) else at
            for at in range(page.start, min(page.stop, fetched))
        ]

    def report(self) -> dict[str, Any]:
        """The response's `ext.noisyrank`."""
        optional = {"policy": self.plan.policy_name, "explanation": self.explanation}
        return self.outcome.fields() | {key: value for key, value in optional.items() if value}
