"""All of an attribute's probabilities in one cell, as a list or a dictionary."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from noisyrank import InputError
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
    """In the order of a list's entries. A dictionary names its own, so this may be empty."""
    column: str

    @property
    def columns(self) -> list[str]:
        return [self.column]

    @property
    def parts(self) -> dict[str, str]:
        """Each group's column, as a format that nests would name it."""
        return {group: f"{self.column}:{group}" for group in self.groups}

    def was_opened(self, table: Table) -> bool:
        return f"{self.column}:{self.groups[0]}" in table

    def named_by(self, table: Table) -> "Packed":
        """If no groups were given, take them from the keys of the first dictionary."""
        if self.groups:
            return self
        prefix = f"{canonical(self.column)}:"
        names = [name.removeprefix(prefix) for name in table.header if name.startswith(prefix)]
        if not names and (chunk := table.peek()):
            values = (_value(cell) for cell in chunk.cells(self.column))
            first = next((value for value in values if value), None)
            keys = map(canonical, map(str, first)) if isinstance(first, Mapping) else ()
            names = [table.options.label_map.get(key, key) for key in keys]
        if len(set(names)) < max(len(names), 2):
            raise InputError(
                f"{table.name}: {self.column} does not begin with a dictionary, so it needs its "
                f"groups: --groups {self.attribute}=A,B"
            )
        return replace(self, groups=tuple(names))

    def unpacked(self, chunk: Chunk) -> Chunk:
        """The same rows, with a column for each of `parts`."""
        if self.was_opened(chunk.table):
            return chunk
        rows, wanted = [], ", ".join(self.groups)
        for row, cell in enumerate(chunk.cells(self.column)):
            if (parts := self._parts(cell, chunk.table.options.label_map)) is None:
                problem = f"{self.column} is not a list or dictionary with a number for {wanted}"
                chunk.problems.setdefault(row, problem)
            rows.append(parts or [None] * len(self.groups))
        return chunk.of(dict(zip(self.parts.values(), zip(*rows, strict=True), strict=True)))

    def probabilities(self, chunk: Chunk) -> Floats:
        parted = self.unpacked(chunk)
        columns = [Column.read(parted, name) for name in self.parts.values()]
        return complete_shares(chunk, self.attribute, columns)

    def _parts(self, cell: Any, spellings: Mapping[str, str]) -> list[Any] | None:
        """Empty for a blank, and None for what cannot be read."""
        value = _value(cell)
        if isinstance(value, Mapping) and value:
            named = {spellings.get(key := canonical(str(k)), key): v for k, v in value.items()}
            return [named[g] for g in self.groups] if named.keys() == set(self.groups) else None
        return list(value) if value is not None and len(value) in (0, len(self.groups)) else None


def _value(cell: Any) -> Any:
    value: Any = cell if isinstance(cell, list | tuple | Mapping) else _parsed(to_text(cell))
    if value and not isinstance(value, Mapping) and all(isinstance(v, tuple) for v in value):
        return dict(value)  # Parquet gives a map as a list of pairs.
    return value


def _parsed(text: str) -> list[str] | dict[str, str] | None:
    if text.casefold() in BLANKS:
        return []
    text = _NUMPY.sub(r"\1", text[:10_000]).strip()
    if text.startswith("{") and text.endswith("}"):
        inside = text[1:-1].strip()
        return None if _ENTRY.sub("", inside) else {m[2]: m[3] for m in _ENTRY.finditer(inside)}
    return [part for part in re.split(r"[\s,;|]+", text.strip("[]() ")) if part]
