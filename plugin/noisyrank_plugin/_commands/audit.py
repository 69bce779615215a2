"""`noisyrank audit`, and the flags that choose a part of the sampled log."""

import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.reporting import ReportFlags
from noisyrank_plugin._commands.terminal import print_notes, progress_bar

if TYPE_CHECKING:
    from noisyrank_analysis._audit import LogSample
    from noisyrank_connectors._config import Config

Until = Annotated[str | None, opt.each("TIME", "The end of the period.  [default: now]")]
CollectionName = Annotated[str | None, opt.each("NAME", "The collection, if there are several.")]


@opt.flatten_flags
def audit(
    output: ReportFlags,
    reading: opt.LabelFlags,
    since: Annotated[str, typer.Option(metavar="TIME", help="Such as 7d, or 2026-03-01.")] = "7d",
    until: Until = None,
    config: opt.ConfigFile = opt.DEFAULT_CONFIG,
    collection: CollectionName = None,
    policy: opt.PolicyName = None,
    labels: Annotated[str | None, opt.each("FILE", "True groups, by id.")] = None,
) -> None:
    """Show what each group got of live traffic, before and after re-ranking.

    It reads the searches that `sample`, under [log], has logged. It is not a legal audit.
    """
    from noisyrank_analysis._audit import audit_log, audit_report
    from noisyrank_analysis._samples import TrueLabels
    from noisyrank_connectors._store import RedisStore

    output.check()
    settings = opt.settings(config)
    with contextlib.ExitStack() as stack:
        sample = stack.enter_context(log_sample(settings, since, until, collection, policy))
        truth = TrueLabels.read(labels, sample.policy, reading.read_options()) if labels else None
        print_notes(truth.notes if truth else ())
        store = RedisStore(settings.redis.url.get_secret_value(), timeout=30)
        stack.callback(store.close)
        result, cards = audit_log(
            sample, store, truth, stack.enter_context(progress_bar("searches"))
        )
    output.show(audit_report(result, cards), result)


@contextlib.contextmanager
def log_sample(
    config: "Config", since: str, until: str | None, collection: str | None, policy: str | None
) -> Iterator["LogSample"]:
    from noisyrank_analysis._audit import LogSample, parse_moment
    from noisyrank_analysis._experiments import LogReader
    from noisyrank_connectors._opensearch import connected

    start, end = parse_moment(since), parse_moment(until) if until else datetime.now(UTC)
    if start > end:
        raise InputError(f"--since {since} is later than the end of the period")
    with connected(config.opensearch, timeout=300) as client:
        yield LogSample.of(config, LogReader(client, config.log, start, end), collection, policy)
