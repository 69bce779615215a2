"""The analyses as the commands and Python call them."""

from noisyrank_analysis._api.functions import audit, diagnose, evaluate, experiment_report
from noisyrank_analysis._api.result import Result
from noisyrank_analysis._api.steps import audited, check_runs, diagnosed, evaluated, log_between

__all__ = [
    "Result",
    "audit",
    "audited",
    "check_runs",
    "diagnose",
    "diagnosed",
    "evaluate",
    "evaluated",
    "experiment_report",
    "log_between",
]
