"""A table, read in chunks of columns."""

import contextlib
import copy
import difflib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import msgspec
import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables.cells import (
    SEVERAL_VALUES,
    CellError,
    DecimalMark,
    to_id,
    to_number,
    to_text,
)
from noisyrank_connectors._tables.fields import field_path, unwrapped, values_at
from noisyrank_connectors._tables.options import ReadOptions

CHUNK_ROWS = 8000
MAX_COLUMNS = 2000
_WHOLE, _DIGITS = re.compile(r"^(-?\d+)[.,]0+$"), r"\1"
_T = TypeVar("_T")
Line = int | str
"""Where a row is: its number, or in an index its id."""


def normalized_name(name: str) -> str:
    """`Query ID` is `query_id`."""
    return canonical(name).replace(" ", "_")


@dataclass
class Chunk:
    """Some rows. Reading a column notes each bad cell in `problems` and carries on."""

    table: "Table"
    lines: Sequence[Line]
    columns: Sequence[Sequence[Any]] = field(repr=False)
    problems: dict[int, str] = field(default_factory=dict)
    own_options: ReadOptions | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def options(self) -> ReadOptions:
        return self.own_options or self.table.options

    def under(self, options: ReadOptions) -> "Chunk":
        """The same rows, read under other options. Problems are still noted here."""
        return replace(self, own_options=options)

    def cells(self, name: str) -> Sequence[Any]:
        at = self.table.position(name)
        if name in self.table:
            return self.columns[at]
        inside = field_path(name)[len(field_path(self.table.header[at])) :]
        return [unwrapped(values_at(cell, inside)) for cell in self.columns[at]]

    def has(self, name: str) -> bool:
        """A header shows its columns. Documents show a field only by having it."""
        is_in_header = name in self.table and not self.table.holds_documents
        return is_in_header or any(cell is not None for cell in self.cells(name))

    def texts(self, name: str) -> list[str]:
        cells = self.cells(name)
        if _are_plain(cells, "="):
            return [cell.strip() if "'" not in cell else to_text(cell) for cell in cells]
        cells = list(map(unwrapped, cells))
        for row, cell in enumerate(cells):
            if isinstance(cell, list | dict):
                self.problems.setdefault(row, f"{name} {SEVERAL_VALUES}")
        return list(map(to_text, cells))

    def ids(self, name: str) -> list[str]:
        cells = self.cells(name)
        if self.table.holds_documents:  # No spreadsheet has touched these.
            return [cell if isinstance(cell, str) else to_text(cell) for cell in cells]
        plain = _are_plain(cells, "'=+")
        ids = list(map(str.strip, cells)) if plain else self._convert(name, to_id, "")
        return self._without_decimals(name, ids)

    def _without_decimals(self, name: str, ids: list[str]) -> list[str]:
        """pandas writes whole numbers as 101.0 once their column has had a gap."""
        choice = self.table.options.float_ids
        if choice == "whole":
            return [_WHOLE.sub(_DIGITS, each) for each in ids]
        if choice is None and any(ids) and all(_WHOLE.match(each) for each in ids if each):
            example = next(filter(None, ids))
            raise InputError(
                f"{self.table.name}: {name} is written like {example}, which would match no hit "
                f"whose _id is {_WHOLE.sub(_DIGITS, example)}. Add --float-ids whole to drop the "
                "decimals, or --float-ids keep if the ids really are so"
            )
        return ids

    def numbers(self, name: str, *, required: bool = False) -> Floats:
        """NaN where a cell is blank or bad."""
        values = self._plain_numbers(name) if self.table.decimal != "," else None
        if values is None:
            mark = self.table.decimal
            values = np.array(self._convert(name, lambda cell: to_number(cell, mark), np.nan))
        if required:
            self.flag(np.isnan(values), f"{name} is blank")
        return values

    def of(self, columns: Mapping[str, Sequence[Any]]) -> "Chunk":
        """Other cells for the same rows, such as the parts of a packed column."""
        table = Table(self.table.name, columns, ())
        table.options = self.options
        table.holds_documents = self.table.holds_documents
        return Chunk(table, self.lines, list(columns.values()), self.problems)

    def flag(self, rows: Any, problem: str) -> None:
        """Note a problem on each row where the mask `rows` is true."""
        for row in np.flatnonzero(rows).tolist():
            self.problems.setdefault(row, problem)

    def check(self) -> None:
        """Raise the first problem, if there is one."""
        if self.problems:
            row = min(self.problems)
            problem = f"{self.table.place(self.lines[row])}: {self.problems[row]}"
            raise InputError(".\n".join([problem, *self.table.surveyed()]))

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


