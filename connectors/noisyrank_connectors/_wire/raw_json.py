"""JSON that is opened one level at a time.

A value is either parsed already or still raw bytes. Whatever is not opened is written back byte
for byte, so decimals, long integers and key order in users' documents cannot change.
"""

from typing import Any

import msgspec

_MEMBERS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_ELEMENTS = msgspec.json.Decoder(list[msgspec.Raw])
RAW = (msgspec.Raw, bytes)

UNREADABLE = (ValueError, TypeError, KeyError, RecursionError)
"""What opening a value of the wrong shape raises."""

encode = msgspec.json.Encoder().encode


def members(value: Any) -> dict[str, Any]:
    """A copy of an object's members."""
    return _MEMBERS.decode(value) if isinstance(value, RAW) else {**value}


def elements(value: Any) -> list[Any]:
    """A copy of an array's elements."""
    return _ELEMENTS.decode(value) if isinstance(value, RAW) else list(value)


def parsed(value: Any) -> Any:
    return msgspec.json.decode(value) if isinstance(value, RAW) else value


def with_member(document: dict[str, Any], parent: str, key: str, value: Any) -> dict[str, Any]:
    """`document`, with `value` at `parent.key` beside whatever else is in `parent`."""
    return document | {parent: members(document.get(parent, {})) | {key: value}}
