"""The stage that every door uses, with a record of how it decided one search."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from noisyrank import Policy
from noisyrank_analysis._evaluation import Query
from noisyrank_connectors._config import Config, StageSettings
from noisyrank_connectors._stage import Decision, Job, Stage
from noisyrank_connectors._store import BasicStore, Lookup

PATIENT = StageSettings(deadline_ms=20_000, threads=1)
"""A cold start must not look like a fault."""


@dataclass(frozen=True)
class ShownHit:
    index: str | None
    id: str | None
    score: float | None
    fields: Mapping[str, Any]


@dataclass(frozen=True)
class Comparison:
    """Both pages of one search, and what they were decided on."""

    before: list[ShownHit]
    after: list[ShownHit]
    decision: Decision
    job: Job | None
    found: Lookup | None = field(repr=False)


class Source(Protocol):
    """Where the hits come from."""

    @property
    def title(self) -> str: ...

    @property
    def suggestions(self) -> list[str]: ...

    @property
    def population(self) -> str:
        """Whose shares `shares = "collection"` stands for."""

    def nobody(self) -> Lookup | None:
        """A lookup of no documents, for its mean. None if that cannot be had."""

    def search(self, text: str, policy: Policy, turn: int) -> Comparison: ...

    def texts(self) -> Sequence[str]:
        """The queries to score if the user lists none."""

    def querying(self, policy: Policy) -> AbstractContextManager[Callable[[str], Query]]:
        """A function from a text to its candidates. It raises InputError if there are none."""


class RecordingStage(Stage):
    """A stage that keeps its last job and lookup for the console to show. It writes no log."""

    def __init__(self, config: Config, store: BasicStore, turn: int) -> None:
        self._turn = turn
        self._recorded = _RecordingStore(store)
        super().__init__(config.model_copy(update={"stage": PATIENT}), self._recorded)
        self.job: Job | None = None

    @property
    def found(self) -> Lookup | None:
        """What the store had for the window."""
        return self._recorded.found.get(tuple(self.job.keys() or ())) if self.job else None

    def decide(self, jobs: Sequence[Job]) -> list[Decision]:
        self.job = jobs[0]
        return super().decide(
            [replace(job, plan=replace(job.plan, turn=self._turn)) for job in jobs]
        )


@dataclass
class _RecordingStore:
    store: BasicStore
    found: dict[tuple[str, ...], Lookup | None] = field(default_factory=dict, repr=False)

    def lookup(self, collection: str, keys: list[str]) -> Lookup | None:
        found = self.found[tuple(keys)] = self.store.lookup(collection, keys)
        return found
