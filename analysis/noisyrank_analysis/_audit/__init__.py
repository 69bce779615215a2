"""What each group got of live traffic, from the sampled log."""

from noisyrank_analysis._audit.labelling import improve_from_log, pick_from_log
from noisyrank_analysis._audit.measurement import audit_log
from noisyrank_analysis._audit.report import audit_report
from noisyrank_analysis._audit.sample import LogSample, parse_moment

__all__ = [
    "LogSample",
    "audit_log",
    "audit_report",
    "improve_from_log",
    "parse_moment",
    "pick_from_log",
]
