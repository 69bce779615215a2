"""Draws panels, as SVG text."""

import io
import itertools
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, get_args

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noisyrank._policy import Method
from noisyrank_analysis._reports.model import Panel, Series

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_COLOURS = (*_OKABE_ITO, "#888888", "#882255", "#999933", "#332288")
_METHODS = ("noise_resilient", "csv", "sj", "mc", "risk_aware", "clean_fair", "unconstrained")
_FIXED = {name: at for at, name in enumerate(dict.fromkeys([*_METHODS, *get_args(Method)]))}
_FIXED |= {"before": 7, "after": 0}
_MARKERS = "osD^vPXd<>hp"
_STYLE: dict[Any, Any] = {
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "font.family": "sans-serif",
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "noisyrank",
    "text.parse_math": False,  # Names come from users' files.
}


def styles(panels: Sequence[Panel]) -> dict[str, int]:
    """Each label's colour and marker. A method has the same ones in every report."""
    drawn = (s.label for panel in panels for s in panel.series if not (s.guide or s.ring))
    found, others = dict(_FIXED), itertools.count()
    for label in (label for label in dict.fromkeys(drawn) if label not in _FIXED):
        if (method := _FIXED.get(label.partition(",")[0])) is None:
            found[label] = next(others)
        else:  # A variant of a method has its colour, and another marker.
            variants = itertools.count(method + len(_COLOURS), len(_COLOURS))
            found[label] = next(at for at in variants if at not in found.values())
    return found


def draw(
    panels: Sequence[Panel], labels: dict[str, int] | None = None, *, narrow: bool = False
) -> str:
    """Panels with one legend. `labels` are the whole report's `styles`. `narrow` is for a phone."""
    across, down, size = _narrow_layout(panels) if narrow else _layout(len(panels))
    labels = labels or styles(panels)
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser has the fonts.
        figure = Figure(size, layout="constrained")
        legend: dict[str, Any] = {}
        for at, panel in enumerate(panels):
            axes = figure.add_subplot(down, across, at + 1)
            title = textwrap.fill(panel.title, 36) if narrow else panel.title
            axes.set(title=title, xlabel=panel.x_label, ylabel=panel.y_label)
            legend |= {series.label: _plot(axes, series, panel, labels) for series in panel.series}
            axes.set_ylim(panel.y_range)
            if all(isinstance(x, int | float) for series in panel.series for x in series.x):
                axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            else:
                _name_ticks(axes, [str(x) for x in panel.series[0].x], narrow=narrow)
        columns = int(figure.get_figwidth() / 2.4)
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=columns)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _layout(count: int) -> tuple[int, int, tuple[float, float]]:
    """How many panels go across and down, and the figure's size in inches."""
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    if across == 1:
        return across, down, (7.4, 3.2 * down + 1.4)
    return across, down, (max(3.7 * across, 10), 3.2 * down + 0.6)


def _narrow_layout(panels: Sequence[Panel]) -> tuple[int, int, tuple[float, float]]:
    legend_lines = len({series.label for panel in panels for series in panel.series})
    return 1, len(panels), (3.9, 2.9 * len(panels) + 0.22 * legend_lines + 0.3)


def _name_ticks(axes: Axes, names: list[str], *, narrow: bool) -> None:
    crowded = len("".join(names)) > (30 if narrow else 45) or len(names) > 5
    slant: dict[str, Any] = (
        {"rotation": 45 if len(names) > 8 else 25, "ha": "right"} if crowded else {}
    )
    axes.set_xticks(range(len(names)), names, **slant)
    axes.set_xlim(-0.6, len(names) - 0.4)


def _plot(axes: Axes, series: Series, panel: Panel, labels: dict[str, int]) -> Any:
    at, named = labels.get(series.label), any(isinstance(x, str) for x in series.x)
    colour = "#333333" if at is None else _COLOURS[at % len(_COLOURS)]
    x = np.arange(len(series.x), dtype=np.float64) if named else np.array(series.x)
    if series.ring:
        return axes.plot(x, series.y, "o", markersize=15, fillstyle="none", color="black")[0]
    if series.guide and named:
        return axes.hlines(series.y, x - 0.4, x + 0.4, color=colour, linestyle=":")
    if series.guide:
        return axes.plot(x, series.y, color=colour, linestyle=":")[0]
    if named:  # Side by side, so that neither hides the other.
        rivals = [each for each in panel.series if not each.guide]
        x += 0.25 * (rivals.index(series) - (len(rivals) - 1) / 2)
    span = series.y_span and np.abs(np.transpose(series.y_span) - np.array(series.y))
    return axes.errorbar(
        x,
        series.y,
        series.y_error if span is None else span,
        series.x_error,
        color=colour,
        marker=_MARKERS[(at or 0) % len(_MARKERS)],
        linestyle="-" if series.joined else "",
        elinewidth=0.9,
        zorder=100 - (at or 0),
    )[0]
