"""Our plots, as SVG text."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noisyrank._arrays import Floats
from noisyrank.calibration import reliability

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "font.size": 10,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "noisyrank",
    "text.parse_math": False,  # Names come from users' files.
}


def panels(count: int, *, across: int = 3, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    across = min(across, count)
    down = -(-count // across)
    figure = Figure((max(3.6 * across, 6.4), height * down + 0.4), layout="constrained")
    return figure, [figure.add_subplot(down, across, at + 1) for at in range(count)]


def svg(figure: Figure) -> str:
    """The figure, with one legend for all its panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = min(len(entries), int(figure.get_figwidth() / 2))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


@mpl.rc_context(STYLE)
def reliability_plot(
    groups: Sequence[str], predictions: Mapping[str, Floats], membership: Floats
) -> str:
    """Calibrated probabilities lie on the diagonal. Of two groups, one tells all."""
    shown = groups[: 1 if len(groups) == 2 else 12]
    figure, every = panels(len(shown))
    for group, (name, axes) in enumerate(zip(shown, every, strict=True)):
        axes.plot([0, 1], [0, 1], color="#999999", linestyle=":")
        for colour, (label, predicted) in zip(COLOURS, predictions.items(), strict=False):
            means, shares, sizes = reliability(predicted[:, group], membership[:, group])
            errors = 1.96 * (shares * (1 - shares) / sizes) ** 0.5
            axes.errorbar(means, shares, errors, marker="o", color=colour, label=label)
        axes.set(title=name, xlabel="probability", ylabel="true share", ylim=(-0.03, 1.03))
    return svg(figure)
