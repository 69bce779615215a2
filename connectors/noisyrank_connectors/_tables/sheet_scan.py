"""A quick look inside an xlsx file, for what its reader hides: how far it reaches, and errors."""

import functools
import re
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree import ElementTree

from noisyrank_connectors._tables.cells import ErrorValue

_FILLED = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)><[^/]')
_ERROR = re.compile(rb'<(?:\w+:)?c\b([^>]*\bt="e"[^>]*)(?<!/)>.{0,9000}?v>(#[^<]{1,20})<', re.S)
_PLACE = re.compile(rb'\br="([A-Z]{1,3})(\d{1,9})"')


@dataclass
class SheetScan:
    rows: int = 0
    last_column: bytes = b"A"
    filled: int = 0
    errors: list[tuple[bytes, int, str]] = field(default_factory=list)

    @property
    def span(self) -> int:
        return self.rows * _number(self.last_column)

    @property
    def corner(self) -> str:
        return f"{self.last_column.decode()}{self.rows}"

    def mark_errors(self, rows: list[Any]) -> None:
        """Mark the cells with errors. The reader gives them as blanks, which would mean unknown."""
        for column, row, text in self.errors:
            if row <= len(rows) and (at := _number(column) - 1) < len(rows[row - 1]):
                rows[row - 1][at] = ErrorValue(text, f"{column.decode()}{row}")

    def add(self, block: bytes) -> None:
        if cells := _FILLED.findall(block):
            columns, rows = zip(*cells, strict=True)
            self.last_column = max({self.last_column, *columns}, key=_number)
            self.rows, self.filled = max(self.rows, *map(int, set(rows))), self.filled + len(cells)
        for attributes, text in _ERROR.findall(block) if b't="e"' in block else ():
            if place := _PLACE.search(attributes):
                self.errors.append((place[1], int(place[2]), text.decode(errors="replace")))


def scan_sheets(stream: IO[bytes], titles: Collection[str]) -> dict[str, SheetScan]:
    """Each of these sheets, or none if the workbook is of another format."""
    if not zipfile.is_zipfile(stream):
        return {}
    found = {}
    with zipfile.ZipFile(stream) as archive:
        for title, path in _sheets(archive):
            if title in titles and path in archive.namelist():
                found[title] = SheetScan()
                with archive.open(path) as sheet:
                    for block in _whole_rows(sheet):
                        found[title].add(block)
    return found


def _sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    parts = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if set(parts) <= set(archive.namelist()):
        book, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
        paths = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in book.iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            path = paths.get(link, "")
            yield sheet.get("name", ""), path[1:] if path.startswith("/") else f"xl/{path}"


def _whole_rows(sheet: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while block := sheet.read(2**20):
        whole, end, rest = (rest[-(2**22) :] + block).rpartition(b"row>")
        yield whole + end


@functools.cache
def _number(column: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, column, 0)
