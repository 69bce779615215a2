"""`noisyrank experiment`."""

from typing import Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.reporting import ReportFlags
from noisyrank_plugin._commands.terminal import print_json, progress_bar

experiment = typer.Typer(no_args_is_help=True, help="Plan and judge A/B tests.")

Margin = Annotated[
    str, typer.Option(metavar="FRACTION", help="The relative loss of clicks that you can accept.")
]
Alpha = Annotated[float, typer.Option(min=1e-6, max=0.25, help="The chance of a wrong verdict.")]
FromFile = Annotated[
    str | None, typer.Option(metavar="FILE", help="A table of unit, arm, searches and clicks.")
]
_Time = Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2026-03-01, in UTC.")]
_Control = Annotated[str | None, opt.each("ARM", "The arm to compare with.  [default: control]")]
_Columns = Annotated[
    list[str] | None, opt.each("ROLE=NAME", "A column by another name: unit=user_id.")
]


@experiment.command()
@opt.flatten_flags
def report(
    output: ReportFlags,
    reading: opt.LabelFlags,
    name: Annotated[
        str | None, typer.Argument(help="The experiment, if there are several.")
    ] = None,
    config: opt.OptionalConfig = None,
    margin: Margin = "0.05",
    alpha: Alpha = 0.05,
    from_file: FromFile = None,
    split: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ARM=WEIGHT",
            help="The intended split, unless it is configured.  [default: even]",
        ),
    ] = None,
    events: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take events from a table, not the index.")
    ] = None,
    labels: Annotated[str | None, typer.Option(metavar="FILE", help="True groups, by id.")] = None,
    conversion: Annotated[
        list[str] | None, typer.Option(metavar="ACTION", help="[default: purchase]")
    ] = None,
    attribution_hours: Annotated[float, typer.Option(min=0, help="Later events are late.")] = 24,
    since: _Time = None,
    until: _Time = None,
    click: Annotated[
        list[str] | None, opt.each("ACTION", "What a click is logged as.  [default: click]")
    ] = None,
    control: _Control = None,
    column: _Columns = None,
    max_searches: Annotated[
        int | None, typer.Option(min=1, help="Leave out units with more searches, in every arm.")
    ] = None,
) -> None:
    """Say whether results are fairer, and whether clicks are no more than a little worse."""
    from noisyrank_analysis._experiments import (
        COLUMNS,
        UNIT_COLUMNS,
        analyse,
        arm_name,
        checked_split,
        experiment_report,
        read_units,
    )

    output.check()
    loss = opt.fraction(margin, "--margin")
    names = opt.pairs(column, "--column")
    opt.check_choices(names, UNIT_COLUMNS if from_file else COLUMNS, "--column")
    weights = {arm: opt.number(w, "--split") for arm, w in opt.pairs(split, "--split").items()}
    if from_file:
        if events or labels or since or until or conversion or click:
            raise InputError(
                "--events, --labels, --click, --conversion, --since and --until need the log"
            )
        control = arm_name(control or "control")
        given = checked_split(weights, control)
        units, weights = read_units(from_file, given, control, reading.read_options(), names)
        result = analyse(units, weights, control, loss, alpha, max_searches=max_searches)
    else:
        from noisyrank_analysis._experiments import Scope, analyse_log
        from noisyrank_analysis._traffic import parse_time

        start, end = (parse_time(text) if text else None for text in (since, until))
        actions = conversion or ["purchase"]
        scope = Scope(
            start,
            end,
            actions,
            attribution_hours,
            events,
            labels,
            reading.read_options(),
            click or ["click"],
            control,
            names,
            weights,
            max_searches,
        )
        with progress_bar("searches") as progress:
            result = analyse_log(
                opt.settings(opt.required(config)), name, scope, loss, alpha, progress
            )
    output.show(experiment_report(result), result)


@experiment.command()
@opt.flatten_flags
def plan(
    reading: opt.ReadFlags,
    margin: Margin = "0.05",
    from_file: FromFile = None,
    ctr: Annotated[float | None, typer.Option(min=1e-6, help="Or guess: clicks a search.")] = None,
    searches_per_unit: Annotated[float, typer.Option(min=1, help="With --ctr.")] = 3,
    unevenness: Annotated[
        float,
        typer.Option(min=0, max=100, help="With --ctr: units' rates' deviation over their mean."),
    ] = 0.5,
    arms: Annotated[int, typer.Option(min=2, max=20, help="Equal arms, with the control.")] = 2,
    power: Annotated[float, typer.Option(min=0.5, max=0.999)] = 0.8,
    alpha: Alpha = 0.05,
    as_json: opt.Json = False,
    control: _Control = None,
    column: _Columns = None,
) -> None:
    """Say how many units it takes to show that clicks are within a margin.

    Give past traffic as the control rows of --from-file, or a guess with --ctr.
    """
    from noisyrank_analysis._experiments import UNIT_COLUMNS, arm_name, read_units, units_needed

    if from_file and ctr is None:
        control, names = arm_name(control or "control"), opt.pairs(column, "--column")
        opt.check_choices(names, UNIT_COLUMNS, "--column")
        past, _ = read_units(from_file, {}, control, reading.read_options(), names)
        rate = past.ratio(control, "clicks", "searches")
        if rate.active < 30:
            raise InputError("fewer than 30 control units have clicks, which is too few to plan by")
        variation = rate.units * rate.variance / rate.value**2
    elif ctr and not from_file:
        # Poisson clicks at a unit's own rate, over a geometric number of searches.
        variation = 1 / (ctr * searches_per_unit) + unevenness**2 * (2 - 1 / searches_per_unit)
    else:
        raise InputError("give either --from-file or --ctr")
    goal = variation, opt.fraction(margin, "--margin"), alpha / (arms - 1), power
    each, once = units_needed(*goal), units_needed(*goal, sequential=False)
    if as_json:
        print_json({"units_per_arm": each, "units": each * arms, "units_per_arm_one_look": once})
    else:
        print(
            f"{each:,} units in each arm, {each * arms:,} in all, give {power:.0%} power to "
            f"show non-inferiority if the arms are alike.\n"
            f"One look at a time set beforehand would take {once:,} in each."
        )
