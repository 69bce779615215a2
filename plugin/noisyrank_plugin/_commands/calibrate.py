"""`noisyrank calibrate`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from noisyrank import InputError, NoisyRankError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.calibration_sample import SampleFlags
from noisyrank_plugin._commands.terminal import (
    plain,
    print_json,
    print_notes,
    print_table,
    print_warnings,
)

if TYPE_CHECKING:
    from noisyrank._arrays import Floats
    from noisyrank_connectors._evidence import Sample, Separation


@opt.flatten_flags
def calibrate(
    file: opt.File,
    output: Annotated[Path, typer.Option(help="The calibrator's JSON file. Its plot goes beside.")],
    flags: SampleFlags,
    method: Annotated[
        Literal["isotonic", "binning", "multinomial"] | None,
        typer.Option(
            help="By default isotonic for two groups, and multinomial for more or for a source."
        ),
    ] = None,
    bins: Annotated[int, typer.Option(min=1, max=1000, help="For binning.")] = 19,
    force: Annotated[
        bool, typer.Option("--force", help="Accept a score that is inverted or tells nothing.")
    ] = False,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Fit a map from scores to probabilities, on the people whose groups are known.

    With --collection, it fits a configured source on its declared values. Otherwise a label is a
    group's name. With one score, it may also be 1 or 0, for that group or the other.
    """
    from noisyrank_connectors._base import check_writable, whole_file
    from noisyrank_connectors._evidence import why_unusable

    plot = output.with_name(f"{output.stem}-reliability.svg")
    for path in (output, plot):
        check_writable(path, overwrite=overwrite)
    read = flags.read(file)
    sample = read.sample
    separation = sample.separation()
    if (problem := why_unusable(separation)) and not force:
        raise InputError(f"{read.name}: {problem} Nothing was written. --force accepts it")
    method = method or ("multinomial" if flags.collection else None)
    predictions, calibrated = sample.predictions(method, bins), sample.fit(method, bins)
    with whole_file(output, overwrite=overwrite) as saved:
        saved.write(calibrated.dump())
    is_drawn = _draw(sample, predictions, plot, overwrite=overwrite)
    report = _Report.of(sample, separation, predictions)
    warnings = [problem] if problem else [*report.warnings(), *read.warnings(calibrated)]
    print_warnings(warnings)
    if as_json:
        print_json(
            report.as_json() | {"warnings": warnings, "plot": str(plot) if is_drawn else None}
        )
        return
    report.print()
    print(plain(f"Wrote {output} and {plot}." if is_drawn else f"Wrote {output}."))


def _draw(
    sample: "Sample", predictions: dict[str, "Floats"], path: Path, *, overwrite: bool
) -> bool:
    from noisyrank_analysis._reports import as_svg, check_can_draw, reliability_panels
    from noisyrank_connectors._base import whole_file

    try:
        check_can_draw("The plot")
    except NoisyRankError as missing:
        print_notes([f"No plot was drawn. {missing}."])
        return False
    panels = reliability_panels(sample.groups, predictions, sample.membership, sample.weights)
    with whole_file(path, overwrite=overwrite) as saved:
        saved.write(as_svg(panels))
    return True


@dataclass(frozen=True)
class _Report:
    sample: "Sample"
    separation: Mapping[str, "Separation"]
    errors: dict[str, dict[str, float]]
    by_group: dict[str, dict[str, dict[str, float]]]

    @classmethod
    def of(
        cls,
        sample: "Sample",
        separation: Mapping[str, "Separation"],
        predictions: dict[str, "Floats"],
    ) -> "_Report":
        from noisyrank_analysis._reports import group_calibration

        def among(rows: Any) -> dict[str, dict[str, float]]:
            weights = None if sample.weights is None else sample.weights[rows]
            truth = sample.membership[rows]
            return group_calibration(sample.groups, predictions["after"][rows], truth, weights)

        by_group = {"all": among(slice(None))}
        if sample.top is not None:
            by_group["top"] = among(sample.top)
        errors = {name: sample.errors(predicted) for name, predicted in predictions.items()}
        return cls(sample, separation, errors, by_group)

    def as_json(self) -> dict[str, object]:
        return {
            "rows": len(self.sample.labels),
            "left_out": self.sample.left_out,
            **self.errors,
            "auc": {name: each.auc for name, each in self.separation.items()},
            "groups": self.by_group,
        }

    def print(self) -> None:
        from noisyrank_connectors._evidence import FOLDS

        print_table(["score for", "AUC"], ([n, f"{s.auc:.3f}"] for n, s in self.separation.items()))
        print("\nAUC says how well a score separates its group: 1 is perfect, and 0.5 is a coin.\n")
        rows = (
            [n, *(f"{value:.4f}" for value in each.values())] for n, each in self.errors.items()
        )
        print_table(["", "calibration error", "Brier score"], rows)
        print()
        names = {"all": "all", "top": "the top tenth by the covariate"}
        print_table(
            ["after, for", "among", "mean P", "true share", "calibration error"],
            (
                [group, names[where], *(f"{value:.3f}" for value in figures.values())]
                for where, each in self.by_group.items()
                for group, figures in each.items()
            ),
        )
        weighted = "" if self.sample.weights is None else ", weighted by sampling_weight"
        print(
            f"\nHeld out in {FOLDS} folds of {len(self.sample.labels):,} rows{weighted}. "
            f"{self.sample.left_out:,} more had no label or no score."
        )

    def warnings(self) -> Iterator[str]:
        for group, each in self.separation.items():
            if not each.is_informative:
                yield (
                    f"the score for {group} is not clearly better than a coin (AUC {each.auc:.2f})."
                )
        after = self.errors["after"]
        before = self.errors.get("before", after)
        names = {"calibration_error": "calibration error", "brier_score": "Brier score"}
        for key, name in names.items():
            if after[key] > before[key]:
                yield (
                    f"calibrating made the held-out {name} worse, from {before[key]:.4f} to "
                    f"{after[key]:.4f}. Label more rows, try another --method, or load the scores "
                    "as they are."
                )
