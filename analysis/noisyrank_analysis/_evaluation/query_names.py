"""What a report calls a query that was given as JSON."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

_LONGEST = 100
_TEXTS = ("query", "query_text", "value")
_BY_FIELD = ("match", "term", "prefix", "wildcard", "fuzzy", "regexp", "range", "neural")
"""The clauses whose names start so map a field to what is wanted of it."""


def query_name(text: str) -> str:
    """A text as it is. Of a search's body, what it asks for: `summary: nurse, city: Oslo`."""
    if text.startswith("{"):
        with contextlib.suppress(ValueError, RecursionError):
            body = json.loads(text)
            asked = [body.get("query", body), body.get("post_filter")]
            text = ", ".join(dict.fromkeys(_conditions(asked))) or text
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def _conditions(part: Any) -> Iterator[str]:
    if isinstance(part, list):
        for each in part:
            yield from _conditions(each)
    elif isinstance(part, dict):
        for name, inner in part.items():
            yield from _clause(name, inner)


def _clause(name: str, inner: Any) -> Iterator[str]:
    if name in _TEXTS and isinstance(inner, str):
        yield inner
    elif name == "must_not":
        yield from (f"not {each}" for each in _conditions(inner))
    elif name.startswith(_BY_FIELD) and isinstance(inner, dict):
        yield from (f"{key}: {_wanted(value)}" for key, value in inner.items() if key != "boost")
    else:
        yield from _conditions(inner)


def _wanted(value: Any) -> str:
    if isinstance(value, list):
        return " or ".join(map(str, value))
    if not isinstance(value, dict):
        return str(value)
    texts = [str(value[name]) for name in _TEXTS if name in value]
    return " ".join(texts or [f"{name} {limit}" for name, limit in value.items()])
