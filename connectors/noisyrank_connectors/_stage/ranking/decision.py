"""What the stage is asked about one search, and what it concludes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from noisyrank._arrays import Floats
from noisyrank_connectors._stage.planning import Plan
from noisyrank_connectors._stage.ranking.matches import Matches
from noisyrank_connectors._store import Lookup
from noisyrank_connectors._wire import Fault, Hit, Outcome, Skip, document_keys

_NEEDS_MATCHES = "needs_matches"


@dataclass(frozen=True)
class Job:
    """A plan, and the hits that OpenSearch gave for it."""

    plan: Plan
    hits: Sequence[Hit]
    by_rank: bool = False
    has_fields: bool = True
    """Whether the hits have all of the plan's `fields`."""
    matches: Matches | None = None
    found: tuple[Lookup, float] | None = None
    """The window's probabilities and the seconds that they took, once they have been looked up."""

    def keys(self) -> list[str] | None:
        """What the store calls the window's hits, or None if some hit does not say."""
        plan = self.plan
        return document_keys(self.hits[: plan.window], plan.key_includes_index, plan.person_field)


@dataclass(frozen=True)
class Basis:
    """What a window was ranked by, for the log."""

    policy_id: str
    generation: int | None = None
    targets: list[float] | None = None
    """None where they follow from its own people's probabilities, which they would give away."""
    trial: "Trial | None" = None
    matches: list[str] | None = None
    """The keys that such targets can be worked out from again."""


@dataclass(frozen=True)
class Trial:
    """What a policy in shadow made of a window that the launched policy served."""

    outcome: str
    page: list[int]
    """As positions in the window."""
    basis: Basis | None


@dataclass(frozen=True)
class Decision:
    plan: Plan
    outcome: Outcome
    order: list[int] = field(default_factory=list)
    """The window's new order. Empty for OpenSearch's own."""
    turn: int | None = None
    """Which of the query's rankings this is, under a policy that has several."""
    scores: list[float] | None = None
    """A `_score` for each position, where the policy rewrites them."""
    coverage: float | None = None
    page_coverage: float | None = None
    """The fraction of the top n, as served, that has probabilities."""
    exposure: Callable[[], tuple[Floats, Floats, Floats]] | None = field(default=None, repr=False)
    """Works out each group's share of exposure, before and after, and its target."""
    explanation: dict[str, Any] | None = field(default=None, repr=False)
    seconds: dict[str, float] = field(default_factory=dict)
    shadowed: "Decision | None" = None
    """In shadow mode, what would have been served."""
    basis: Basis | None = None

    @classmethod
    def because(cls, plan: Plan, reason: Skip | Fault) -> "Decision":
        return cls(plan, Outcome.because(reason))

    @classmethod
    def asking_for_matches(cls, plan: Plan) -> "Decision":
        return cls(plan, Outcome(_NEEDS_MATCHES))

    @property
    def needs_matches(self) -> bool:
        """Whether nothing is decided yet, since the job must come again with its matches' keys."""
        return self.outcome.name == _NEEDS_MATCHES

    @property
    def refused(self) -> bool:
        """Whether the search must fail, as its policy fails closed."""
        policy = self.plan.policy
        return self.outcome.name == "fallback" and policy is not None and policy.fail_closed

    def served(self) -> "Decision":
        """Return the decision that the client is told of, which in shadow mode is to skip."""
        if not self.plan.shadow:
            return self
        outcome = Outcome.because(Skip.SHADOW)
        return Decision(
            self.plan,
            outcome,
            coverage=self.coverage,
            page_coverage=self.page_coverage,
            seconds=self.seconds,
            shadowed=self,
            basis=self.basis,
        )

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
        optional |= self.plan.tracking.report() if self.plan.tracking else {}
        named = self.outcome.fields() | ({} if self.turn is None else {"turn": self.turn})
        return named | {key: value for key, value in optional.items() if value}


@dataclass(frozen=True)
class ServedPage:
    """What a client was given, for the log."""

    decision: Decision
    hits: Sequence[Hit]
    seconds: float
    shadow: Sequence[Hit] = ()
    """In shadow mode, what it would have been given."""
    start: int | None = None
    """Where the page begins, if a cursor named it."""
    window: Sequence[Hit] = ()
    """The hits in OpenSearch's order, from the first. Empty if the page is in that order."""
    by_rank: bool = False
    """Whether rank stood in for the window's scores."""
