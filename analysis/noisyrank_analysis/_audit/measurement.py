"""Reads the sampled log once, and sums it: in all, by day, and for the most frequent queries."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from noisyrank_analysis._audit.sample import LogSample
from noisyrank_analysis._experiments import SIMULATED, AttentionTotals, gc_paused
from noisyrank_analysis._samples import Progress, TrueLabels
from noisyrank_analysis._scorecard import Card, GroupShares
from noisyrank_connectors._log import Logged
from noisyrank_connectors._store import BasicStore

_FREQUENT = 20
_SIDES = ("before", "after")


@dataclass(frozen=True)
class Part:
    """The first pages of one day, or of one query."""

    first_pages: int
    before: dict[str, GroupShares]
    after: dict[str, GroupShares]


@dataclass(frozen=True)
class Audit:
    collection: str
    since: datetime | None
    until: datetime
    searches: int
    """How many were logged."""
    estimated_traffic: int
    """How many searches those stand for."""
    first_pages: int
    """How many of them the figures for the groups rest on."""
    before: dict[str, GroupShares]
    after: dict[str, GroupShares]
    targets: dict[str, float]
    ndcg: float
    """The mean share of relevance that first pages kept."""
    outcomes: dict[str, int]
    """By `outcome`, or by `outcome: reason`."""
    by_day: dict[str, Part]
    by_query: dict[str, Part]
    labels: int
    """How many documents have a label that can judge P."""
    labels_in_p: int
    lost: int
    """Records outside experiments that the log had to drop."""
    simulated: bool


def audit_log(
    sample: LogSample, store: BasicStore, labels: TrueLabels | None, progress: Progress
) -> tuple[Audit, list[Card]]:
    """Also return the whole scorecards before and after, unless no first page was logged."""
    reader, frequent = (
        sample.reader,
        sample.reader.frequent(sample.wanted | {"from": "0"}, _FREQUENT),
    )
    sums = _Sums(sample, AttentionTotals(sample.policy, store, labels), frequent)
    with gc_paused():
        for batch in sample.batches():
            sums.add(batch)
            progress(sums.outcomes.total())
    whole, days = sums.part("all"), sorted(sums.days)
    result = Audit(
        sample.collection,
        reader.since,
        reader.until,
        sums.outcomes.total(),
        round(sums.traffic),
        whole.first_pages,
        whole.before,
        whole.after,
        sums.totals.targets if whole.first_pages else {},
        1 - sums.relevance_lost / max(whole.first_pages, 1),
        {": ".join(filter(None, key)): count for key, count in sums.outcomes.most_common()},
        {
            datetime.fromtimestamp(86400 * d, UTC).date().isoformat(): sums.part(("day", d))
            for d in days
        },
        {text: sums.part(("query", at)) for at, text in enumerate(frequent)},
        sums.totals.labels,
        sums.totals.labels_in_p,
        reader.lost("")["searches"],
        sums.simulated,
    )
    return result, sums.cards("all")


class _Sums:
    def __init__(self, sample: LogSample, totals: AttentionTotals, frequent: list[str]) -> None:
        self._sample, self.totals = sample, totals
        self._frequent = {text: at for at, text in enumerate(frequent)}
        self.outcomes, self.days = Counter[tuple[str, str]](), set[int]()
        self.traffic = self.relevance_lost = 0.0
        self.simulated = False

    def add(self, batch: list[Logged]) -> None:
        self.outcomes.update((record.ours.outcome, record.ours.reason) for record in batch)
        self.traffic += sum(1 / (record.ours.sample_rate or 1) for record in batch)
        self.simulated |= any(record.application == SIMULATED for record in batch)
        by_size = defaultdict(list)
        for record in batch:
            if top := self._sample.top(record):
                by_size[len(top[0])].append((record, *top))
        for size, rows in by_size.items():
            records, *sides = zip(*rows, strict=True)
            self.relevance_lost += sum(1 - record.ours.ndcg for record in records)
            days = np.array([record.timestamp.timestamp() for record in records], np.int64) // 86400
            queries = np.array([self._frequent.get(r.user_query or "", -1) for r in records])
            self.days.update(np.unique(days).tolist())
            for side, tops in zip(_SIDES, sides, strict=True):
                keys = itertools.chain.from_iterable(tops)
                pages = self.totals.look_up(self._sample.collection, keys, size)
                self.totals.add(("all", side), pages)
                for kind, values in (("day", days), ("query", queries)):
                    for value in np.unique(values[values >= 0]).tolist():
                        self.totals.add(((kind, value), side), pages, values == value)

    def cards(self, key: Hashable) -> list[Card]:
        return [card for side in _SIDES if (card := self.totals.card((key, side)))]

    def part(self, key: Hashable) -> Part:
        cards = self.cards(key)
        return (
            Part(int(cards[0].searches), cards[0].groups, cards[1].groups)
            if cards
            else Part(0, {}, {})
        )
