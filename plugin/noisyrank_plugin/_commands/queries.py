"""The flags that say where queries come from: a table of hits, or a list to run on live servers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from noisyrank import InputError, Policy
from noisyrank._problem import counts_matches
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.columns import ColumnFlags
from noisyrank_plugin._commands.options import each
from noisyrank_plugin._commands.policies import PolicyFlags, default_policy
from noisyrank_plugin._commands.terminal import print_notes, progress_bar

if TYPE_CHECKING:
    from noisyrank_analysis._evaluation import Query
    from noisyrank_analysis._samples import Judgments, TableHits, TrueLabels
    from noisyrank_connectors._config import Config
    from noisyrank_connectors._evidence import Columns

Qrels = Annotated[
    str | None, each("FILE", "Judgments: TREC's, a table, or the Search Relevance Workbench's.")
]
ReplayIndex = Annotated[
    str | None, each("INDEX", "FILE lists queries: run them on the live servers.")
]


@dataclass(frozen=True)
class QueryFlags(ColumnFlags):
    window: Annotated[int | None, each("N", "Hits to choose from.")] = None
    labels: Annotated[
        list[str] | None,
        each("FILE", "True groups by id. With --confidence, ATTRIBUTE=COLUMN is a guessed label."),
    ] = None
    query_column: Annotated[str, each("NAME", "The column of queries.")] = "query"
    count_column: Annotated[
        str | None, each("NAME", "How often each query is searched.  [default: count]")
    ] = None
    score_column: opt.ScoreColumn = "score"
    person_column: opt.PersonColumn = None
    field: Annotated[list[str] | None, each("NAME", "Fields that texts match.  [default: all]")] = (
        None
    )

    def queries(
        self, file: str, wanted: PolicyFlags, replay: str | None
    ) -> tuple[list["Query"], Policy, str]:
        """With the policy, and what the user's configuration calls it."""
        from noisyrank_analysis._evaluation import Replay, from_table, read_queries

        if not replay:
            lists, policy = self.table(file, wanted)
            truth = self.truth(policy)
            queries = [from_table(hits, policy, truth) for hits in lists]
            return queries, policy, self.policy_name(wanted, None)
        texts, notes = read_queries(file, self.query_column, self.count_column, self.read_options())
        print_notes(notes)
        name, texts = self._of_one_policy(texts, wanted, replay)
        config, policy = self.live(replace(wanted, policy=name), replay)
        replaying = Replay(config, replay, self.field or (), policy, self.truth(policy))
        with progress_bar("searching", len(texts)) as progress:
            queries = list(replaying.run(texts, progress))
        if left_out := len(texts) - len(queries):
            print_notes([f"{left_out:,} queries have no hits or cannot be re-ranked: left out."])
        return queries, policy, name

    def _of_one_policy(
        self, texts: Sequence[tuple[str, float]], wanted: PolicyFlags, index: str
    ) -> tuple[str, list[tuple[str, float]]]:
        """By default, the policy that would serve the most searches. Also the queries it serves.

        One that is asked for is also tried on the queries that name none.
        """
        from noisyrank_analysis._evaluation import policy_named_by

        usual, served = self.policy_name(wanted, index), defaultdict(list)
        for text, count in sorted(texts):
            served[policy_named_by(text) or usual].append((text, count))
        name = wanted.policy or max(served, key=lambda each: sum(n for _, n in served[each]))
        print_notes(
            f"{len(own):,} queries are served by the policy {other}, and are left out. "
            f"--policy {other} measures that one."
            for other, own in served.items()
            if other != name
        )
        return name, served[name]

    def table(
        self, file: str, wanted: PolicyFlags, *, cells: bool = False
    ) -> tuple[list["TableHits"], Policy]:
        from noisyrank_analysis._samples import read_hits

        files = self._labels()[1]
        with self.opened(file, self.table_columns()) as (table, columns):
            lists = read_hits(
                table,
                columns,
                self.score_column,
                self.query_column,
                labelled=not files,
                cells=cells,
                count=self.count_column,
                rules=wanted.rule_columns(table, self.person_column),
            )
        print_notes(table.remarks())
        self.write_unmatched(columns)
        policy = wanted.settled(lists[0].found.schema.groups, window=self.window)
        if counts_matches(policy):
            print_notes(["Each query's rows are taken to be all of its matches."])
        return lists, policy

    def table_columns(self) -> "Columns":
        return self.columns(self._labels()[0])

    def live(self, wanted: PolicyFlags, index: str) -> tuple["Config", Policy]:
        config = opt.settings(opt.required(wanted.config))
        named = config.policy(_named(config, wanted, index))
        return config, wanted.applied(named, window=self.window)

    def policy_name(self, wanted: PolicyFlags, index: str | None) -> str:
        """What the user's configuration calls the policy, if they gave one."""
        if not (index or wanted.configured):
            return "chosen"
        config = opt.settings(opt.required(wanted.config))
        return (
            _named(config, wanted, index)
            or default_policy(config)
            or next(iter(config.policies), "")
        )

    def truth(self, policy: Policy) -> "TrueLabels | None":
        from noisyrank_analysis._samples import TrueLabels

        if not (files := self._labels()[1]):
            return None
        if len(files) > 1:
            raise InputError("--labels takes one file of true groups")
        truth = TrueLabels.read(files[0], policy, replace(self.read_options(), sheet=None))
        print_notes(truth.notes)
        return truth

    def judgments(self, file: str | None) -> "Judgments | None":
        from noisyrank_analysis._samples import Judgments

        if file is None:
            return None
        judgments = Judgments.read(file, self.read_options())
        print_notes(judgments.notes)
        return judgments

    def _labels(self) -> tuple[Sequence[str], Sequence[str]]:
        """The flags that name a column of guessed labels, and those that name a file."""
        sure = opt.pairs(self.confidence, "--confidence")
        guessed = [each for each in self.labels or () if "=" in each and each.split("=")[0] in sure]
        return guessed, [each for each in self.labels or () if each not in guessed]


def _named(config: "Config", wanted: PolicyFlags, index: str | None) -> str | None:
    from noisyrank_connectors._stage import find_collection

    collection = find_collection(config, tuple(index.split(",")))[1] if index else None
    return wanted.policy or (collection.policy if collection else None)
