"""`noisyrank evaluate` and `noisyrank reproduce`."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.reporting import ReportFlags
from noisyrank_plugin._commands.terminal import print_notes, progress_bar


@opt.spread
def evaluate(
    file: opt.File,
    wanted: PolicyFlags,
    layout: opt.ColumnFlags,
    output: ReportFlags,
    max_ndcg_loss: Annotated[
        str | None, typer.Option(metavar="2%", help="A goal. The best policy for it is printed.")
    ] = None,
    window: Annotated[int | None, typer.Option(help="Hits to choose from.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="METHOD", help="Sweep only these methods.")
    ] = None,
    labels: Annotated[
        str | None, typer.Option(metavar="FILE", help="True groups by id, if FILE has none.")
    ] = None,
    query_column: Annotated[str, typer.Option(metavar="NAME")] = "query",
    score_column: opt.ScoreColumn = "score",
    replay: Annotated[
        str | None,
        typer.Option(metavar="INDEX", help="FILE lists queries: run them on the live servers."),
    ] = None,
    field: Annotated[
        list[str] | None, typer.Option(help="Fields that replayed texts match.  [default: all]")
    ] = None,
) -> None:
    """Measure fairness against relevance, for every method, on your own queries.

    The columns are query, id, score, one ATTRIBUTE:GROUP probability for each group, and
    optionally ATTRIBUTE, with the true group.
    """
    from noisyrank_analysis._evaluation import (
        METHODS,
        Replay,
        evaluate_queries,
        evaluation_report,
        from_table,
        read_queries,
    )
    from noisyrank_analysis._samples import TrueLabels, read_hits
    from noisyrank_connectors._stage import find_collection
    from noisyrank_connectors._tables import open_table

    output.check()
    goal = None if max_ndcg_loss is None else opt.fraction(max_ndcg_loss, "--max-ndcg-loss")
    opt.check_choices(only, METHODS, "--only")
    if replay:
        config = opt.settings(
            wanted.config or Path(os.getenv("NOISYRANK_CONFIG", opt.DEFAULT_CONFIG))
        )
        collection = find_collection(config, tuple(replay.split(",")))[1]
        named = config.policy(wanted.policy or (collection.policy if collection else None))
        policy = wanted.applied(named, window=window)
        truth = TrueLabels.read(labels, policy) if labels else None
        texts = read_queries(file, query_column, layout.read_options())
        with progress_bar("searching", len(texts)) as progress:
            cases = [*Replay(config, replay, field or (), policy, truth).run(texts, progress)]
        if left_out := len(texts) - len(cases):
            print_notes([f"{left_out:,} queries have no hits or cannot be re-ranked: left out."])
    else:
        columns = layout.columns()
        with open_table(file, columns.expected, layout.read_options()) as table:
            lists = read_hits(table, columns, score_column, query_column, labelled=not labels)
        print_notes(table.notes)
        policy = wanted.settled(lists[0].found.schema.groups, window=window)
        truth = TrueLabels.read(labels, policy) if labels else None
        cases = [from_table(hits, policy, truth) for hits in lists]
    with progress_bar("ranking", 2 * len(cases)) as progress:
        result = evaluate_queries(cases, policy, only or (), goal, progress)
    output.show(evaluation_report(result, cases, policy), result)


@opt.spread
def reproduce(
    output: ReportFlags,
    experiments: Annotated[
        list[str] | None, typer.Argument(metavar="EXPERIMENT...", help="By default, all.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(envvar="NOISYRANK_DATA", help="The folder of occupations.csv and chess.csv."),
    ] = None,
    draws: Annotated[int, typer.Option(min=1, max=100_000, help="Lists for each point.")] = 100,
    plots: Annotated[Path | None, typer.Option(help="A folder to save each plot in.")] = None,
) -> None:
    """Run the paper's experiments. Those on synthetic data need no files."""
    from noisyrank_analysis._paper import EXPERIMENTS, Reproduction, paper_report
    from noisyrank_analysis._reports import as_svg, check_can_draw
    from noisyrank_connectors._base import whole_file

    output.check()
    opt.check_choices(experiments, EXPERIMENTS, "the experiment")
    if plots and not (plots.is_dir() and (output.overwrite or not any(plots.glob("*.svg")))):
        raise InputError(f"--plots {plots}: give a folder with no plots yet, or add --overwrite")
    if plots:
        check_can_draw("A plot")
    run = Reproduction(list(dict.fromkeys(experiments or EXPERIMENTS)), data, draws)
    if not run.steps:
        raise InputError("these experiments need the real data: give its folder with --data")
    with progress_bar("draws", run.steps) as progress:
        results = list(run.run(progress))
    written = paper_report(results, draws, real=data is not None)
    output.show(written, results)
    for section in written.sections:
        if plots:
            name = "-".join(re.findall(r"[a-z0-9]+", section.title.lower().replace("'", "")))
            with whole_file(plots / f"{name}.svg", overwrite=True) as file:
                file.write(as_svg(section.panels))
