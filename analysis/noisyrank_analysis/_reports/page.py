"""A report as one HTML file that needs nothing else, and can run nothing."""

import base64
import functools
from collections.abc import Sequence
from importlib.resources import files

import jinja2

from noisyrank_analysis._reports.model import Panel, Report
from noisyrank_analysis._reports.plots import draw, styles


def render(report: Report) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = (files("noisyrank_analysis._reports") / "page.html").read_text("utf-8")
    labels = styles([panel for section in report.sections for panel in section.panels])
    image = functools.partial(_image, labels)
    return environment.from_string(template).render(report=report, image=image)


def _image(labels: dict[str, int], panels: Sequence[Panel], *, narrow: bool) -> str:
    drawn = draw(panels, labels, narrow=narrow)
    printable = "".join(c for c in drawn if c.isprintable() or c == "\n")
    return "data:image/svg+xml;base64," + base64.b64encode(printable.encode()).decode()
