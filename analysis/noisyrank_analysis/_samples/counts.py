"""How often a query was searched, as analytics tools write it."""

import re

from noisyrank_connectors._tables import Chunk

COUNT = "count"
_WHOLE = re.compile(r"(\d{1,3}(?:[,.' \u00a0\u202f\u2019]\d{3}){1,4}|\d{1,15})(?:[.,]0{1,2})?")
"""A count is whole, so a mark before three digits separates thousands in any locale."""
_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+?\d{1,2}")


def is_count(cell: object) -> bool:
    return _count(str(cell).strip()) is not None


def read_counts(chunk: Chunk, column: str) -> list[float]:
    counts = list(map(_count, chunk.texts(column)))
    chunk.flag([count is None for count in counts], f"{column} must be a whole number, 0 or more")
    return [count or 0.0 for count in counts]


def _count(text: str) -> float | None:
    if _EXPONENT.fullmatch(text):
        return float(text.replace(",", "."))
    return float(re.sub(r"\D", "", found[1])) if (found := _WHOLE.fullmatch(text)) else None
