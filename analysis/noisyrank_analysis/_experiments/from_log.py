"""The analysis of an experiment that we logged."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from noisyrank import InputError
from noisyrank_analysis._experiments.analysis import Analysis, analyse
from noisyrank_analysis._experiments.events import Events, FileEvents, IndexedEvents
from noisyrank_analysis._experiments.reading import LogReader
from noisyrank_analysis._experiments.tally import Tally
from noisyrank_analysis._samples import TrueLabels
from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch import connected
from noisyrank_connectors._store import RedisStore
from noisyrank_connectors._tables import ReadOptions


@dataclass(frozen=True)
class Scope:
    since: datetime | None = None
    until: datetime | None = None
    conversions: Sequence[str] = ("purchase",)
    attribution_hours: float = 24
    events_file: str | None = None
    labels_file: str | None = None
    read_options: ReadOptions = ReadOptions()  # noqa: RUF009


def analyse_log(
    config: Config,
    name: str | None,
    scope: Scope,
    margin: float,
    alpha: float,
    progress: Callable[[int], None] = lambda searches: None,
) -> Analysis:
    if name is None and len(config.experiments) == 1:
        [name] = config.experiments
    if name is None or name not in config.experiments:
        known = ", ".join(config.experiments) or "the configuration has none"
        raise InputError(f"name an experiment ({known}), or give --from-file")
    experiment, actions = config.experiments[name], ["click", *scope.conversions]
    policy = next((config.policies[a.policy] for a in experiment.arms.values() if a.policy), None)
    labels = TrueLabels.read(scope.labels_file, policy) if policy and scope.labels_file else None
    ignored: dict[str, int] = {}
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(connected(config.opensearch, timeout=300))
        store = RedisStore(config.redis.url.get_secret_value(), timeout=30)
        stack.callback(store.close)
        reader = LogReader(client, config.log, scope.since, scope.until or datetime.now(UTC))
        events: Events
        if scope.events_file:
            events = FileEvents(scope.events_file, actions, scope.read_options)
            stack.callback(events.close)
            ignored["events of other actions"] = events.others
        else:
            events = IndexedEvents(reader, actions)
        seconds = 3600 * scope.attribution_hours
        tally = Tally(
            list(experiment.arms),
            policy,
            store,
            events,
            scope.conversions,
            seconds,
            labels,
            experiment.shadow,
        )
        tally.add_all(reader.searches(name, experiment), progress)
        lost = {f"{kind} lost by the log": count for kind, count in reader.lost(name).items()}

    weights = {arm: settings.weight for arm, settings in experiment.arms.items()}
    result = analyse(
        tally.units, weights, experiment.control, margin, alpha, shadow=experiment.shadow
    )
    return replace(
        result,
        arms={
            arm: replace(each, latency_ms=tally.latency(arm)) for arm, each in result.arms.items()
        },
        counts=lost | dict(tally.counts) | ignored | result.counts,
        simulated=tally.simulated,
    )
