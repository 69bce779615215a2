"""All of an attribute's probabilities in one cell, as a list or a dictionary."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.shares import Column, complete_shares
from noisyrank_connectors._tables import BLANKS, Chunk, Table, to_text

# The text is matched, never evaluated.
_NUMPY = re.compile(r"(?:np\.|numpy\.)?(?:float\d*|array|tensor)\(([^()]*?)(?:, *dtype=[\w.]+)?\)")
_ENTRY = re.compile(r"""\s*(["'])([^"']*)\1\s*:\s*([^,\s]+)\s*(?:,|$)""")


@dataclass(frozen=True)
class Packed:
    attribute: str
    groups: tuple[str, ...]
    """In the order of a list's entries."""
    column: str

    @property
    def columns(self) -> list[str]:
        return [self.column]

    def was_opened(self, table: Table) -> bool:
        return f"{self.column}:{self.groups[0]}" in table

    def probabilities(self, chunk: Chunk) -> Floats:
        rows, wanted = [], ", ".join(self.groups)
        for row, cell in enumerate(chunk.cells(self.column)):
            if (parts := self._parts(cell, chunk.table.options.label_map)) is None:
                problem = f"{self.column} is not a list or dictionary with a number for {wanted}"
                chunk.problems.setdefault(row, problem)
            rows.append(parts or [None] * len(self.groups))
        parted = (chunk.of(self.column, cells) for cells in zip(*rows, strict=True))
        return complete_shares(
            chunk, self.attribute, [Column.read(part, self.column) for part in parted]
        )

    def _parts(self, cell: Any, spellings: Mapping[str, str]) -> list[Any] | None:
        """Empty for a blank, and None for what cannot be read."""
        value: Any = cell if isinstance(cell, list | tuple | Mapping) else _parsed(to_text(cell))
        if value and not isinstance(value, Mapping) and all(isinstance(v, tuple) for v in value):
            value = dict(value)  # Parquet gives a map as a list of pairs.
        if isinstance(value, Mapping) and value:
            named = {spellings.get(key := canonical(str(k)), key): v for k, v in value.items()}
            return [named[g] for g in self.groups] if named.keys() == set(self.groups) else None
        return list(value) if value is not None and len(value) in (0, len(self.groups)) else None


def _parsed(text: str) -> list[str] | dict[str, str] | None:
    if text.casefold() in BLANKS:
        return []
    text = _NUMPY.sub(r"\1", text[:10_000]).strip()
    if text.startswith("{") and text.endswith("}"):
        inside = text[1:-1].strip()
        return None if _ENTRY.sub("", inside) else {m[2]: m[3] for m in _ENTRY.finditer(inside)}
    return [part for part in re.split(r"[\s,;|]+", text.strip("[]() ")) if part]
