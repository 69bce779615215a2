"""Logged searches, and the attention that they gave each group. The audit and the experiment
report both rest on this."""

from noisyrank_analysis._traffic.attention import AttentionTotals, page_weights
from noisyrank_analysis._traffic.log_reader import SIMULATED, LogReader
from noisyrank_analysis._traffic.policies import logged_policy, logged_targets, own_policy
from noisyrank_analysis._traffic.streaming import prefetched
from noisyrank_analysis._traffic.times import between, parse_moment, parse_time

__all__ = [
    "SIMULATED",
    "AttentionTotals",
    "LogReader",
    "between",
    "logged_policy",
    "logged_targets",
    "own_policy",
    "page_weights",
    "parse_moment",
    "parse_time",
    "prefetched",
]
