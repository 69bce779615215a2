"""Which logged searches an audit covers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

from noisyrank import InputError, Policy
from noisyrank_analysis._traffic import LogReader, logged_policy
from noisyrank_connectors._config import BY_INDEX, Config
from noisyrank_connectors._log import Logged


@dataclass(frozen=True)
class LogSample:
    reader: LogReader
    collection: str
    policy: Policy
    """The one whose groups the report is about, as it last served."""
    name: str = ""
    is_chosen: bool = False
    """Whether the user asked for that policy's searches alone."""
    configured: Mapping[str, Policy] = field(default_factory=dict)
    """Today's policies, for records that do not have their own."""

    @classmethod
    def of(
        cls, config: Config, reader: LogReader, collection: str | None, chosen: str | None
    ) -> Self:
        """By default the groups are those of the collection's policy, or of the last to serve."""
        names = [name for name in config.collections if name != BY_INDEX]
        if collection is None and len(names) == 1:
            [collection] = names
        settings = config.collection(collection or "")
        if collection is None or not (settings or chosen):
            raise InputError(f"choose a collection with --collection: {', '.join(names) or 'none'}")
        name = chosen or (settings.policy if settings else "")
        wanted = {"sampled": "true", "collection": collection}
        last = reader.latest(wanted | {"policy": name})
        if last is None and not chosen:
            outcomes = "reranked", "already_fair", "relaxed"
            ranked = filter(None, (reader.latest(wanted | {"outcome": each}) for each in outcomes))
            last = max(ranked, key=lambda record: record.timestamp, default=None)
        own = config.policies.get(settings.policy) if settings and last else None
        name = last.ours.policy if last else name
        policy = (last and logged_policy(last.ours.settings)) or config.policies.get(name) or own
        return cls(
            reader, collection, policy or config.policy(name), name, bool(chosen), config.policies
        )

    @property
    def wanted(self) -> dict[str, str]:
        chosen = {"policy": self.name} if self.is_chosen else {}
        return {"sampled": "true", "collection": self.collection, **chosen}

    def batches(self) -> Iterator[list[Logged]]:
        return self.reader.records(self.wanted)

    def served_by(self, record: Logged) -> Policy:
        """The record's own settings. If it has none, today's must stand in."""
        logged = logged_policy(record.ours.settings)
        return logged or self.configured.get(record.ours.policy, self.policy)

    def pages(self, record: Logged) -> tuple[list[str], list[str]]:
        """The keys of the original page, and of the one served."""
        served = record.keys
        original = (record.ours.original_keys or served)[: len(served)]
        return original if len(original) == len(served) else served, served
