"""`noisyrank audit` and `explain`, and the flags that choose a part of the sampled log."""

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
    config: opt.OptionalConfig = None,
    collection: CollectionName = None,
    policy: Annotated[str | None, opt.each("NAME", "Only this policy's searches.")] = None,
    labels: Annotated[str | None, opt.each("FILE", "True groups, by id.")] = None,
) -> None:
    """Show what each group got of live traffic, before and after re-ranking.

    It reads the searches that `sample`, under [log], has logged. It is not a legal audit.
    """
    from noisyrank_analysis._api import audited
    from noisyrank_analysis._samples import TrueLabels

    output.check()
    settings = opt.settings(opt.required(config))
    with log_sample(settings, since, until, collection, policy) as sample:
        truth = TrueLabels.read(labels, sample.policy, reading.read_options()) if labels else None
        print_notes(truth.notes if truth else ())
        with progress_bar("searches") as progress:
            found = audited(settings, sample, truth, progress)
    output.show(*found)


@opt.flatten_flags
def explain(
    query_id: Annotated[str, typer.Argument(metavar="QUERY_ID", help="From the response.")],
    output: ReportFlags,
    config: opt.OptionalConfig = None,
) -> None:
    """Say who moved in one logged search, and which bound or price moved them.

    It is for operators: its reasons give away people's likely groups.
    """
    from noisyrank_analysis._audit import explain_page, explanation_report
    from noisyrank_analysis._traffic import LogReader
    from noisyrank_connectors._log import logged_name
    from noisyrank_connectors._opensearch import connected
    from noisyrank_connectors._store import RedisStore

    output.check()
    settings = opt.settings(opt.required(config))
    with connected(settings.opensearch) as client:
        records = LogReader(client, settings.log, None, datetime.now(UTC)).pages_of(
            logged_name(query_id)
        )
    if not records:
        raise InputError(
            f"{settings.log.queries_index} has no search {query_id!r}. It may have expired, or its "
            "unit may have been erased. A new one takes a second or two to arrive"
        )
    with contextlib.closing(RedisStore(settings.redis.url.get_secret_value(), timeout=30)) as store:
        pages = [explain_page(r, store, settings.policies.get(r.ours.policy)) for r in records]
    output.show(explanation_report(pages), {**vars(pages[0]), "further_pages": pages[1:]})


@contextlib.contextmanager
def log_sample(
    config: "Config", since: str, until: str | None, collection: str | None, policy: str | None
) -> Iterator["LogSample"]:
    from noisyrank_analysis._api import log_between
    from noisyrank_analysis._audit import LogSample

    with log_between(config, since, until) as reader:
        yield LogSample.of(config, reader, collection, policy)
