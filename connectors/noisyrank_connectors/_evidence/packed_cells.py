"""The ways in which classifiers and data frames write several numbers into one cell.

Text is matched or parsed as a literal, and never run.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

from noisyrank_connectors._tables import BLANKS, to_text

Unpacked = list[Any] | dict[str, Any] | None
"""Numbers in order, or by their labels. It is empty for a blank, and None if it cannot be read."""

_LONGEST = 10_000
_NUMPY = re.compile(r"(?:np\.|numpy\.)?(?:float\d*|array|tensor)\(([^()]*?)(?:, *dtype=[\w.]+)?\)")
_ENTRY = re.compile(r"""\s*(["'])([^"']*)\1\s*:\s*([^,\s]+)\s*(?:,|$)""")
_QUOTED = re.compile(r"""(["'])(.*?)\1""")
_LABEL_KEYS = ("label", "name", "class", "category", "group")
_SCORE_KEYS = ("score", "probability", "confidence", "prob", "p", "value")


def unpacked(cell: Any) -> Unpacked:
    value = cell if isinstance(cell, list | tuple | Mapping) else _parsed(to_text(cell))
    if isinstance(value, Mapping):
        return {str(key): each for key, each in value.items()}
    if not isinstance(value, list | tuple):
        return None
    if len(value) == 1 and isinstance(value[0], list) and not _pair(value[0]):
        return unpacked(value[0])  # A batch of one.
    if not any(isinstance(entry, list | tuple | Mapping) for entry in value):
        return list(value)
    pairs = [pair for entry in value if (pair := _pair(entry))]
    return dict(pairs) if len(dict(pairs)) == len(value) else None


def listed_labels(cell: Any) -> list[str]:
    """The labels in a cell such as `["female", "male"]`. Empty if it holds anything else."""
    if isinstance(cell, list | tuple):
        is_flat = not any(isinstance(each, list | tuple | Mapping) for each in cell)
        return list(map(to_text, cell)) if is_flat else []
    text = to_text(cell)[:_LONGEST]
    if text.startswith(("[", "(")) and "{" not in text:
        return [match[2] for match in _QUOTED.finditer(text)] or _split(text)
    return _split(text) if re.search("[,;|]", text) else []


def _pair(entry: Any) -> tuple[str, Any] | None:
    """A label and its score, from `{"label": "a", "score": 0.9}` or from `("a", 0.9)`."""
    if isinstance(entry, Mapping):
        fields = {str(key).casefold(): value for key, value in entry.items()}
        labels = [fields[key] for key in _LABEL_KEYS if key in fields]
        scores = [fields[key] for key in _SCORE_KEYS if key in fields]
        return (to_text(labels[0]), scores[0]) if labels and scores else None
    is_pair = isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], str)
    if is_pair and (isinstance(entry, tuple) or not re.fullmatch(r"[\d.eE+-]+", entry[0])):
        return entry[0], entry[1]
    return None


def _parsed(text: str) -> Any:
    if text.casefold() in BLANKS:
        return []
    text = _NUMPY.sub(r"\1", text[:_LONGEST]).strip()
    if text.startswith("{") and text.endswith("}"):
        inside = text[1:-1].strip()
        return None if _ENTRY.sub("", inside) else {m[2]: m[3] for m in _ENTRY.finditer(inside)}
    if text.startswith(("[", "(")) and _QUOTED.search(text):
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return None
    return [part for part in re.split(r"[\s,;|]+", text.strip("[]() ")) if part]


def _split(text: str) -> list[str]:
    return [part.strip() for part in re.split("[,;|]", text.strip("[]() ")) if part.strip()]
