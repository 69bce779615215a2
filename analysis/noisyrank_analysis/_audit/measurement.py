"""Reads the sampled log once, and sums it: by policy, by day, and for the most frequent queries."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats
from noisyrank._problem import has_own_shares
from noisyrank_analysis._audit.sample import LogSample
from noisyrank_analysis._audit.windows import WindowTotals
from noisyrank_analysis._samples import Progress, TrueLabels
from noisyrank_analysis._scorecard import ByPage, Card, GroupShares
from noisyrank_analysis._traffic import SIMULATED, AttentionTotals, gc_paused, page_weights
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._log import Logged
from noisyrank_connectors._store import BasicStore
from noisyrank_connectors._wire import Skip

_FREQUENT = 20
_SIDES = ("before", "after")
_UNSERVED = {Skip.CONTROL.value: "in a control arm", Skip.SHADOW.value: "in shadow mode"}


@dataclass(frozen=True)
class Part:
    """The pages of one day, or of one query."""

    first_pages: int
    before: dict[str, GroupShares]
    after: dict[str, GroupShares]


@dataclass(frozen=True)
class PolicyPart(Part):
    """The searches that one policy served, under one set of its settings."""

    policy: str
    policy_id: str
    """Empty if the log does not say which settings it had."""
    searches: int
    first: datetime
    last: datetime
    targets: dict[str, float]
    ndcg: float


@dataclass(frozen=True)
class Audit:
    collection: str
    policy: str
    """The figures are for the searches that the policy of this name served."""
    since: datetime | None
    until: datetime
    searches: int
    """How many were logged, apart from those that are `left_out`."""
    estimated_traffic: int
    """How many searches those stand for."""
    first_pages: int
    later_pages: int
    """Exposure counts every page by its attention. First place and NDCG count only the first."""
    before: dict[str, GroupShares]
    after: dict[str, GroupShares]
    targets: dict[str, float]
    """The mean of each search's own."""
    ndcg: float
    """The mean share of relevance that first pages kept."""
    share_by_page: dict[str, ByPage]
    """Before and after, through the whole window, whether or not anybody looked so far."""
    outcomes: dict[str, int]
    """By `outcome`, or by `outcome: reason`."""
    by_day: dict[str, Part]
    by_query: dict[str, Part]
    policies: list[PolicyPart]
    """Every policy that served, and each of its versions."""
    left_out: dict[str, int]
    lacking: dict[str, int]
    """How many pages had no `settings` in the log, or no `window` or `matches` that they needed."""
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
    reader, own = sample.reader, sample.wanted | {"policy": sample.name, "from": "0"}
    frequent = reader.frequent(own, _FREQUENT)
    sums = _Sums(sample, store, labels, frequent)
    with gc_paused():
        for batch in sample.batches():
            sums.add(batch)
            progress(sums.outcomes.total() + sums.left_out.total())
    main = [version for version in sums.versions.values() if version.is_main]
    whole = _part(sums.main, "all")
    pages = max(whole.first_pages, 1)
    result = Audit(
        collection=sample.collection,
        policy=sample.name,
        since=reader.since,
        until=reader.until,
        searches=sums.outcomes.total(),
        estimated_traffic=round(sums.traffic),
        first_pages=whole.first_pages,
        later_pages=sums.later_pages,
        before=whole.before,
        after=whole.after,
        targets=_targets(sample.policy, main) if whole.first_pages else {},
        ndcg=1 - sum(version.relevance_lost for version in main) / pages,
        share_by_page=sums.windows.by_page(),
        outcomes={": ".join(filter(None, key)): n for key, n in sums.outcomes.most_common()},
        by_day={_date(day): _part(sums.main, ("day", day)) for day in sorted(sums.days)},
        by_query={text: _part(sums.main, ("query", at)) for at, text in enumerate(frequent)},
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
class _Version:
    key: tuple[str, str]
    """The policy's name, and its id."""
    policy: Policy
    totals: AttentionTotals
    is_main: bool
    first: datetime
    last: datetime
    searches: int = 0
    relevance_lost: float = 0
    target_sums: Floats = field(default_factory=lambda: np.zeros(1))
    target_weight: float = 0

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
            targets=_targets(self.policy, [self]) if own.first_pages else {},
            ndcg=1 - self.relevance_lost / max(own.first_pages, 1),
        )


