"""Fairness and its cost on a user's own queries, and the policy to take."""

from noisyrank_analysis._evaluation.labelling import pick_documents, sample_by_worth
from noisyrank_analysis._evaluation.measurement import QuerySet
from noisyrank_analysis._evaluation.queries import (
    Query,
    Replay,
    from_table,
    search_body,
)
from noisyrank_analysis._evaluation.query_lists import read_queries
from noisyrank_analysis._evaluation.sweep import METHODS, evaluate_queries
from noisyrank_analysis._evaluation.sweep_report import evaluation_report, scorecard_report

__all__ = [
    "METHODS",
    "Query",
    "QuerySet",
    "Replay",
    "evaluate_queries",
    "evaluation_report",
    "from_table",
    "pick_documents",
    "read_queries",
    "sample_by_worth",
    "scorecard_report",
    "search_body",
]
