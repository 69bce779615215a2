"""What each group got of live traffic, and why one page was as it was, from the log."""

from noisyrank_analysis._audit.explanation import explain_page, explanation_report
from noisyrank_analysis._audit.figures import Audit
from noisyrank_analysis._audit.labelling import improve_from_log, pick_from_log
from noisyrank_analysis._audit.measurement import audit_log
from noisyrank_analysis._audit.report import audit_report
from noisyrank_analysis._audit.sample import LogSample

__all__ = [
    "Audit",
    "LogSample",
    "audit_log",
    "audit_report",
    "explain_page",
    "explanation_report",
    "improve_from_log",
    "pick_from_log",
]