class _Sums:
    def __init__(
        self, sample: LogSample, store: BasicStore, labels: TrueLabels | None, frequent: list[str]
    ) -> None:
        self._sample, self._store = sample, store
        self._frequent = {text: at for at, text in enumerate(frequent)}
        self.main = AttentionTotals(sample.policy, store, labels)
        """For every policy that has the same groups as the one that the report is about."""
        self.versions: dict[tuple[str, str], _Version] = {}
        self.outcomes = Counter[tuple[str, str]]()
        self.left_out, self.lacking = Counter[str](), Counter[str]()
        self.days: set[int] = set()
        self.windows = WindowTotals(sample.policy, self.main, sample.collection)
        self.later_pages = 0
        self.traffic = 0.0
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
            if version.is_main:
                self._count(records)
            else:
                self.left_out[_served_otherwise(key[0], self._sample.name)] += len(records)
            self._add_pages(version, records)

    def _count(self, records: Sequence[Logged]) -> None:
        self.outcomes.update((record.ours.outcome, record.ours.reason) for record in records)
        self.traffic += sum(1 / (record.ours.sample_rate or 1) for record in records)

    def _version(self, key: tuple[str, str], records: list[Logged]) -> _Version:
        times = [record.timestamp for record in records]
        if key not in self.versions:
            policy = self._sample.served_by(max(records, key=lambda r: bool(r.ours.settings)))
            is_alike = policy.columns == self._sample.policy.columns
            totals = self.main if is_alike else AttentionTotals(policy, self._store, None)
            is_main = is_alike and key[0] == self._sample.name
            self.versions[key] = _Version(key, policy, totals, is_main, times[0], times[0])
        version = self.versions[key]
        version.first, version.last = min(version.first, *times), max(version.last, *times)
        version.searches += len(records)
        return version

    def _add_pages(self, version: _Version, records: list[Logged]) -> None:
        alike = defaultdict(list)
        for record in records:
            if record.ids:
                alike[record.ours.from_, len(record.ids)].append(record)
        for (start, size), own in alike.items():
            try:
                self._add_alike(version, own, page_weights(version.policy, start, size))
            except StoreError:
                if version.is_main:
                    raise
                self.lacking["groups"] += len(own)
            self.later_pages += len(own) if start and version.is_main else 0
        if version.is_main:
            self.windows.add(records, version.policy.top_n)

    def _add_alike(self, version: _Version, records: Sequence[Logged], weights: Floats) -> None:
        collection, totals = self._sample.collection, version.totals
        self._add_targets(version, records, float(weights[0].sum()))
        version.relevance_lost += sum(1 - record.ours.ndcg for record in records)
        days = np.array([record.timestamp.timestamp() for record in records], np.int64) // 86400
        queries = np.array([self._frequent.get(r.user_query or "", -1) for r in records])
        sides = zip(*map(self._sample.pages, records), strict=True)
        for side, keys in zip(_SIDES, sides, strict=True):
            pages = totals.look_up(collection, itertools.chain(*keys), weights.shape[1])
            totals.add((version.key, side), pages, weights)
            if not version.is_main:
                continue
            totals.add(("all", side), pages, weights)
            self.days.update(np.unique(days).tolist() if weights[1].any() else ())
            for kind, values in (("day", days), ("query", queries)):
                for value in np.unique(values[values >= 0]).tolist():
                    totals.add(((kind, value), side), pages, weights, values == value)

    def _add_targets(self, version: _Version, records: Sequence[Logged], weight: float) -> None:
        policy = version.policy
        targets = version.totals.targets(self._sample.collection, records, policy)
        known = targets[~np.isnan(targets).any(axis=1)]
        version.target_sums = version.target_sums + weight * known.sum(axis=0)
        version.target_weight += weight * len(known)
        self.lacking["matches"] += len(targets) - len(known)
        self.lacking["settings"] += sum(not record.ours.policy_id for record in records)
        if policy.shares == "candidates" and has_own_shares(policy):
            self.lacking["window"] += sum(not record.ours.window_keys for record in records)


def _served_otherwise(name: str, main: str) -> str:
    return f"served by {name} when it had other groups" if name == main else f"served by {name}"


def _targets(policy: Policy, versions: Sequence[_Version]) -> dict[str, float]:
    """Empty if no page had any."""
    if not (weight := sum(version.target_weight for version in versions)):
        return {}
    mean = sum((each.target_sums for each in versions), np.zeros(len(policy.columns))) / weight
    return dict(zip(policy.columns, mean.round(12).tolist(), strict=True))


def _cards(totals: AttentionTotals, key: Hashable) -> list[Card]:
    return [card for side in _SIDES if (card := totals.card((key, side)))]


def _part(totals: AttentionTotals, key: Hashable) -> Part:
    if not (cards := _cards(totals, key)):
        return Part(0, {}, {})
    return Part(int(cards[0].searches), cards[0].groups, cards[1].groups)


def _date(day: int) -> str:
    return datetime.fromtimestamp(86400 * day, UTC).date().isoformat()
