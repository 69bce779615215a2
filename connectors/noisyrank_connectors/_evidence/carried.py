"""The column in which an export carries the register."""

import time
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec

from noisyrank_connectors._store import Entry, Kind
from noisyrank_connectors._tables import Chunk

REGISTER_COLUMN = "noisyrank_register"
_Name = Annotated[str, msgspec.Meta(pattern="^[^\0]*$")]
_MOST_SECONDS_AHEAD = 24 * 3600


class _Item(msgspec.Struct):
    kind: Kind
    attribute: _Name
    answer: _Name | None
    time: Annotated[int, msgspec.Meta(gt=0)]


class _Cell(msgspec.Struct):
    version: Literal[1]
    is_document: bool
    """False for somebody whom the collection does not hold."""
    entries: list[_Item]


def carrying(entries: Sequence[Entry], *, is_document: bool) -> str:
    """The cell for one key's entries."""
    items = [_Item(each.kind, each.attribute, each.answer, each.time) for each in entries]
    return msgspec.json.encode(_Cell(1, is_document, items)).decode()


def carried(chunk: Chunk, keys: Sequence[str]) -> tuple[list[Entry], set[int]]:
    """The entries, and the rows that hold nothing else."""
    entries, bare = list[Entry](), set[int]()
    latest = 1e6 * (time.time() + _MOST_SECONDS_AHEAD)
    for row, text in enumerate(chunk.texts(REGISTER_COLUMN)):
        if not text or row in chunk.problems:
            continue
        try:
            cell = msgspec.json.decode(text, type=_Cell)
        except msgspec.DecodeError:
            cell = None
        if cell is None or any(item.time > latest for item in cell.entries):
            chunk.problems[row] = f"{REGISTER_COLUMN} is not as `store export` writes it"
            continue
        entries += (
            Entry(i.kind, "", i.attribute, keys[row], i.answer, i.time) for i in cell.entries
        )
        if not cell.is_document:
            bare.add(row)
    return entries, bare
