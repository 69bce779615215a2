"""Plots and pages, which load their libraries on first use."""

from collections.abc import Sequence

from noisyrank_analysis._reports.model import Panel, Report
from noisyrank_connectors._base import import_extra


def check_can_draw(purpose: str) -> None:
    """Name the missing extra before the work, not after it."""
    import_extra("noisyrank_analysis._reports.page", "reports", purpose)


def as_svg(panels: Sequence[Panel]) -> str:
    from noisyrank_analysis._reports.plots import draw

    return draw(panels)


def as_html(report: Report) -> str:
    from noisyrank_analysis._reports.page import render

    return render(report)
