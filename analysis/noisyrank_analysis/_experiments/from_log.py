"""The analysis of an experiment that we logged."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from noisyrank import InputError, Policy
from noisyrank_analysis._experiments.aggregation import Aggregator
from noisyrank_analysis._experiments.analysis import Analysis, ArmResult, analyse, busy_units
from noisyrank_analysis._experiments.events import Events, FileEvents, IndexedEvents
from noisyrank_analysis._experiments.fairness import TRUE, Fairness
from noisyrank_analysis._experiments.recovery import recover_experiment
from noisyrank_analysis._samples import TrueLabels
from noisyrank_analysis._traffic import LogReader, logged_policy
from noisyrank_connectors._config import Config, Experiment
from noisyrank_connectors._opensearch import connected
from noisyrank_connectors._store import RedisStore
from noisyrank_connectors._tables import Frame, ReadOptions


@dataclass(frozen=True)
class Scope:
    since: datetime | None = None
    until: datetime | None = None
    conversions: Sequence[str] = ("purchase",)
    attribution_hours: float = 24
    events_file: str | Path | Frame | None = None
    labels_file: str | Path | Frame | None = None
    read_options: ReadOptions = ReadOptions()  # noqa: RUF009
    clicks: Sequence[str] = ("click",)
    control: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The events file's own names for its columns."""
    split: Mapping[str, float] = field(default_factory=dict)
    """The arms' weights, for an experiment that has left the configuration."""
    max_searches: int | None = None


def analyse_log(
    config: Config,
    name: str | None,
    scope: Scope,
    margin: float,
    alpha: float,
    progress: Callable[[int], None] = lambda searches: None,
) -> Analysis:
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(connected(config.opensearch, timeout=300))
        store = RedisStore(config.redis.url.get_secret_value(), timeout=30)
        stack.callback(store.close)
        reader = LogReader(client, config.log, scope.since, scope.until or datetime.now(UTC))
        name, experiment = _experiment(config, reader, name, scope)
        if (control := scope.control or experiment.control) not in experiment.arms:
            raise InputError(f"--control {control} is not one of {', '.join(experiment.arms)}")
        policy, notes = _policy(config, reader, name, experiment)
        file = scope.labels_file
        labels = (
            TrueLabels.read(file, policy, scope.read_options)
            if policy and file is not None
            else None
        )
        events = _events(reader, scope, stack)

        def tallied(excluded: Callable[[str], bool] | None) -> Aggregator:
            fairness = Fairness(policy, store, labels, shadow=experiment.shadow) if policy else None
            seconds, arms = 3600 * scope.attribution_hours, list(experiment.arms)
            tally = Aggregator(
                arms, fairness, events, scope.conversions, seconds, excluded=excluded
            )
            tally.add_all(reader.searches(name, experiment), progress)
            return tally

        tally = tallied(None)
        counts = {f"{kind} lost by the log": count for kind, count in reader.lost(name).items()}
        if scope.max_searches:
            counts[busy_units(scope.max_searches)], is_busy = tally.units.drop_busy(
                scope.max_searches
            )
            if counts[busy_units(scope.max_searches)]:  # Their pages are in the scorecards too.
                tally = tallied(is_busy)
        others = events.others()
    weights = {arm: settings.weight for arm, settings in experiment.arms.items()}
    result = analyse(tally.units, weights, control, margin, alpha, shadow=experiment.shadow)
    counts |= dict(tally.counts) | {"events of other actions": sum(others.values())} | result.counts
    return replace(_described(result, tally), counts=counts, other_actions=others, notes=notes)


def _experiment(
    config: Config, reader: LogReader, name: str | None, scope: Scope
) -> tuple[str, Experiment]:
    if name is None and len(config.experiments) == 1:
        [name] = config.experiments
    if name is None and config.experiments:
        raise InputError(
            f"name an experiment ({', '.join(config.experiments)}), or give --from-file"
        )
    if name is None or name not in config.experiments:
        return recover_experiment(config, reader, name, scope.split)
    if scope.split:
        raise InputError(f"--split is not for {name}: the configuration has its weights")
    return name, config.experiments[name]


def _policy(
    config: Config, reader: LogReader, name: str, experiment: Experiment
) -> tuple[Policy | None, list[str]]:
    """That of the first arm that has one, as it last served. Also what the reader must know."""
    for arm, settings in experiment.arms.items():
        if settings.policy is None:
            continue
        today = config.policies[settings.policy]
        last = reader.latest({"experiment": name, "salt": experiment.salt, "arm": arm})
        if last is None:
            return today, []
        if (served := logged_policy(last.as_tried().ours.settings)) is None:
            note = (
                f"The log does not say which settings served {arm}, so today's judge its fairness."
            )
            return today, [note] if last.ours.policy else []
        return served, []
    return None, []


def _events(reader: LogReader, scope: Scope, stack: contextlib.ExitStack) -> Events:
    actions = [*scope.clicks, *scope.conversions]
    if scope.events_file is None:
        return IndexedEvents(reader, actions)
    events = FileEvents(scope.events_file, actions, scope.read_options, scope.columns)
    return stack.enter_context(contextlib.closing(events))


def _described(result: Analysis, tally: Aggregator) -> Analysis:
    """Add what only the log can tell."""
    fairness = tally.fairness
    judging, in_p = fairness.labels if fairness else (0, 0)

    def arm_result(arm: str, each: ArmResult) -> ArmResult:
        return replace(
            each,
            metrics={n: m for n, m in each.metrics.items() if judging or not n.endswith(TRUE)},
            latency_ms=tally.latency(arm),
            scorecard=fairness.card(tally.units, arm) if fairness else None,
            in_shadow=fairness.card(tally.units, arm, shadow=True) if fairness else None,
        )

    return replace(
        result,
        arms={arm: arm_result(arm, each) for arm, each in result.arms.items()},
        simulated=tally.simulated,
        targets=fairness.targets if fairness else {},
        early_events=tally.early_events,
        labels=judging,
        labels_in_p=in_p,
    )
