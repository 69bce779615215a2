"""Prometheus metrics. Workers write to shared files, so any of them can report for all."""

import asyncio
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from noisyrank_connectors._config import Config
from noisyrank_connectors._stage import Decision
from noisyrank_connectors._wire import REASONS, Outcome, PluginFault, SearchRoute

_DOORS = ("proxy", "endpoint")
_BATCH_SECONDS = 0.05
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_FRACTIONS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1)


# Finding a series by its labels costs more than adding to it, hence the caches.
def _counter(name: str, meaning: str, *labels: str) -> Callable[..., Counter]:
    return functools.cache(Counter(f"noisyrank_{name}", meaning, labels, registry=None).labels)


def _histogram(
    name: str, meaning: str, label: str, edges: Sequence[float]
) -> Callable[..., Histogram]:
    family = Histogram(f"noisyrank_{name}", meaning, [label], buckets=edges, registry=None)
    return functools.cache(family.labels)


class Metrics:
    def __init__(self) -> None:
        self._searches = _counter("searches", "Searches.", "door", "policy", "outcome", "reason")
        self._routes = _counter("routes", "Searches, by how they were fetched.", "door", "route")
        self._plugin_fallbacks = _counter(
            "plugin_fallbacks", "Fallbacks that the plugin decided by itself.", "reason"
        )
        self._seconds = _histogram("step_seconds", "Time by step.", "step", _SECONDS)
        self._coverage = _histogram(
            "coverage", "The fraction of each window that is known.", "policy", _FRACTIONS
        )
        self._page_coverage = _histogram(
            "page_coverage", "The fraction of each top n that is known.", "policy", _FRACTIONS
        )
        self._exposure = _counter(
            "exposure", "Expected share of exposure, summed.", "policy", "group", "order"
        )
        self._due = _counter("exposure_due", "Target share of exposure, summed.", "policy", "group")
        self._reloads = _counter("config_reloads", "Reloads, by each worker.", "result")
        self._lost = _counter("log_lost", "Records that the experiment log dropped.", "log")
        self._decided: list[Decision] = []
        self._timed: list[tuple[str, float]] = []
        self._timer: asyncio.TimerHandle | None = None

    def prepare(self, config: Config) -> None:
        """Start every series at 0. One that begins with its first event hides that from `rate`."""
        reasons = map(Outcome.because, REASONS.values())
        outcomes = [*map(Outcome, ("reranked", "already_fair", "relaxed")), *reasons]
        for door, name, outcome in itertools.product(_DOORS, ["", *config.policies], outcomes):
            if name or outcome.name == "skipped":
                self._searches(door, name, outcome.name, outcome.reason or "")
        for door, route in itertools.product(_DOORS, SearchRoute):
            self._routes(door, route)
        for reason in PluginFault:
            self._plugin_fallbacks(reason)
        for name, policy in config.policies.items():
            self._coverage(name)
            self._page_coverage(name)
            for group in policy.columns:
                self._due(name, group)
                self._exposure(name, group, "before")
                self._exposure(name, group, "after")
        for step in ("opensearch", "lookup", "rank"):
            self._seconds(step)
        for result in ("applied", "refused"):
            self._reloads(result)
        self._lost("ubi")

    def count(self, door: str, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            outcome = decision.outcome
            self._searches(
                door, decision.plan.policy_name, outcome.name, outcome.reason or ""
            ).inc()
            self._decided.append(decision)
        self._flush_soon()

    def count_routes(self, door: str, searches: Mapping[SearchRoute, int]) -> None:
        for route, count in searches.items():
            self._routes(door, route).inc(count)

    def count_plugin_fallbacks(self, searches: Mapping[PluginFault, int]) -> None:
        for reason, count in searches.items():
            self._plugin_fallbacks(reason).inc(count)

    def count_unasked(self, policy: str, outcome: Outcome, searches: int) -> None:
        """Count the searches that the plugin ended by a step that we gave for an earlier one."""
        self._searches("endpoint", policy, outcome.name, outcome.reason).inc(searches)

    def time(self, step: str, seconds: float) -> None:
        self._timed.append((step, seconds))
        self._flush_soon()

    def _flush(self) -> None:
        """Times, coverage and exposure are written in batches, which no search waits for."""
        decided, timed = self._decided, self._timed
        self._decided, self._timed, self._timer = [], [], None
        for decision in decided:
            self._write(decision)
            timed += decision.seconds.items()
        for step, seconds in timed:
            self._seconds(step).observe(seconds)

    def _flush_soon(self) -> None:
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_BATCH_SECONDS, self._flush)

    def _write(self, decision: Decision) -> None:
        plan = decision.plan
        if decision.coverage is not None:
            self._coverage(plan.policy_name).observe(decision.coverage)
        if decision.page_coverage is not None:
            self._page_coverage(plan.policy_name).observe(decision.page_coverage)
        if decision.exposure and plan.policy:
            shares = (each.tolist() for each in decision.exposure())
            for group, before, after, due in zip(plan.policy.columns, *shares, strict=True):
                self._exposure(plan.policy_name, group, "before").inc(before)
                self._exposure(plan.policy_name, group, "after").inc(after)
                self._due(plan.policy_name, group).inc(due)

    def lost(self, records: int) -> None:
        self._lost("ubi").inc(records)

    def reloaded(self, result: str) -> None:
        self._reloads(result).inc()


class _FilteredRegistry(CollectorRegistry):
    def __init__(self, hidden: tuple[str, ...]) -> None:
        super().__init__()
        self._hidden = hidden
        MultiProcessCollector(self)  # type: ignore[no-untyped-call]

    def collect(self) -> Iterator[Metric]:
        return (family for family in super().collect() if not family.name.startswith(self._hidden))


async def exposition(freshness: Collector, *, admin: bool) -> bytes:
    """Exposure is for admins: scraping around a search for one id would give its probabilities."""
    await asyncio.sleep(2 * _BATCH_SECONDS)  # Let every worker write its last batch.
    hidden = () if admin else ("noisyrank_exposure",)
    return await asyncio.to_thread(
        lambda: generate_latest(_FilteredRegistry(hidden)) + generate_latest(freshness)
    )