def _are_plain(cells: Sequence[Any], signs: str) -> bool:
    """Whether all are ASCII text without those signs, so that trimming them is enough."""
    try:
        joined = "".join(cells)
    except TypeError:
        return False
    return joined.isascii() and not any(sign in joined for sign in signs)


class Survey(Protocol):
    """Gathers one kind of problem, so that an error can list all of them."""

    def read(self, chunk: Chunk) -> Any: ...

    def summary(self) -> str: ...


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
        nested: bool = False,
    ) -> None:
        """`nested` is for formats whose columns may come from any object inside a record."""
        self.nested, self.options = nested, ReadOptions(float_ids="keep")
        self.holds_documents = False
        """Whether each row is a JSON document, which is judged alone, with no guessing."""
        self.is_by_person = False
        """Whether each row stands for all the documents of one person."""
        self.left_out = Counter[str]()
        """How many cells were passed over, by what they were."""
        self.name, self.unit, self.decimal = name, unit, decimal
        self.header = [canonical(to_text(cell)) for cell in header]
        self.fingerprint = ""
        """Equal for equal input, or empty where that cannot be known."""
        self.notes: list[str] = []
        """What the reader had to assume, for the user to see."""
        self.surveys: dict[object, Survey] = {}
        self._chunks = iter(chunks)
        if len(self.header) > MAX_COLUMNS:
            raise InputError(
                f"{name} has {len(self.header):,} columns; the limit is {MAX_COLUMNS:,}"
            )

    def __contains__(self, column: str) -> bool:
        return bool(self._positions(column))

    def __iter__(self) -> Iterator[Chunk]:
        return (Chunk(self, *raw) for raw in self._chunks if raw[0])

    def peek(self) -> Chunk | None:
        """The first chunk, which is still to be read afterwards."""
        if (raw := next((raw for raw in self._chunks if raw[0]), None)) is None:
            return None
        self._chunks = itertools.chain([raw], self._chunks)
        return Chunk(self, raw[0], raw[1], dict(raw[2]))

    def drained(self) -> "Table":
        """A table that takes over the rows, and shares its notes with this one."""
        other = copy.copy(self)
        self._chunks = iter(())
        return other

    def refill(self, header: list[str], chunks: Iterable[RawChunk]) -> None:
        self.header, self._chunks = header, iter(chunks)

    def whole(self, most: int) -> Chunk:
        """All the rows as one chunk, so that how to read them is decided once."""
        lines, columns = list[Line](), [list[Any]() for _ in self.header]
        for chunk in self:
            chunk.check()
            lines += chunk.lines
            for column, cells in zip(columns, chunk.columns, strict=True):
                column += cells
            if len(lines) > most:
                raise InputError(f"{self.name} is over the limit of {most:,} rows")
        if not lines:
            raise InputError(f"{self.name} has a header but no rows")
        return Chunk(self, lines, columns)

    def surveyed(self) -> list[str]:
        """If a survey has found something, the rest of the table is read for it."""
        if any(survey.summary() for survey in self.surveys.values()):
            with contextlib.suppress(InputError):
                for chunk, survey in ((c, s) for c in self for s in self.surveys.values()):
                    survey.read(chunk)
        return list(filter(None, (survey.summary() for survey in self.surveys.values())))

    @contextlib.contextmanager
    def under(self, options: ReadOptions) -> Iterator[None]:
        """Have other options for a while."""
        usual, self.options = self.options, options
        try:
            yield
        finally:
            self.options = usual

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def remarks(self) -> list[str]:
        """The notes, and what was left out. Ask once it has been read."""
        counted = (f"{self.name}: {n:,} {what}." for what, n in self.left_out.items() if n)
        return [*self.notes, *counted]

    def position(self, column: str) -> int:
        """Where formats nest, it may be that of a list of objects which has the field."""
        name, found = canonical(column), self._positions(column)
        if not found and self.nested and "." in name and name.rpartition(".")[0] in self:
            return self.position(name.rpartition(".")[0])
        prefix = f"{name.replace('.', ':')}:"
        if not found and (inner := [each for each in self.header if each.startswith(prefix)]):
            fields = ", ".join(each.replace(":", ".") for each in inner[:10])
            raise InputError(f"{self.name}: {name} is an object, so name one of {fields}")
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
        """The columns of that name. Failing that, a space is an underscore and a dot nests."""
        name, headings = canonical(column), list(enumerate(self.header))
        exact = [at for at, heading in headings if heading == name]
        forms = normalized_name(name), normalized_name(name.replace(".", ":"))
        return exact or [at for at, heading in headings if normalized_name(heading) in forms]

    def _named_columns(self) -> str:
        # A file with no header has data here, and that may be probabilities.
        names = [name[:40] for name in self.header[:30] if name[:1].isalpha()]
        return ", ".join(names) or "no header"
