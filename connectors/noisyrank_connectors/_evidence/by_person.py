"""Turns a table of documents into one of people, for a collection that has a `person_field`.

Each column takes the first value that any of the person's documents gives. But an opt-out on one
document holds for all, and every document's answer is kept, so that `read_labels` can weigh them.
"""

import contextlib
import itertools
import operator
import pickle
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from noisyrank_connectors._evidence.labels import ByDocument, is_true
from noisyrank_connectors._tables import BLANKS, CHUNK_ROWS, Chunk, Line, Table, to_text

DOCUMENTS = "noisyrank_documents"
"""The column in which a person's row lists the ids of their documents."""


class Row(NamedTuple):
    line: Line
    cells: Sequence[Any]
    problem: str = ""


@dataclass(frozen=True)
class Merger:
    person: str
    opt_out: str | None
    declared: Sequence[str]

    def people(self, table: Table) -> Iterator[tuple[str, list[Row]]]:
        """Each person's rows, by line. A row that is known to be bad comes alone.

        The rows may be far more than fit in memory, so they are sorted in a temporary database.
        """
        with contextlib.closing(sqlite3.connect("", check_same_thread=False)) as database:
            database.execute("CREATE TABLE documents (person, line, cells)")
            for chunk in table:
                good = []
                for person, row in self._rows(chunk):
                    if row.problem:
                        yield person, [row]
                    elif person:
                        good.append((ascii(person), row.line, pickle.dumps((person, row))))
                    else:
                        table.left_out[f"rows have no one {self.person}, and are left out"] += 1
                database.executemany("INSERT INTO documents VALUES (?, ?, ?)", good)
            ordered = database.execute("SELECT cells FROM documents ORDER BY person, line")
            pairs = (pickle.loads(cells) for [cells] in ordered)
            for person, own in itertools.groupby(pairs, operator.itemgetter(0)):
                yield person, [row for _, row in own]

    def merged(self, table: Table, rows: Sequence[Row]) -> list[Any]:
        if len(rows) == 1:
            return list(rows[0].cells)
        given = list(map(_given, zip(*(row.cells for row in rows), strict=True)))
        cells = [each[0] for each in given]
        if self.opt_out:
            at = table.position(self.opt_out)
            cells[at] = next(filter(is_true, given[at]), cells[at])
        for at in map(table.position, self.declared):
            cells[at] = ByDocument(given[at]) if len(given[at]) > 1 else cells[at]
        return cells

    def regroup(self, table: Table, id_column: str) -> None:
        """From now on the table has one row for each person."""
        documents, at = table.drained(), table.position(id_column) if id_column in table else None

        def rows() -> Iterator[Row]:
            for _, own in self.people(documents):
                ids = () if at is None else tuple(to_text(row.cells[at]) for row in own)
                yield Row(own[0].line, [*self.merged(documents, own), ids], own[0].problem)

        table.refill([*table.header, DOCUMENTS], _chunks(rows()))
        table.is_by_person = True

    def _rows(self, chunk: Chunk) -> Iterator[tuple[str, Row]]:
        people, cells = chunk.ids(self.person), chunk.cells(self.person)
        for at, row in enumerate(zip(*chunk.columns, strict=True)):
            person = "" if isinstance(cells[at], list | dict) else people[at]
            yield person, Row(chunk.lines[at], row, chunk.problems.get(at, ""))


def _given(cells: Sequence[Any]) -> list[Any]:
    """The distinct cells that are not blank, or else the first."""
    filled = {repr(cell): cell for cell in cells if to_text(cell).casefold() not in BLANKS}
    return list(filled.values()) or [cells[0]]


def _chunks(rows: Iterable[Row]) -> Iterator[tuple[list[Line], list[Any], dict[int, str]]]:
    remaining = iter(rows)
    while part := list(itertools.islice(remaining, CHUNK_ROWS)):
        columns = list(zip(*(row.cells for row in part), strict=True))
        problems = {at: row.problem for at, row in enumerate(part) if row.problem}
        yield [row.line for row in part], columns, problems
