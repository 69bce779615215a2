"""Which logged searches an audit covers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from noisyrank import InputError, Policy
from noisyrank_analysis._experiments import LogReader, parse_time
from noisyrank_connectors._config import BY_INDEX, Config
from noisyrank_connectors._log import Logged

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def parse_moment(text: str) -> datetime:
    """A time, or how long ago: `90m`, `12h`, `7d` or `2w`."""
    if ago := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([smhdw])", text.strip().lower()):
        seconds = float(ago[1]) * _SECONDS[ago[2]]
        return datetime.now(UTC) - timedelta(seconds=min(seconds, 50 * 365 * 86400))
    try:
        return parse_time(text)
    except InputError as error:
        raise InputError(f"{error}, or a span such as 7d") from None


@dataclass(frozen=True)
class LogSample:
    reader: LogReader
    collection: str
    policy: Policy
    """It gives the groups, their targets and the top n."""

    @classmethod
    def of(
        cls, config: Config, reader: LogReader, collection: str | None, policy: str | None
    ) -> Self:
        names = [name for name in config.collections if name != BY_INDEX]
        if collection is None and len(names) == 1:
            [collection] = names
        settings = config.collections.get(collection or "") or config.collections.get(BY_INDEX)
        if collection is None or not (settings or policy):
            raise InputError(f"choose a collection with --collection: {', '.join(names) or 'none'}")
        return cls(
            reader, collection, config.policy(policy or (settings.policy if settings else None))
        )

    @property
    def wanted(self) -> dict[str, str]:
        return {"sampled": "true", "collection": self.collection}

    def batches(self) -> Iterator[list[Logged]]:
        return self.reader.records(self.wanted)

    def top(self, record: Logged) -> tuple[list[str], list[str]] | None:
        """The original top n and the one served. None for a later page, or one with no hits."""
        if record.ours.from_ or not record.ids:
            return None
        served = record.keys[: self.policy.top_n]
        original = (record.ours.original_keys or served)[: len(served)]
        return original if len(original) == len(served) else served, served
