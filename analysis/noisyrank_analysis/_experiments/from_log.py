"""The analysis of an experiment that we logged."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from noisyrank import InputError
from noisyrank_analysis._experiments.aggregation import Aggregator
from noisyrank_analysis._experiments.analysis import Analysis, ArmResult, analyse
from noisyrank_analysis._experiments.events import Events, FileEvents, IndexedEvents
from noisyrank_analysis._experiments.fairness import TRUE, Fairness
from noisyrank_analysis._experiments.log_reader import LogReader
from noisyrank_analysis._experiments.recovery import recover_experiment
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
    clicks: Sequence[str] = ("click",)
    control: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The events file's own names for its columns."""
    split: Mapping[str, float] = field(default_factory=dict)
    """The arms' weights, for an experiment that has left the configuration."""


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
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(connected(config.opensearch, timeout=300))
        store = RedisStore(config.redis.url.get_secret_value(), timeout=30)
        stack.callback(store.close)
        reader = LogReader(client, config.log, scope.since, scope.until or datetime.now(UTC))
        if name is None and config.experiments:
            raise InputError(
                f"name an experiment ({', '.join(config.experiments)}), or give --from-file"
            )
        if name is None or name not in config.experiments:
            name, experiment = recover_experiment(config, reader, name, scope.split)
        elif scope.split:
            raise InputError(f"--split is not for {name}: the configuration has its weights")
        else:
            experiment = config.experiments[name]
        if (control := scope.control or experiment.control) not in experiment.arms:
            raise InputError(f"--control {control} is not one of {', '.join(experiment.arms)}")
        policies = (config.policies[arm.policy] for arm in experiment.arms.values() if arm.policy)
        policy, actions = next(policies, None), [*scope.clicks, *scope.conversions]
        file, options = scope.labels_file, scope.read_options
        labels = TrueLabels.read(file, policy, options) if policy and file else None
        events: Events
        if scope.events_file:
            events = FileEvents(scope.events_file, actions, options, scope.columns)
            stack.callback(events.close)
        else:
            events = IndexedEvents(reader, actions)
        fairness = Fairness(policy, store, labels, shadow=experiment.shadow) if policy else None
        seconds = 3600 * scope.attribution_hours
        tally = Aggregator(list(experiment.arms), fairness, events, scope.conversions, seconds)
        tally.add_all(reader.searches(name, experiment), progress)
        lost = {f"{kind} lost by the log": count for kind, count in reader.lost(name).items()}
        others = events.others()

    judging, in_p = fairness.labels if fairness else (0, 0)

    def described(arm: str, each: ArmResult) -> ArmResult:
        card = fairness.card(tally.units, arm) if fairness else None
        shadow = fairness.card(tally.units, arm, shadow=True) if fairness else None
        metrics = {n: m for n, m in each.metrics.items() if judging or not n.endswith(TRUE)}
        return replace(
            each, metrics=metrics, latency_ms=tally.latency(arm), scorecard=card, in_shadow=shadow
        )

    weights = {arm: settings.weight for arm, settings in experiment.arms.items()}
    result = analyse(tally.units, weights, control, margin, alpha, shadow=experiment.shadow)
    ignored = {"events of other actions": sum(others.values())}
    return replace(
        result,
        arms={arm: described(arm, each) for arm, each in result.arms.items()},
        counts=lost | dict(tally.counts) | ignored | result.counts,
        simulated=tally.simulated,
        targets=fairness.targets if fairness else {},
        other_actions=others,
        labels=judging,
        labels_in_p=in_p,
    )
