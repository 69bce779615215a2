"""`noisyrank diagnose`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.audit import CollectionName, Until
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.queries import Qrels, QueryFlags, ReplayIndex
from noisyrank_plugin._commands.reporting import ReportFlags
from noisyrank_plugin._commands.terminal import print_notes, progress_bar

if TYPE_CHECKING:
    from noisyrank_analysis._diagnosis import Live, Searches


@dataclass(frozen=True)
class LiveFlags:
    replay: ReplayIndex = None
    since: Annotated[str | None, opt.each("TIME", "Diagnose the log since then: 7d.")] = None
    until: Until = None
    collection: CollectionName = None
    redis: opt.Redis = None
    opensearch: opt.OpenSearchUrl = None

    def live(self, wanted: PolicyFlags, source: QueryFlags) -> "Live":
        from noisyrank_analysis._diagnosis import Live, live_setup

        path: Path | None = wanted.config
        settings = opt.settings(path, redis=self.redis, opensearch=self.opensearch)
        config, name, usual = live_setup(settings, self.replay, self.collection)
        named = settings.policy(wanted.policy) if wanted.policy else usual
        policy = wanted.applied(named, window=source.window)
        return Live(config, name, policy, source.truth(policy))


@opt.flatten_flags
def diagnose(
    wanted: PolicyFlags,
    source: QueryFlags,
    servers: LiveFlags,
    output: ReportFlags,
    file: opt.OptionalFile = None,
    population: Annotated[
        str | None, typer.Option(metavar="FILE", help="Everybody's probabilities, beside a table.")
    ] = None,
    qrels: Qrels = None,
) -> None:
    """Say whether a search is biased, against whom, and at which stage. It changes nothing.

    FILE is as for `evaluate`: a table of hits, or with --replay a list of queries. No policy is
    needed. One that is given only sets the groups, the window, the top n and the budget.
    """
    from noisyrank_analysis._api import diagnosed, log_between
    from noisyrank_analysis._evaluation import read_queries

    output.check()
    if bool(servers.since) == bool(file):
        raise InputError("give either a FILE of queries, or --since to read the log")
    if population and (servers.replay or servers.since):
        raise InputError("--population is for a table of hits: the servers show their own")
    judgments = source.judgments(qrels)
    if file is None:
        live = servers.live(wanted, source)
        with (
            log_between(live.config, servers.since or "", servers.until) as reader,
            progress_bar("searches") as progress,
        ):
            searches = live.logged(reader, progress)
    elif servers.replay:
        texts, notes = read_queries(
            file, source.query_column, source.count_column, source.read_options()
        )
        print_notes(notes)
        live = servers.live(wanted, source)
        with progress_bar("searching", len(texts)) as progress:
            searches = live.replayed(servers.replay, texts, source.field or (), progress)
    else:
        searches = _from_table(file, population, wanted, source)
    output.show(*diagnosed(searches, judgments))


def _from_table(
    file: str, population: str | None, wanted: PolicyFlags, source: QueryFlags
) -> "Searches":
    from noisyrank_analysis._diagnosis import from_hits, population_in
    from noisyrank_analysis._evaluation import from_table

    lists, policy = source.table(file, wanted)
    truth, everybody = source.truth(policy), None
    if population:
        columns = replace(source, unmatched=None).table_columns()
        with source.opened(population, columns) as (table, columns):
            everybody = population_in(table, columns, policy, truth)
        print_notes(table.remarks())
    return from_hits([from_table(hits, policy, truth) for hits in lists], policy, everybody)
