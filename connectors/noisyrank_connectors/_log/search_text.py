"""What a user typed, as far as a search's body shows it."""

import json
from collections.abc import Iterator
from typing import Any

_TEXT_QUERIES = (
    *("match", "match_phrase", "match_phrase_prefix", "match_bool_prefix", "multi_match"),
    *("combined_fields", "query_string", "simple_query_string", "neural", "neural_sparse"),
)
_LONGEST = 200


def query_text(body: bytes) -> str:
    """The texts that a body's query matches, or else the start of that query as JSON."""
    try:
        query = json.loads(body or b"{}").get("query", {"match_all": {}})
        text = " ".join(dict.fromkeys(_texts(query))) or json.dumps(query, sort_keys=True)
    except (ValueError, AttributeError, RecursionError):
        return ""
    return " ".join(text.split())[:_LONGEST].encode(errors="replace").decode()


def _texts(part: Any) -> Iterator[str]:
    if isinstance(part, list):
        for each in part:
            yield from _texts(each)
    elif isinstance(part, dict):
        for name, inner in part.items():
            if name in _TEXT_QUERIES and isinstance(inner, dict):
                yield from _matched(inner)
            elif name not in ("filter", "must_not"):
                yield from _texts(inner)


def _matched(clause: dict[str, Any]) -> Iterator[str]:
    """The text is the clause's own `query`, or else it is given under a field's name."""
    for value in [clause["query"]] if "query" in clause else clause.values():
        text = value.get("query", value.get("query_text")) if isinstance(value, dict) else value
        if isinstance(text, str):
            yield text
