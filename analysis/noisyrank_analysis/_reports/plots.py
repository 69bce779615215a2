"""Draws panels, as SVG text."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noisyrank_analysis._reports.model import Panel, Series

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "osD^vPX*<>h"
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


def draw(panels: Sequence[Panel]) -> str:
    """Up to three across, with one legend. A label looks the same in every panel."""
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = -(-len(panels) // across)
    labels = list(dict.fromkeys(s.label for p in panels for s in p.series if not s.guide))
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser has the fonts.
        height = 3.2 * down + (1.4 if across == 1 else 0.6)
        figure = Figure((max(3.7 * across, 7.4), height), layout="constrained")
        legend: dict[str, Any] = {}
        for at, panel in enumerate(panels):
            axes = figure.add_subplot(down, across, at + 1)
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            legend |= {series.label: _plot(axes, series, labels) for series in panel.series}
            axes.set_ylim(panel.y_range)
            if all(isinstance(x, int | float) for series in panel.series for x in series.x):
                axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            else:
                axes.margins(x=0.3)
        columns = int(figure.get_figwidth() / 2.4)
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=columns)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _plot(axes: Axes, series: Series, labels: list[str]) -> Any:
    if series.guide:
        return axes.plot(series.x, series.y, color="#555555", linestyle=":")[0]
    at = labels.index(series.label)
    return axes.errorbar(
        series.x,
        series.y,
        series.y_error,
        series.x_error,
        color=_COLOURS[at % len(_COLOURS)],
        marker=_MARKERS[at % len(_MARKERS)],
        linestyle="-" if series.joined else "",
        elinewidth=0.7,
        zorder=100 - at,
    )[0]
