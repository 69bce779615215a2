"""`noisyrank calibrate`."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from noisyrank import InputError, NoisyRankError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.terminal import plain, print_json, print_notes, print_table

if TYPE_CHECKING:
    from noisyrank_connectors._evidence import Separation


@opt.flatten_flags
def calibrate(
    file: opt.File,
    output: Annotated[Path, typer.Option(help="The calibrator's JSON file. Its plot goes beside.")],
    reading: opt.LabelFlags,
    score: Annotated[
        list[str] | None, opt.each("ATTRIBUTE:GROUP=COLUMN", "Each group's score, or one of two.")
    ] = None,
    packed: Annotated[
        str | None, opt.each("ATTRIBUTE=COLUMN", "Or all the scores, as a list or dictionary.")
    ] = None,
    label_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="True groups.  [default: ATTRIBUTE]")
    ] = None,
    groups: opt.Groups = None,
    method: Annotated[
        Literal["isotonic", "binning", "multinomial"] | None,
        typer.Option(help="By default isotonic for two groups, and multinomial for more."),
    ] = None,
    covariate: Annotated[
        list[str] | None,
        opt.each("COLUMN", "A number or a category that says something of groups."),
    ] = None,
    bins: Annotated[int, typer.Option(min=1, max=1000, help="For binning.")] = 19,
    force: Annotated[
        bool, typer.Option("--force", help="Accept a score that is inverted or tells nothing.")
    ] = False,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Fit a map from a classifier's scores to probabilities, on a labelled sample.

    A label is a group's name. With one score, it may also be 1 or 0, for that group or the other.
    """
    from noisyrank_analysis._reports import (
        as_svg,
        check_can_draw,
        group_calibration,
        reliability_panels,
    )
    from noisyrank_connectors._base import canonical, check_writable, whole_file
    from noisyrank_connectors._evidence import FOLDS, Packed, read_sample, why_unusable
    from noisyrank_connectors._tables import open_table

    if bool(score) == bool(packed):
        raise InputError("give either --score or --packed")
    cells = opt.pairs([packed] if packed else [], "--packed")
    attribute, columns = _scores(score) if score else (next(iter(cells)), {})
    label, plot = label_column or attribute, output.with_name(f"{output.stem}-reliability.svg")
    for path in (output, plot):
        check_writable(path, overwrite=overwrite)
    declared = opt.lists(groups, "--groups").get(attribute, [])
    with open_table(
        file, [label, *columns.values(), *cells.values()], reading.read_options()
    ) as table:
        cell = None
        if cells:
            cell = Packed(attribute, tuple(map(canonical, declared)), cells[attribute]).named_by(
                table
            )
            columns = cell.parts
        sample = read_sample(table, attribute, columns, label, declared, covariate or (), cell)
    print_notes(table.remarks())
    separation = sample.separation()
    if (problem := why_unusable(separation)) and not force:
        raise InputError(f"{table.name}: {problem} Nothing was written. --force accepts it")
    predictions = sample.predictions(method, bins)
    with whole_file(output, overwrite=overwrite) as saved:
        saved.write(sample.fit(method, bins).dump())
    try:
        check_can_draw("The plot")
    except NoisyRankError as missing:
        print_notes([f"No plot was drawn. {missing}."])
        drawn = False
    else:
        drawn = True
        with whole_file(plot, overwrite=overwrite) as saved:
            saved.write(as_svg(reliability_panels(sample.groups, predictions, sample.membership)))

    errors = {name: sample.errors(predicted) for name, predicted in predictions.items()}
    by_group = {"all": group_calibration(sample.groups, predictions["after"], sample.membership)}
    if (top := sample.top) is not None:
        by_group["top"] = group_calibration(
            sample.groups, predictions["after"][top], sample.membership[top]
        )
    warnings = [problem] if problem else list(_warnings(separation, errors))
    for warning in warnings:
        print(f"warning: {plain(warning)}", file=sys.stderr)
    if as_json:
        counts = {"rows": len(sample.labels), "left_out": sample.left_out}
        auc = {"auc": {name: each.auc for name, each in separation.items()}, "warnings": warnings}
        print_json(
            counts | errors | auc | {"groups": by_group, "plot": str(plot) if drawn else None}
        )
        return
    print_table(["score for", "AUC"], ([name, f"{s.auc:.3f}"] for name, s in separation.items()))
    print("\nAUC says how well a score separates its group: 1 is perfect, and 0.5 is a coin.\n")
    rows = ([name, *(f"{value:.4f}" for value in each.values())] for name, each in errors.items())
    print_table(["", "calibration error", "Brier score"], rows)
    print()
    print_table(
        ["after, for", "among", "mean P", "true share", "calibration error"],
        (
            [group, where, *(f"{value:.3f}" for value in figures.values())]
            for where, each in zip(
                ("all", "the top tenth by the covariate"), by_group.values(), strict=False
            )
            for group, figures in each.items()
        ),
    )
    print(
        f"\nHeld out in {FOLDS} folds of {len(sample.labels):,} rows. "
        f"{sample.left_out:,} more had no label or no score."
    )
    print(plain(f"Wrote {output}" + (f" and {plot}." if drawn else ".")))


def _warnings(
    separation: Mapping[str, "Separation"], errors: Mapping[str, Mapping[str, float]]
) -> Iterator[str]:
    for group, each in separation.items():
        if not each.is_informative:
            yield f"the score for {group} is not clearly better than a coin (AUC {each.auc:.2f})."
    names = {"calibration_error": "calibration error", "brier_score": "Brier score"}
    for key, name in names.items():
        if (after := errors["after"][key]) > (before := errors.get("before", errors["after"])[key]):
            yield (
                f"calibrating made the held-out {name} worse, from {before:.4f} to {after:.4f}. "
                "Label more rows, try another --method, or load the scores as they are."
            )


def _scores(flags: list[str]) -> tuple[str, dict[str, str]]:
    """The attribute, and each group's column."""
    named = [
        (*name.partition(":")[::2], column) for name, column in opt.pairs(flags, "--score").items()
    ]
    if len({attribute for attribute, _, _ in named}) != 1 or not all(map(all, named)):
        raise InputError("each --score must be ATTRIBUTE:GROUP=COLUMN, all of one attribute")
    return named[0][0], {group: column for _, group, column in named}
