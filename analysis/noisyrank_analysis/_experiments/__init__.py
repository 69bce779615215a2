"""From an A/B test, in the log or in a table, to a verdict."""

from noisyrank_analysis._experiments.analysis import Analysis, analyse
from noisyrank_analysis._experiments.analysis_report import experiment_report
from noisyrank_analysis._experiments.events import COLUMNS
from noisyrank_analysis._experiments.from_log import Scope, analyse_log
from noisyrank_analysis._experiments.statistics import units_needed
from noisyrank_analysis._experiments.unit_table import (
    UNIT_COLUMNS,
    arm_name,
    checked_split,
    read_units,
)

__all__ = [
    "COLUMNS",
    "UNIT_COLUMNS",
    "Analysis",
    "Scope",
    "analyse",
    "analyse_log",
    "arm_name",
    "checked_split",
    "experiment_report",
    "read_units",
    "units_needed",
]
