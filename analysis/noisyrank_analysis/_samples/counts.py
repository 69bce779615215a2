"""How often a query was searched, as analytics tools write it."""

import re

from noisyrank_connectors._tables import Chunk

_COUNT = re.compile(r"(\d{1,3}(?:[,.' \u00a0\u202f\u2019]\d{3}){1,4}|\d{1,15})(?:[.,]0{1,2})?")
"""A count is whole, so a mark before three digits separates thousands in any locale."""


def is_count(cell: object) -> bool:
    return _COUNT.fullmatch(str(cell).strip()) is not None


def read_counts(chunk: Chunk, column: str) -> list[float]:
    found = [_COUNT.fullmatch(text) for text in chunk.texts(column)]
    chunk.flag([match is None for match in found], f"{column} must be a whole number, 0 or more")
    return [float(re.sub(r"\D", "", match[1])) if match else 0.0 for match in found]
