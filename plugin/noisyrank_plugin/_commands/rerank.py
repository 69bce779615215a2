"""`noisyrank rerank`."""

from typing import Annotated

import typer

from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.terminal import print_json, print_notes, print_table


@opt.spread
def rerank(
    file: opt.File,
    layout: opt.ColumnFlags,
    wanted: PolicyFlags,
    seed: Annotated[int, typer.Option(min=0, help="The rounding's seed.")] = 0,
    pinned: Annotated[int, typer.Option(min=0, help="How many first hits keep their places.")] = 0,
    score_column: opt.ScoreColumn = "score",
    as_json: opt.Json = False,
) -> None:
    """Re-rank a table of hits with no server, and show before and after.

    The columns are id, score, and one ATTRIBUTE:GROUP probability for each group.
    """
    from noisyrank_analysis._samples import read_hits
    from noisyrank_connectors._tables import open_table

    columns = layout.columns()
    with open_table(file, columns.expected, layout.read_options()) as table:
        [hits] = read_hits(table, columns, score_column)
    print_notes(table.notes)
    chosen = wanted.settled(hits.found.schema.groups)
    window = hits.window(chosen)
    ranking = window.rank(chosen, seed, pinned=pinned)
    order, explanation = ranking.order.tolist(), window.explain(ranking, chosen)
    if as_json:
        print_json(
            {"outcome": ranking.outcome, "order": [hits.ids[at] for at in order], **explanation}
        )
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
        f"Known: {window.coverage:.0%} of {len(order)} hits."
    )
    print(explanation["certificate"]["statement"])
