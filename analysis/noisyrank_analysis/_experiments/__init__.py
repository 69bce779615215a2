"""From an A/B test, in the log or in a table, to a verdict."""

from noisyrank_analysis._experiments.aggregation import SIMULATED
from noisyrank_analysis._experiments.analysis import analyse
from noisyrank_analysis._experiments.analysis_report import experiment_report
from noisyrank_analysis._experiments.attention import AttentionTotals
from noisyrank_analysis._experiments.events import COLUMNS, parse_time
from noisyrank_analysis._experiments.from_log import Scope, analyse_log
from noisyrank_analysis._experiments.log_reader import LogReader
from noisyrank_analysis._experiments.statistics import units_needed
from noisyrank_analysis._experiments.streaming import gc_paused
from noisyrank_analysis._experiments.unit_table import UNIT_COLUMNS, arm_name, read_units

__all__ = [
    "COLUMNS",
    "SIMULATED",
    "UNIT_COLUMNS",
    "AttentionTotals",
    "LogReader",
    "Scope",
    "analyse",
    "analyse_log",
    "arm_name",
    "experiment_report",
    "gc_paused",
    "parse_time",
    "read_units",
    "units_needed",
]
