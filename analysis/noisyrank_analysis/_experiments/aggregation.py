"""Joins logged searches to their events and to the store, and sums them by unit."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank_analysis._experiments.events import Action, Events
from noisyrank_analysis._experiments.fairness import Fairness
from noisyrank_analysis._experiments.units import Units
from noisyrank_analysis._traffic import SIMULATED, prefetched
from noisyrank_connectors._base import gc_paused
from noisyrank_connectors._log import ERASED, Logged

_CLOCK_SKEW = 300
_LATENCY_EDGES = np.geomspace(0.01, 1e6, 1851)  # Steps of 1%.
_Batch = list[list[Logged]]


@dataclass
class Aggregator:
    arms: Sequence[str]
    fairness: Fairness | None
    events: Events
    conversions: Collection[str]
    attribution_seconds: float
    counts: Counter[str] = field(default_factory=Counter)
    """What was left out, and why."""
    excluded: Callable[[str], bool] | None = None
    """Says which units to leave out."""

    def __post_init__(self) -> None:
        outcomes = ["searches", "clicks", "reciprocal rank", "conversions", "fallbacks"]
        self.units = Units(self.arms, outcomes + (self.fairness.columns if self.fairness else []))
        self._latencies = np.zeros((len(self.arms), len(_LATENCY_EDGES) + 1))
        self.simulated = False
        self.early_events = 0
        self.counts.update({"duplicate events": 0, "late events": 0})

    @gc_paused()
    def add_all(self, batches: Iterator[_Batch], progress: Callable[[int], None]) -> None:
        def joined(batch: _Batch) -> tuple[_Batch, dict[str, list[Action]]]:
            return batch, self.events.of([pages[0].query_id for pages in batch])

        done = 0
        for batch, actions in prefetched(map(joined, prefetched(batches))):
            self._add(batch, actions)
            progress(done := done + len(batch))
        self.counts["orphan events"] = max(self.events.total() - self.counts.pop("joined", 0), 0)

    def latency(self, arm: str) -> dict[str, float]:
        """Percentiles, in milliseconds."""
        passed = self._latencies[self.arms.index(arm)].cumsum()
        places = {f"p{p}": passed.searchsorted(passed[-1] * p / 100) for p in (50, 95, 99)}
        edges = np.append(_LATENCY_EDGES, _LATENCY_EDGES[-1])
        return {name: round(float(edges[at]), 2) for name, at in places.items() if passed[-1]}

    def _add(self, batch: _Batch, actions: dict[str, list[Action]]) -> None:
        self.counts["joined"] += sum(a.copies for each in actions.values() for a in each)
        self.counts["further pages of a search"] += sum(map(len, batch)) - len(batch)
        self.counts["searches with no unit"] += sum(not pages[0].ours.unit for pages in batch)
        batch = [pages for pages in batch if pages[0].ours.unit]
        if self.excluded:
            batch = [pages for pages in batch if not self.excluded(pages[0].ours.unit)]
        kept = [pages for pages in batch if pages[0].ours.arm in self.arms]
        self.counts["searches in an arm that is gone"] += len(batch) - len(kept)
        if not kept:
            return
        first = [pages[0] for pages in kept]
        self.simulated |= any(page.application == SIMULATED for page in first)
        responses = np.zeros((len(kept), 3))
        for at, pages in enumerate(kept):
            if own := actions.get(pages[0].query_id):
                responses[at] = self._response(pages, own)
        values = dict(zip(("clicks", "reciprocal rank", "conversions"), responses.T, strict=True))
        values["searches"] = np.ones(len(first))
        fell = ["fallback" in (page.ours.outcome, page.ours.shadow_outcome) for page in first]
        values["fallbacks"] = np.array(fell, dtype=np.float64)
        arms = [self.arms.index(page.ours.arm) for page in first]
        steps = _LATENCY_EDGES.searchsorted([page.ours.ms for page in first])
        np.add.at(self._latencies, (np.array(arms), steps), 1)
        values |= self.fairness.of(kept, np.array(arms)) if self.fairness else {}
        self.units.add([page.ours.unit for page in first], arms, values)

    def _response(self, pages: list[Logged], actions: list[Action]) -> tuple[int, float, int]:
        """Clicks, the reciprocal rank of the highest, and conversions. Each hit counts once."""
        ranks = {name: p.ours.from_ + at for p in pages for at, name in enumerate(p.ids, 1)}
        ranks.pop(ERASED, None)
        times = [page.timestamp.timestamp() for page in pages]
        opens, closes = min(times) - _CLOCK_SKEW, max(times) + self.attribution_seconds
        seen: dict[bool, set[object]] = {True: set(), False: set()}
        for action in actions:
            if action.first is not None and action.first > closes:
                self.counts["late events"] += action.copies
                continue
            # The query id did not exist before its search, so only a wrong clock can say so.
            if action.first is not None and action.first < opens:
                self.early_events += action.copies
            target = ranks.get(action.object_id or "") or _rank(action, pages) or action.object_id
            earlier = seen[action.name in self.conversions]
            self.counts["duplicate events"] += action.copies - (target not in earlier)
            earlier.add(target)
        places = [rank for rank in seen[False] if isinstance(rank, int | float) and rank >= 1]
        return len(seen[False]), 1 / min(places, default=np.inf), len(seen[True])


def _rank(action: Action, pages: list[Logged]) -> float | None:
    """An ordinal counts within its page: the last that was served before the event."""
    if not action.position:
        return None
    shown = [p for p in pages if action.first and p.timestamp.timestamp() < action.first]
    page = max(shown, key=lambda each: each.timestamp, default=pages[0])
    # One past the page's end can only have been counted from the top.
    return action.position + page.ours.from_ * (action.position <= len(page.ids))
