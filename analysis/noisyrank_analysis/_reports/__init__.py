"""Reports: `model` says what is in one. Plots and pages need the extra [reports]."""

from noisyrank_analysis._reports.drawing import as_html, as_svg, check_can_draw
from noisyrank_analysis._reports.model import (
    Panel,
    Report,
    Section,
    Series,
    group_calibration,
    reliability_panels,
)

__all__ = [
    "Panel",
    "Report",
    "Section",
    "Series",
    "as_html",
    "as_svg",
    "check_can_draw",
    "group_calibration",
    "reliability_panels",
]
