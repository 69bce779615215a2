"""Reads the sampled log once, and sums it: by policy, by day, and for the most frequent queries."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Mask
from noisyrank._problem import has_own_shares
from noisyrank_analysis._audit.figures import Audit, Part, PolicyPart, QueryPart
from noisyrank_analysis._audit.sample import LogSample
from noisyrank_analysis._audit.windows import WindowTotals
from noisyrank_analysis._samples import Progress, TrueLabels
from noisyrank_analysis._scorecard import FEWEST_PEOPLE, Card
from noisyrank_analysis._traffic import SIMULATED, AttentionTotals, page_weights
from noisyrank_connectors._base import StoreError, gc_paused
from noisyrank_connectors._log import Logged
from noisyrank_connectors._store import BasicStore
from noisyrank_connectors._wire import Skip

_FREQUENT = 20
_SIDES = ("before", "after")
_UNSERVED = {Skip.CONTROL.value: "in a control arm", Skip.SHADOW.value: "in shadow mode"}


def audit_log(
    sample: LogSample, store: BasicStore, labels: TrueLabels | None, progress: Progress
) -> tuple[Audit, list[Card]]:
    """Also return the whole scorecards before and after, unless no first page was logged."""
    reader = sample.reader
    frequent = reader.frequent(sample.wanted | {"from": "0"}, _FREQUENT)
    sums = _Sums(sample, store, labels, frequent)
    with gc_paused():
        for batch in sample.batches():
            sums.add(batch)
            progress(sums.outcomes.total() + sums.left_out.total())
    whole, traffic = _part(sums.main, "all"), sum(sums.traffic.values())
    days = {_date(day): _part(sums.main, ("day", day)) for day in sorted(sums.days)}
    queries = {text: _part(sums.main, ("query", at)) for at, text in enumerate(frequent)}
    result = Audit(
        collection=sample.collection,
        policy=sample.name,
        since=reader.since,
        until=reader.until,
        searches=sums.outcomes.total(),
        estimated_traffic=round(traffic),
        first_pages=whole.first_pages,
        later_pages=sums.later_pages,
        before=whole.before,
        after=whole.after,
        targets=sums.site.targets(sample.policy),
        ndcg=sums.site.ndcg,
        share_by_page=sums.windows.by_page(),
        outcomes=dict(sums.outcomes.most_common()),
        outcome_shares={name: searches / traffic for name, searches in sums.traffic.items()},
        by_day={day: part for day, part in days.items() if part.first_pages},
        by_query={text: QueryPart.of(part) for text, part in queries.items() if part.first_pages},
        policies=sorted((v.part() for v in sums.versions.values()), key=lambda part: part.first),
        left_out=dict(sums.left_out),
        lacking={kind: count for kind, count in sums.lacking.items() if count},
        labels=sums.main.labels,
        labels_in_p=sums.main.labels_in_p,
        lost=reader.lost("")["searches"],
        simulated=sums.simulated,
    )
    return result, _cards(sums.main, "all")


@dataclass
class _Aims:
    """What some pages aimed for, and what it cost. Each counts by the traffic it stands for."""

    target_sums: Floats = field(default_factory=lambda: np.zeros(1))
    target_weight: float = 0
    relevance_lost: float = 0
    first_pages: float = 0

    def add(self, records: Sequence[Logged], targets: Floats, weights: Floats) -> None:
        exposure, first = weights.sum(axis=1).tolist()
        known = targets[~np.isnan(targets).any(axis=1)]
        self.target_sums = self.target_sums + exposure * known.sum(axis=0)
        self.target_weight += exposure * len(known)
        self.relevance_lost += first * sum(1 - record.ours.ndcg for record in records)
        self.first_pages += first * len(records)

    @property
    def ndcg(self) -> float:
        return 1 - self.relevance_lost / max(self.first_pages, 1)

    def targets(self, policy: Policy) -> dict[str, float]:
        """Empty if there is no first page, or no page had any."""
        if not (self.target_weight and self.first_pages):
            return {}
        mean = self.target_sums / self.target_weight
        return dict(zip(policy.groups, mean.round(12).tolist(), strict=True))


@dataclass
class _Version:
    key: tuple[str, str]
    """The policy's name, and its id."""
    policy: Policy
    totals: AttentionTotals
    is_in_totals: bool
    first: datetime
    last: datetime
    searches: int = 0
    aims: _Aims = field(default_factory=_Aims)

    def part(self) -> PolicyPart:
        own = _part(self.totals, self.key)
        return PolicyPart(
            own.first_pages,
            own.before,
            own.after,
            *self.key,
            searches=self.searches,
            first=self.first,
            last=self.last,
            targets=self.aims.targets(self.policy),
            ndcg=self.aims.ndcg,
            is_in_totals=self.is_in_totals,
        )


