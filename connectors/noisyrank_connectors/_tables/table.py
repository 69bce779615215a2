"""A table, read in chunks of columns."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables.cells import CellError, DecimalMark, to_id, to_number, to_text

CHUNK_ROWS = 8000
MAX_COLUMNS = 2000
_T = TypeVar("_T")
Line = int | str
"""Where a row is: its number, or in an index its id."""


def loosely(name: str) -> str:
    """`Query ID` is `query_id`."""
    return canonical(name).replace(" ", "_")


@dataclass
class Chunk:
    """Some rows. Reading a column notes each bad cell in `problems` and carries on."""

    table: "Table"
    lines: Sequence[Line]
    columns: Sequence[Sequence[Any]] = field(repr=False)
    problems: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, name: str) -> Sequence[Any]:
        return self.columns[self.table.position(name)]

    def texts(self, name: str) -> list[str]:
        return list(map(to_text, self.cells(name)))

    def ids(self, name: str) -> list[str]:
        cells = self.cells(name)
        try:
            joined = "".join(cells)
            if joined.isascii() and not any(sign in joined for sign in "'=+"):
                return list(map(str.strip, cells))
        except TypeError:
            pass
        return self._convert(name, to_id, "")

    def numbers(self, name: str, *, required: bool = False) -> Floats:
        """NaN where a cell is blank or bad."""
        values = self._plain_numbers(name) if self.table.decimal != "," else None
        if values is None:
            mark = self.table.decimal
            values = np.array(self._convert(name, lambda cell: to_number(cell, mark), np.nan))
        if required:
            self.flag(np.isnan(values), f"{name} is blank")
        return values

    def probabilities(self, name: str) -> Floats:
        values = self.numbers(name)
        for row in np.flatnonzero((values < 0) | (values > 1)).tolist():
            problem = f"{name} is {values[row]:g}, but a probability lies between 0 and 1"
            self.problems.setdefault(row, problem)
            values[row] = np.nan
        return values

    def flag(self, rows: Any, problem: str) -> None:
        """Note a problem on each row where the mask `rows` is true."""
        for row in np.flatnonzero(rows).tolist():
            self.problems.setdefault(row, problem)

    def check(self) -> None:
        """Raise the first problem, if there is one."""
        if self.problems:
            row = min(self.problems)
            raise InputError(f"{self.table.place(self.lines[row])}: {self.problems[row]}")

    def _plain_numbers(self, name: str) -> Floats | None:
        """The fast path, for a column that holds only what `float` reads, and blanks."""
        cells, blanks = self.cells(name), 0
        try:
            try:
                parsed = msgspec.convert(cells, list[float], strict=False)  # Quicker than `float`.
                values = np.fromiter(parsed, np.float64, len(parsed))
            except (TypeError, ValueError):
                blanks = cells.count("") + cells.count(None)
                values = np.array([np.nan if c is None or c == "" else float(c) for c in cells])
        except (TypeError, ValueError, OverflowError):
            return None
        return values if len(values) - np.isfinite(values).sum() == blanks else None

    def _convert(self, name: str, convert: Callable[[Any], _T], blank: _T) -> list[_T]:
        values = []
        for row, cell in enumerate(self.cells(name)):
            try:
                values.append(convert(cell))
            except CellError as error:
                self.problems.setdefault(row, f"{name} {error}")
                values.append(blank)
        return values


RawChunk = tuple[Sequence[Line], Sequence[Sequence[Any]], dict[int, str]]
"""Line numbers, columns, and the rows already known to be bad."""


class Table:
    """A header, and chunks that can be read once."""

    def __init__(
        self,
        name: str,
        header: Iterable[Any],
        chunks: Iterable[RawChunk],
        *,
        unit: str = "line",
        decimal: DecimalMark | None = ".",
    ) -> None:
        self.name, self.unit, self.decimal = name, unit, decimal
        self.header = [canonical(to_text(cell)) for cell in header]
        self.fingerprint = ""
        """Equal for equal input, or empty where that cannot be known."""
        self.notes: list[str] = []
        """What the reader had to assume, for the user to see."""
        self._chunks = chunks
        if len(self.header) > MAX_COLUMNS:
            raise InputError(
                f"{name} has {len(self.header):,} columns; the limit is {MAX_COLUMNS:,}"
            )

    def __contains__(self, column: str) -> bool:
        return bool(self._positions(column))

    def __iter__(self) -> Iterator[Chunk]:
        return (Chunk(self, *raw) for raw in self._chunks if raw[0])

    def position(self, column: str) -> int:
        name, found = canonical(column), self._positions(column)
        if len(found) > 1:
            raise InputError(f"{self.name} has more than one column named {name}: rename one")
        if not found:
            near = difflib.get_close_matches(name, self.header, n=1)
            hint = f"Did you mean {near[0]}?" if near else f"It has: {self._named_columns()}"
            raise InputError(f"{self.name} has no column named {name}. {hint}")
        return found[0]

    def place(self, line: Line) -> str:
        return f"{self.name}, {self.unit} {line}"

    def _positions(self, column: str) -> list[int]:
        """The columns of that name, or else those that differ only by spaces for underscores."""
        name, headings = canonical(column), list(enumerate(self.header))
        exact = [at for at, heading in headings if heading == name]
        return exact or [at for at, heading in headings if loosely(heading) == loosely(name)]

    def _named_columns(self) -> str:
        # A file with no header has data here, and that may be probabilities.
        names = [name[:40] for name in self.header[:30] if name[:1].isalpha()]
        return ", ".join(names) or "no header"
