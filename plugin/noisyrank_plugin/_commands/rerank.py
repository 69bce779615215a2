"""`noisyrank rerank`."""

import csv
import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.columns import ColumnFlags
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.terminal import print_json, print_notes, print_table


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
    needs a column too.
    """
    from noisyrank_analysis._samples import read_hits
    from noisyrank_connectors._base import check_writable, whole_file
    from noisyrank_connectors._stage import fingerprint
    from noisyrank_connectors._tables import guarded

    if output:
        check_writable(output, overwrite=overwrite)
    with layout.opened(file, layout.columns(labels)) as (table, columns):
        [hits] = read_hits(
            table, columns, score_column, rules=wanted.rule_columns(table, person_column)
        )
    print_notes(table.remarks())
    layout.write_unmatched(columns)
    chosen = wanted.settled(hits.found.schema.groups)
    # A configured policy gives the page that the doors would. Flags alone rank the whole table.
    if strangers := sorted(set(hold or ()).difference(hits.ids)):
        raise InputError(f"--hold {strangers[0]}: {table.name} has no hit with that id")
    hits = replace(hits, hold=sorted({*hits.hold, *map(hits.ids.index, hold or ())}))
    window = hits.window(chosen, chosen.window_size if wanted.configured else None)
    if seed is None:
        seed = window.seed(fingerprint(chosen)) if wanted.configured else 0
    ranking = replace(window, pinned=pinned).rank(chosen, seed, turn)
    order = [*ranking.order.tolist(), *range(len(window.keys), len(hits.ids))]
    explanation = window.explain(ranking, chosen)
    result = {"outcome": ranking.outcome, "order": [hits.ids[at] for at in order], **explanation}
    if output:
        with whole_file(output, overwrite=overwrite) as saved:
            if output.suffix.lower() == ".json":
                json.dump(result, saved)
            else:
                rows = (
                    [n, guarded(hits.ids[at]), hits.scores[at], at + 1]
                    for n, at in enumerate(order, 1)
                )
                csv.writer(saved).writerows([["rank", "id", "score", "was"], *rows])
    if as_json:
        print_json(result)
        return

    print_table(
        ["#", "before", "score", "after", "score", "was"],
        (
            [
                at + 1,
                hits.ids[at],
                f"{hits.scores[at]:g}",
                hits.ids[new],
                f"{hits.scores[new]:g}",
                new + 1,
            ]
            for at, new in enumerate(order[: chosen.top_n])
        ),
    )
    print()
    print_table(
        [f"expected in the top {min(chosen.top_n, len(order))}", "before", "after"],
        (
            [name, f"{n['before']:.1f}", f"{n['after']:.1f}"]
            for name, n in explanation["expected_counts"].items()
        ),
    )
    print(
        f"\nOutcome: {ranking.outcome}. NDCG {explanation['ndcg']:.3f}. "
        f"Known: {window.coverage:.0%} of {len(window.keys)} hits."
    )
    print(explanation["certificate"]["statement"])
