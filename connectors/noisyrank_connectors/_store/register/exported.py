"""The column in which an export carries the register."""

import time
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec

from noisyrank_connectors._store.register.entries import Entry, Kind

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


def register_cell(entries: Sequence[Entry], *, is_document: bool) -> str:
    """The entries must be of one key."""
    items = [_Item(each.kind, each.attribute, each.answer, each.time) for each in entries]
    return msgspec.json.encode(_Cell(1, is_document, items)).decode()


def read_register_cell(text: str, key: str) -> tuple[list[Entry], bool]:
    """The entries, with no collection's name, and whether the row is a document too.

    It raises `ValueError` for a cell that `register_cell` did not write.
    """
    cell = msgspec.json.decode(text, type=_Cell)
    if any(item.time > 1e6 * (time.time() + _MOST_SECONDS_AHEAD) for item in cell.entries):
        raise ValueError("no later answer could replace one from the future")
    entries = [Entry(i.kind, "", i.attribute, key, i.answer, i.time) for i in cell.entries]
    return entries, cell.is_document
