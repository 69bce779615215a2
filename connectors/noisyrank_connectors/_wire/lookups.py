"""Tells a query that only looks up exact values, such as ids, from one that searches."""

from collections.abc import Mapping
from typing import Any

_OPTIONS = {"boost", "_name", "value_type"}
_CLAUSES = "must", "filter", "should"
SEARCHES = ""
"""Stands for any clause that is no look-up."""


def looked_up_fields(body: Mapping[str, Any]) -> frozenset[str]:
    """The fields of the `ids`, `term` and `terms` clauses by which a search finds its hits."""
    return frozenset(_fields([body.get("query"), body.get("post_filter")]))


def _fields(query: Any) -> set[str]:
    if isinstance(query, list):
        return set().union(*map(_fields, query))
    if query is None:
        return set()
    if not isinstance(query, dict) or len(query) != 1:
        return {SEARCHES}
    [(kind, clause)] = query.items()
    if kind == "match_all":
        return set()
    if kind == "ids":
        return {"_id"}
    if kind in ("term", "terms") and isinstance(clause, dict):
        return set(clause) - _OPTIONS
    if kind in ("bool", "constant_score") and isinstance(clause, dict):
        return _fields([clause.get(name) for name in _CLAUSES])
    return {SEARCHES}