class _Sums:
    def __init__(
        self, sample: LogSample, store: BasicStore, labels: TrueLabels | None, frequent: list[str]
    ) -> None:
        self._sample, self._store = sample, store
        self._frequent = {text: at for at, text in enumerate(frequent)}
        self.main = AttentionTotals(sample.policy, store, labels)
        self.site = _Aims()
        self.versions: dict[tuple[str, str], _Version] = {}
        self.outcomes, self.left_out, self.lacking = Counter[str](), Counter[str](), Counter[str]()
        self.traffic: dict[str, float] = defaultdict(float)
        self.days: set[int] = set()
        self.windows = WindowTotals(sample.policy, self.main, sample.collection)
        self.later_pages = 0
        self.simulated = False

    def add(self, batch: list[Logged]) -> None:
        self.simulated |= any(record.application == SIMULATED for record in batch)
        by_version = defaultdict(list)
        for record in batch:
            ours = record.ours
            if ours.reason in _UNSERVED:
                self.left_out[_UNSERVED[ours.reason]] += 1
            elif ours.policy:
                by_version[ours.policy, ours.policy_id].append(record)
            else:
                self._count([record])
        for key, records in by_version.items():
            version = self._version(key, records)
            if version.is_in_totals:
                self._count(records)
                self.windows.add(records, version.policy.top_n)
            else:
                self.left_out[f"served by {key[0]} with other groups"] += len(records)
            self._add_pages(version, records)

    def _count(self, records: Sequence[Logged]) -> None:
        for record in records:
            ours = record.ours
            name = f"{ours.outcome}: {ours.reason}" if ours.reason else ours.outcome
            self.outcomes[name] += 1
            self.traffic[name] += record.stands_for

    def _version(self, key: tuple[str, str], records: list[Logged]) -> _Version:
        times = [record.timestamp for record in records]
        if key not in self.versions:
            policy = self._sample.served_by(max(records, key=lambda r: bool(r.ours.settings)))
            is_alike = policy.groups == self._sample.policy.groups
            totals = self.main if is_alike else AttentionTotals(policy, self._store, None)
            counts = _has_groups_of(policy, self._sample.policy)
            self.versions[key] = _Version(key, policy, totals, counts, times[0], times[0])
        version = self.versions[key]
        version.first, version.last = min(version.first, *times), max(version.last, *times)
        version.searches += len(records)
        return version

    def _add_pages(self, version: _Version, records: list[Logged]) -> None:
        alike = defaultdict(list)
        for record in records:
            if record.ids:
                alike[record.ours.from_, len(record.ids), record.stands_for].append(record)
        for (start, size, searches), own in alike.items():
            try:
                self._add_alike(version, own, searches * page_weights(version.policy, start, size))
            except StoreError:
                if version.totals is self.main:
                    raise
                self.lacking["groups"] += len(own)
            self.later_pages += len(own) if start and version.is_in_totals else 0

    def _add_alike(self, version: _Version, records: Sequence[Logged], weights: Floats) -> None:
        collection, size = self._sample.collection, weights.shape[1]
        sides = list(zip(*map(self._sample.pages, records), strict=True))
        parts = self._parts(records, sides)
        for side, keys in zip(_SIDES, sides, strict=True):
            pages = version.totals.look_up(collection, itertools.chain(*keys), size)
            version.totals.add((version.key, side), pages, weights)
            if not version.is_in_totals:
                continue
            if version.totals is not self.main:
                pages = self.main.look_up(collection, itertools.chain(*keys), size)
            self.main.add(("all", side), pages, weights)
            for part, chosen in parts.items():
                self.main.add((part, side), pages, weights, chosen)
        self._add_aims(version, records, weights)

    def _parts(
        self, records: Sequence[Logged], sides: Sequence[Sequence[list[str]]]
    ) -> dict[tuple[str, int], Mask]:
        """Which of the pages are of each day, and of each frequent query."""
        days = np.array([record.timestamp.timestamp() for record in records], np.int64) // 86400
        self.days.update(np.unique(days).tolist())
        queries = np.array([self._frequent.get(r.user_query or "", -1) for r in records])
        for at in np.flatnonzero(queries >= 0).tolist():
            if any(len(set(pages[at])) < FEWEST_PEOPLE for pages in sides):
                queries[at] = -1
        return {
            (kind, value): values == value
            for kind, values in (("day", days), ("query", queries))
            for value in np.unique(values[values >= 0]).tolist()
        }

    def _add_aims(self, version: _Version, records: Sequence[Logged], weights: Floats) -> None:
        policy = version.policy
        targets = version.totals.targets(self._sample.collection, records, policy)
        version.aims.add(records, version.totals.true_targets(targets, records, policy), weights)
        if version.is_in_totals:
            self.site.add(records, self.main.true_targets(targets, records, policy), weights)
        self.lacking["matches"] += int(np.isnan(targets).any(axis=1).sum())
        self.lacking["settings"] += sum(not record.ours.policy_id for record in records)
        if policy.shares == "candidates" and has_own_shares(policy):
            self.lacking["window"] += sum(not record.ours.window_keys for record in records)


def _has_groups_of(policy: Policy, other: Policy) -> bool:
    return all(set(policy.targets.get(name, ())) == set(g) for name, g in other.targets.items())


def _cards(totals: AttentionTotals, key: Hashable) -> list[Card]:
    return [card for side in _SIDES if (card := totals.card((key, side)))]


def _part(totals: AttentionTotals, key: Hashable) -> Part:
    if not (cards := _cards(totals, key)):
        return Part(0, {}, {})
    return Part(totals.first_pages((key, "after")), cards[0].groups, cards[1].groups)


def _date(day: int) -> str:
    return datetime.fromtimestamp(86400 * day, UTC).date().isoformat()
