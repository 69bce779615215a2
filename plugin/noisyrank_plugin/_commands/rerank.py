"""`noisyrank rerank`."""

import csv
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from noisyrank import InputError, Policy
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.columns import ColumnFlags
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.terminal import plain, print_json, print_notes, print_table

if TYPE_CHECKING:
    from noisyrank_analysis._samples import TableHits


@opt.flatten_flags
def rerank(
    file: opt.File,
    layout: ColumnFlags,
    wanted: PolicyFlags,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="The rounding's seed.  [default: 0, or with --config the doors']"),
    ] = None,
    pinned: Annotated[int, typer.Option(min=0, help="How many first hits keep their places.")] = 0,
    hold: Annotated[list[str] | None, opt.each("ID", "A hit that keeps its place.")] = None,
    turn: Annotated[int, typer.Option(min=0, help="Which of the --turns to show, from 0.")] = 0,
    query: Annotated[str | None, opt.each("TEXT", "Only this one of the table's queries.")] = None,
    score_column: opt.ScoreColumn = "score",
    person_column: opt.PersonColumn = None,
    labels: Annotated[list[str] | None, opt.each("ATTRIBUTE=COLUMN", "With --confidence.")] = None,
    output: Annotated[
        Path | None, opt.each("FILE", "Write the new order here, as CSV or JSON.")
    ] = None,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Re-rank a table of hits with no server, and show before and after.

    The columns are id, score, and one ATTRIBUTE:GROUP probability for each group. A capped field
    needs a column too. With a column of queries, each is ranked by itself, as in the console.
    """
    from noisyrank_analysis._samples import read_hits
    from noisyrank_connectors._base import check_writable

    if output:
        check_writable(output, overwrite=overwrite)
    with layout.opened(file, layout.columns(labels)) as (table, columns):
        rules = wanted.rule_columns(table, person_column)
        named = "query" if query or "query" in table else None
        lists = read_hits(table, columns, score_column, named, count="", rules=rules)
    print_notes(table.remarks())
    layout.write_unmatched(columns)
    policy = wanted.settled(lists[0].found.schema.groups)
    ranker = _Ranker(policy, seed, pinned, turn, as_doors=bool(wanted.configured or len(lists) > 1))
    if query:
        lists = [hits for hits in lists if hits.query == " ".join(query.split())]
    if not lists:
        raise InputError(f"--query: {table.name} has no query “{query}”")
    if strangers := set(hold or ()).difference(*(hits.ids for hits in lists)):
        raise InputError(f"--hold {min(strangers)}: {table.name} has no hit with that id")
    pages = [ranker.rank(hits, set(hold or ())) for hits in lists]
    if output:
        _save(pages, output, overwrite=overwrite)
    if as_json:
        print_json(_figures(pages))
        return
    for page in pages:
        if len(pages) > 1:
            print(plain(f"\nQuery: {page.hits.query}"))
        _show(page, policy.top_n)


@dataclass(frozen=True)
class _Page:
    hits: "TableHits"
    order: list[int]
    figures: dict[str, Any]


@dataclass(frozen=True)
class _Ranker:
    policy: Policy
    seed: int | None
    pinned: int
    turn: int
    as_doors: bool
    """Whether to give the page that the doors would. Flags alone rank the whole of one list."""

    def rank(self, hits: "TableHits", hold: set[str]) -> _Page:
        from noisyrank_connectors._stage import fingerprint

        policy = self.policy
        held = {*hits.hold, *(at for at, name in enumerate(hits.ids) if name in hold)}
        size = policy.window_size if self.as_doors else None
        window = replace(hits, hold=sorted(held)).window(policy, size)
        usual = window.seed(fingerprint(policy)) if self.as_doors else 0
        seed = usual if self.seed is None else self.seed
        ranking = replace(window, pinned=self.pinned).rank(policy, seed, self.turn)
        order = [*ranking.order.tolist(), *range(len(window.keys), len(hits.ids))]
        figures = {"outcome": ranking.outcome, "order": [hits.ids[at] for at in order]}
        return _Page(hits, order, figures | window.explain(ranking, policy))


def _figures(pages: list[_Page]) -> dict[str, Any]:
    if len(pages) == 1:
        return pages[0].figures
    return {"queries": [{"query": page.hits.query, **page.figures} for page in pages]}


def _save(pages: list[_Page], path: Path, *, overwrite: bool) -> None:
    from noisyrank_connectors._base import whole_file
    from noisyrank_connectors._tables import guarded

    with whole_file(path, overwrite=overwrite) as saved:
        if path.suffix.lower() == ".json":
            json.dump(_figures(pages), saved)
            return
        columns = ["query"] * (len(pages) > 1) + ["rank", "id", "score", "was"]
        writer = csv.DictWriter(saved, columns, extrasaction="ignore")
        writer.writeheader()
        for page in pages:
            hits = page.hits
            for rank, at in enumerate(page.order, 1):
                texts = {"query": guarded(hits.query), "id": guarded(hits.ids[at])}
                writer.writerow(texts | {"rank": rank, "score": hits.scores[at], "was": at + 1})


def _show(page: _Page, top_n: int) -> None:
    ids, scores, figures = page.hits.ids, page.hits.scores, page.figures
    print_table(
        ["#", "before", "score", "after", "score", "was"],
        (
            [at + 1, ids[at], f"{scores[at]:g}", ids[new], f"{scores[new]:g}", new + 1]
            for at, new in enumerate(page.order[:top_n])
        ),
    )
    print()
    print_table(
        [f"expected in the top {min(top_n, len(ids))}", "before", "after"],
        (
            [name, f"{n['before']:.1f}", f"{n['after']:.1f}"]
            for name, n in figures["expected_counts"].items()
        ),
    )
    print(
        f"\nOutcome: {figures['outcome']}. NDCG {figures['ndcg']:.3f}. "
        f"Known: {figures['coverage']:.0%} of {figures['candidates']} hits."
    )
    print(figures["certificate"]["statement"])
