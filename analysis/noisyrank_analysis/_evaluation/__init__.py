"""Fairness and its cost on a user's own queries, and the policy to take."""

from noisyrank_analysis._evaluation.judged import run_lines
from noisyrank_analysis._evaluation.labelling import (
    Excluded,
    doubt,
    most_worth,
    pick_documents,
    pick_to_improve,
    sample_by_worth,
)
from noisyrank_analysis._evaluation.measurement import QuerySet
from noisyrank_analysis._evaluation.queries import (
    Query,
    from_table,
    make_query,
    with_judgments,
)
from noisyrank_analysis._evaluation.query_lists import read_queries
from noisyrank_analysis._evaluation.query_names import query_name
from noisyrank_analysis._evaluation.replay import Replay, policy_named_by, search_body
from noisyrank_analysis._evaluation.sweep import METHODS, Evaluation, Sweep
from noisyrank_analysis._evaluation.sweep_report import evaluation_report, scorecard_report

__all__ = [
    "METHODS",
    "Evaluation",
    "Excluded",
    "Query",
    "QuerySet",
    "Replay",
    "Sweep",
    "doubt",
    "evaluation_report",
    "from_table",
    "make_query",
    "most_worth",
    "pick_documents",
    "pick_to_improve",
    "policy_named_by",
    "query_name",
    "read_queries",
    "run_lines",
    "sample_by_worth",
    "scorecard_report",
    "search_body",
    "with_judgments",
]
