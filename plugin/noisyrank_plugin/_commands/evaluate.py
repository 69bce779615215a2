"""`noisyrank evaluate` and `reproduce`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.queries import Qrels, QueryFlags, ReplayIndex
from noisyrank_plugin._commands.reporting import ReportFlags
from noisyrank_plugin._commands.terminal import progress_bar


@opt.flatten_flags
def evaluate(
    file: opt.File,
    wanted: PolicyFlags,
    source: QueryFlags,
    output: ReportFlags,
    max_ndcg_loss: Annotated[
        str | None, typer.Option(metavar="2%", help="A goal. The best policy for it is printed.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="METHOD", help="Sweep only these methods.")
    ] = None,
    baselines: Annotated[
        bool, typer.Option("--baselines", help="Try the literature's methods too.")
    ] = False,
    replay: ReplayIndex = None,
    tune: Annotated[bool, typer.Option(help="Fit prices on half of the queries.")] = True,
    qrels: Qrels = None,
    runs: Annotated[
        Path | None, opt.each("DIR", "Write each order into this folder, as a TREC run.")
    ] = None,
) -> None:
    """Show who gains and who loses, and what it costs, on your own queries.

    The columns are query, id, score, one ATTRIBUTE:GROUP probability for each group, and
    optionally ATTRIBUTE, with the true group.
    """
    from noisyrank_analysis._api import check_runs, evaluated
    from noisyrank_analysis._evaluation import METHODS

    output.check()
    goal = None if max_ndcg_loss is None else opt.fraction(max_ndcg_loss, "--max-ndcg-loss")
    opt.check_choices(only, METHODS, "--only")
    if runs:
        check_runs(runs, overwrite=output.overwrite)
    judgments = source.judgments(qrels)
    cases, policy, name = source.queries(file, wanted, replay)
    with progress_bar("tuning and ranking", 2 * len(cases)) as progress:
        found = evaluated(
            cases,
            policy,
            judgments,
            goal=goal,
            only=METHODS if baselines else only or (),
            tune=tune,
            runs=runs,
            name=name,
            progress=progress,
        )
    output.show(*found)


@opt.flatten_flags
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
