"""Joins logged searches to their events and to the store, and sums them by unit."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, discounts
from noisyrank._groups import resolve_groups
from noisyrank.metrics import risk_differences
from noisyrank_analysis._experiments.events import Action, Events
from noisyrank_analysis._experiments.reading import PAGE, Logged
from noisyrank_analysis._experiments.units import Units
from noisyrank_analysis._samples import TrueLabels
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._stage import make_window
from noisyrank_connectors._store import Store

SIMULATED = "noisyrank-simulation"
"""UBI's `application`, for traffic that no person sent."""
EXPECTED, TRUE, SHADOW = "expected under P", "on true labels", "in shadow, expected under P"
_CLOCK_SKEW = 300
_LATENCY_EDGES = np.geomspace(0.01, 1e6, 1851)  # Steps of 1%.
_SAMPLES = 8


@dataclass
class Tally:
    arms: Sequence[str]
    policy: Policy | None
    """Whose groups and shares fairness is measured by."""
    store: Store
    events: Events
    conversions: Collection[str]
    attribution_seconds: float
    labels: TrueLabels | None = None
    shadow: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    """What was left out, and why."""

    def __post_init__(self) -> None:
        bases = [EXPECTED, *[TRUE] * bool(self.labels), *[SHADOW] * self.shadow]
        self.bases, groups = (bases, self.policy.columns) if self.policy else ([], [])
        fairness = ["risk difference", "weight", *(f"exposure {group}" for group in groups)]
        outcomes = ["searches", "clicks", "reciprocal rank", "conversions", "fallbacks", "lists"]
        self.units = Units(
            self.arms, outcomes + [f"{f}, {b}" for b in self.bases for f in fairness]
        )
        self._latencies = np.zeros((len(self.arms), len(_LATENCY_EDGES) + 1))
        self._rng = np.random.default_rng(0)
        self.simulated = False
        self.counts.update({"duplicate events": 0, "late events": 0})

    def add_all(self, searches: Iterator[list[Logged]], progress: Callable[[int], None]) -> None:
        done = 0
        while batch := list(itertools.islice(searches, PAGE)):
            self._add(batch)
            progress(done := done + len(batch))
        joined = self.counts.pop("joined", 0)
        self.counts["orphan events"] = max(self.events.total() - joined, 0)

    def latency(self, arm: str) -> dict[str, float]:
        """Percentiles, in milliseconds."""
        passed = self._latencies[self.arms.index(arm)].cumsum()
        places = {f"p{p}": passed.searchsorted(passed[-1] * p / 100) for p in (50, 95, 99)}
        edges = np.append(_LATENCY_EDGES, _LATENCY_EDGES[-1])
        return {name: round(float(edges[at]), 2) for name, at in places.items() if passed[-1]}

    def _add(self, batch: list[list[Logged]]) -> None:
        actions = self.events.of([pages[0].query_id for pages in batch])
        self.counts["joined"] += sum(a.copies for each in actions.values() for a in each)
        self.counts["further pages of a search"] += sum(map(len, batch)) - len(batch)
        self.counts["searches with no unit"] += sum(not pages[0].ours.unit for pages in batch)
        batch = [pages for pages in batch if pages[0].ours.unit]
        kept = [pages for pages in batch if pages[0].ours.arm in self.arms]
        self.counts["searches in an arm that is gone"] += len(batch) - len(kept)
        if not kept:
            return
        first = [pages[0] for pages in kept]
        self.simulated |= any(page.application == SIMULATED for page in first)
        responses = np.array([self._response(p, actions.get(p[0].query_id, [])) for p in kept])
        values = dict(zip(("clicks", "reciprocal rank", "conversions"), responses.T, strict=True))
        values["searches"] = np.ones(len(first))
        fell = ["fallback" in (page.ours.outcome, page.ours.shadow_outcome) for page in first]
        values["fallbacks"] = np.array(fell, dtype=np.float64)
        arms = [self.arms.index(page.ours.arm) for page in first]
        steps = _LATENCY_EDGES.searchsorted([page.ours.ms for page in first])
        np.add.at(self._latencies, (np.array(arms), steps), 1)
        self.units.add([page.ours.unit for page in first], arms, values | self._fairness(first))

    def _response(self, pages: list[Logged], actions: list[Action]) -> tuple[int, float, int]:
        """Clicks, the reciprocal rank of the highest, and conversions. Each hit counts once."""
        if not actions:
            return 0, 0, 0
        ranks = {name: p.ours.from_ + at for p in pages for at, name in enumerate(p.ids, 1)}
        times = [page.timestamp.timestamp() for page in pages]
        opens, closes = min(times) - _CLOCK_SKEW, max(times) + self.attribution_seconds
        seen: dict[bool, set[object]] = {True: set(), False: set()}
        for action in actions:
            if action.first is not None and not opens <= action.first <= closes:
                self.counts["late events"] += action.copies
                continue
            target = ranks.get(action.object_id or "") or _rank(action, pages) or action.object_id
            earlier = seen[action.name in self.conversions]
            self.counts["duplicate events"] += action.copies - (target not in earlier)
            earlier.add(target)
        places = [rank for rank in seen[False] if isinstance(rank, int | float) and rank >= 1]
        return len(seen[False]), 1 / min(places, default=np.inf), len(seen[True])

    def _fairness(self, pages: list[Logged]) -> dict[str, Floats]:
        """Of first pages, down to the policy's top n."""
        values = {name: np.zeros(len(pages)) for name in self.units.columns[5:]}
        alike = defaultdict(list)
        for at, page in enumerate(pages):
            if self.policy and page.ids and page.ours.from_ == 0:
                alike[page.ours.collection, min(len(page.ids), self.policy.top_n)].append(at)
        for (collection, size), rows in alike.items():
            values["lists"][rows] = 1
            for basis in self.bases:
                shown = (
                    (basis == SHADOW and pages[at].ours.shadow_keys) or pages[at].keys
                    for at in rows
                )
                keys = [key for each in shown for key in each[:size]]
                for name, column in self._measure(collection, keys, size, basis):
                    values[f"{name}, {basis}"][rows] = column
        return values

    def _measure(
        self, collection: str, keys: list[str], size: int, basis: str
    ) -> Iterator[tuple[str, Floats]]:
        policy, number = self.policy, {key: at for at, key in enumerate(dict.fromkeys(keys))}
        if policy is None or (found := self.store.lookup(collection, list(number))) is None:
            raise StoreError(f"{collection} is not in Redis, so fairness cannot be measured")
        window = make_window(list(number), np.empty(0), found, policy)
        mean = window.collection_shares
        groups = resolve_groups(mean[None], policy.replace(intersections=()), mean)
        known = (
            self.labels.of(list(number)) if self.labels and basis == TRUE else window.probabilities
        )
        lists = known[[number[key] for key in keys]].reshape(-1, size, known.shape[1])
        attention = discounts(size) @ lists / discounts(size).sum()
        yield from zip((f"exposure {name}" for name in policy.columns), attention.T, strict=True)
        yield "weight", attention.sum(axis=1) / len(groups.blocks)
        fairness = np.zeros(len(lists))
        for block, _ in itertools.product(groups.blocks, range(_SAMPLES)):
            passed = self._rng.random((len(lists), size, 1)) < lists[:, :, block].cumsum(axis=2)
            fairness += risk_differences(np.diff(1.0 * passed, prepend=0), groups.shares[block])
        yield "risk difference", fairness / _SAMPLES / len(groups.blocks)


def _rank(action: Action, pages: list[Logged]) -> float | None:
    """An ordinal counts within its page: the last that was served before the event."""
    if not action.position:
        return None
    shown = [p for p in pages if action.first and p.timestamp.timestamp() < action.first]
    page = max(shown, key=lambda each: each.timestamp, default=pages[0])
    # One past the page's end can only have been counted from the top.
    return action.position + page.ours.from_ * (action.position <= len(page.ids))
