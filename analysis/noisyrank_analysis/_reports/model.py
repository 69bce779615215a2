"""A report's content, apart from how it is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from noisyrank._arrays import Floats
from noisyrank.calibration import calibration_error, reliability


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float] | Sequence[str]
    y: Sequence[float]
    y_error: Sequence[float] | None = None
    x_error: Sequence[float] | None = None
    joined: bool = True
    guide: bool = False
    """A dotted line to read the others against, in the colour of any series of its label."""
    y_span: Sequence[tuple[float, float]] | None = None
    """Intervals that need not have `y` in their middle."""
    ring: bool = False
    """Circles a point, to single it out."""


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    panels: Sequence[Panel] = ()
    code: str = ""
    brief: bool = True
    """Whether it belongs in a terminal's summary too."""


@dataclass(frozen=True)
class Report:
    title: str
    lead: str
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    details: Sequence[str] = ()
    """The paragraphs that follow the lead."""


def reliability_panels(
    groups: Sequence[str],
    predictions: Mapping[str, Floats],
    membership: Floats,
    weights: Floats | None = None,
) -> list[Panel]:
    """Calibrated probabilities lie on the diagonal. Of two groups, one tells all."""
    panels = []
    for at, name in enumerate(groups[: 1 if len(groups) == 2 else 12]):
        series = [Series("calibrated", [0, 1], [0, 1], guide=True)]
        for label, predicted in predictions.items():
            means, shares, _ = reliability(predicted[:, at], membership[:, at], counts=weights)
            sizes = reliability(predicted[:, at], membership[:, at])[2]
            errors = 1.96 * (shares * (1 - shares) / sizes) ** 0.5
            series.append(Series(label, means.tolist(), shares.tolist(), errors.tolist()))
        panels.append(Panel(name, "probability", "true share", series))
    return panels


def group_calibration(
    groups: Sequence[str], predicted: Floats, membership: Floats, weights: Floats | None = None
) -> dict[str, dict[str, float]]:
    return {
        name: {
            "mean": float(np.average(predicted[:, at], weights=weights)),
            "share": float(np.average(membership[:, at], weights=weights)),
            "calibration_error": calibration_error(
                predicted[:, [at]], membership[:, [at]], sampling_weights=weights
            ),
        }
        for at, name in enumerate(groups)
    }
