"""Finds out what a search is made of, and whether all of it is known to be safe to split.

`safe_parts` in `rules.json` describes the requests that are, as rules for JSON values:

- `true` allows any value, and `false` only the value false.
- An object allows the keys that it lists, each with a rule. `*` stands for a name of the user's.
- A string names another rule, and the search is then said to have that part.

A rule for a list applies to each element. So `{"query": {"nested": {"inner_hits": {}}}}` has the
parts `body`, `query`, `join` and `inner_hits`. A key that no rule allows gives the part `unknown`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from noisyrank_connectors._wire.rules import RULES

_UNKNOWN = "unknown"


@dataclass(frozen=True)
class Parts:
    names: frozenset[str]

    @classmethod
    def of(cls, params: Mapping[str, str], body: Mapping[str, Any]) -> Self:
        found = set[str]()
        _collect(dict(params), "parameters", found)
        _collect(body, "body", found)
        # A name in the post filter counts too: its score can depend on the query's term statistics.
        if _has_name(body.get("query")) or _has_name(body.get("post_filter")):
            found.add("named_query")
        return cls(frozenset(found))

    def __contains__(self, name: str) -> bool:
        return name in self.names

    @property
    def can_split(self) -> bool:
        return _UNKNOWN not in self and not any(p <= self.names for p in RULES.unsafe_together)

    @property
    def are_costly(self) -> bool:
        return bool(self.names & RULES.costly_parts)

    @property
    def report_scores(self) -> bool:
        return bool(self.names & RULES.parts_with_scores)

    @property
    def need_the_query(self) -> bool:
        return bool(self.names & RULES.parts_that_need_the_query)


def _has_name(query: Any) -> bool:
    """A hit lists the named clauses that it matches."""
    if isinstance(query, dict):
        return "_name" in query or any(map(_has_name, query.values()))
    return isinstance(query, list) and any(map(_has_name, query))


def _collect(value: Any, rule: Any, found: set[str]) -> None:
    if rule is True:
        return
    if isinstance(rule, str):
        found.add(rule)
        _collect(value, RULES.safe_parts[rule], found)
    elif not isinstance(rule, dict):
        if rule is None or not (value is False or value == "false"):
            found.add(_UNKNOWN)
    elif isinstance(value, list):
        for element in value:
            _collect(element, rule, found)
    elif isinstance(value, dict):
        for key, member in value.items():
            _collect(member, rule.get(key, rule.get("*")), found)
