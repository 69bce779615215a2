"""The commands that analyse, as functions."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from noisyrank import InputError, Policy
from noisyrank_analysis._api import steps
from noisyrank_analysis._api.reader import Data, Reader
from noisyrank_analysis._api.result import (
    Made,
    Result,
    audit_tables,
    diagnosis_tables,
    evaluation_tables,
    experiment_tables,
)
from noisyrank_analysis._audit import LogSample
from noisyrank_analysis._diagnosis import from_hits
from noisyrank_analysis._evaluation import METHODS
from noisyrank_analysis._experiments import (
    Scope,
    analyse,
    analyse_log,
    arm_name,
    checked_split,
    read_units,
)
from noisyrank_analysis._experiments import experiment_report as report_on
from noisyrank_connectors._config import Config, load_config
from noisyrank_connectors._tables import ReadOptions

_ALPHA = 0.05


def diagnose(
    hits: Data,
    *,
    population: Data | None = None,
    labels: Data | None = None,
    qrels: Data | None = None,
    top_n: int = 10,
    window: int | None = None,
    attention: Sequence[float] = (),
    person: str | None = None,
    encoding: str | None = None,
) -> Result:
    """Say whether a search is biased, against whom, and at which stage.

    Every table is a file's path, or a pandas or Polars frame. Here and in the other functions,
    `encoding` is that of the files, if they are not UTF-8.

    - `hits` has the columns `query`, `id`, `score`, and one like `gender:woman` for each group.
      A column `count` says how often each query is searched.
    - `population` has `id` and those groups, for everybody who could be found.
    - `labels` has `id`, and a column of true groups named after each attribute.
    - `qrels` has `query`, `id` and `grade`.
    - `person` names a column of `hits` that says whose each is. The ids of `population` and
      `labels` are then those people's.

    Its tables are `groups`, `findings` and `queries`.
    """
    read = Reader(ReadOptions(encoding))
    queries, policy, truth = read.queries(
        hits, None, labels, person, top_n=top_n, window=window, attention=attention
    )
    searches = from_hits(queries, policy, read.population(population, policy, truth))
    found = steps.diagnosed(searches, read.judgments(qrels))
    return Result(Made(*found, diagnosis_tables, hits, notes=read.notes))


def evaluate(
    hits: Data,
    policy: Policy | None = None,
    *,
    labels: Data | None = None,
    qrels: Data | None = None,
    max_ndcg_loss: float | None = None,
    only: Collection[str] = (),
    tune: bool = True,
    person: str | None = None,
    encoding: str | None = None,
) -> Result:
    """Say who would gain and who would lose under each method, and what it would cost.

    The tables are as for `diagnose`. `hits` also has each field of the policy's `max_per`, and may
    have `hold`. Without a `policy`, each group's target is its share of the table's people. With
    `max_ndcg_loss`, such as 0.03, the result's `policy` is the one that is recommended. `only`
    names the methods to try, in place of our own two and the random rotation.

    Its tables are `methods`, `groups` and `queries`.
    """
    methods = [only] if isinstance(only, str) else list(only)
    for name in set(methods).difference(METHODS):
        raise InputError(f"only: {name!r} is not one of {', '.join(METHODS)}")
    if max_ndcg_loss is not None:
        _check_fraction("max_ndcg_loss", max_ndcg_loss)
    read = Reader(ReadOptions(encoding))
    queries, policy, _ = read.queries(hits, policy, labels, person)
    report, result = steps.evaluated(
        queries,
        policy,
        read.judgments(qrels),
        goal=max_ndcg_loss,
        only=methods,
        tune=tune,
        runs=None,
        name="chosen",
    )
    is_recommended = max_ndcg_loss is not None and result.chosen.method != "unconstrained"
    chosen = Policy(**result.chosen.policy) if is_recommended else None
    return Result(Made(report, result, evaluation_tables, hits, chosen, read.notes))


def audit(
    config: str | Path | None = None,
    *,
    since: str = "7d",
    until: str | None = None,
    collection: str | None = None,
    policy: str | None = None,
    labels: Data | None = None,
    encoding: str | None = None,
) -> Result:
    """Say what each group got of live traffic, from the sampled log.

    `config` is the configuration's path. Times are like `7d` or `2026-03-01`.

    Its tables are `groups`, `policies`, `days`, `queries` and `outcomes`.
    """
    settings = _config(config)
    with steps.log_between(settings, since, until) as reader:
        sample = LogSample.of(settings, reader, collection, policy)
        read = Reader(ReadOptions(encoding))
        found = steps.audited(settings, sample, read.labels(labels, sample.policy))
    return Result(Made(*found, audit_tables, labels, notes=read.notes))


def experiment_report(
    units: Data | None = None,
    *,
    config: str | Path | None = None,
    name: str | None = None,
    margin: float = 0.05,
    control: str | None = None,
    split: Mapping[str, float] | None = None,
    labels: Data | None = None,
    max_searches: int | None = None,
    encoding: str | None = None,
) -> Result:
    """Give an A/B test's verdict: whether clicks are no more than `margin` below the control's.

    `units` has the columns `unit`, `arm`, `searches` and `clicks`. Without it, the experiment of
    that `name` is read from the log. `split` has the arms' weights, if they were uneven. Units with
    more than `max_searches` are left out.

    `to_dict()["verdict"]` is the verdict. Its tables are `arms`, `metrics` and `groups`.
    """
    _check_fraction("margin", margin)
    if units is None:
        scope = Scope(
            read_options=ReadOptions(encoding),
            labels_file=labels,
            control=control,
            split=split or {},
            max_searches=max_searches,
        )
        result = analyse_log(_config(config), name, scope, margin, _ALPHA)
    elif labels is not None:
        raise InputError("labels need the log, since a table of units does not say who was shown")
    else:
        base = arm_name(control or "control")
        summed, weights = read_units(
            units, checked_split(split or {}, base), base, ReadOptions(encoding), {}
        )
        result = analyse(summed, weights, base, margin, _ALPHA, max_searches=max_searches)
    return Result(Made(report_on(result), result, experiment_tables, units))


def _config(path: str | Path | None) -> Config:
    return load_config(path or os.getenv("NOISYRANK_CONFIG") or "noisyrank.toml")


def _check_fraction(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} is {value}, but must lie between 0 and 1, as 0.02 does")
