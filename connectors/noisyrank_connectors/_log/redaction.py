"""Takes erased people out of the log's records. A hit keeps its place, so reports still add up."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from noisyrank_connectors._log.records import ERASED, logged_name

Record = dict[str, Any]
KEY_LISTS = ("noisyrank_original_keys", "noisyrank_shadow_keys", "noisyrank_window_keys")
"""Our attributes that list documents, each by its `_id` or as `index/_id`."""
_TEXTS = ("query", "user_query")
_QUOTED = re.compile(r'(?<=")((?:[^"\\]|\\.)+)(?="\s*(?:[,\]}]|$))')
_WORD = re.compile(r"""[^\s"',:()\[\]{}\\]+""")
_SHORTEST_WORD, _SHORTEST_NUMBER = 3, 6
"""A shorter id is looked for only as a whole value. Inside a text it may be a size or a year."""


def ids_in(record: Record) -> Iterator[str]:
    """Everything in a search or an event that could be a document's id."""
    yield from record.get("query_response_hit_ids") or ()
    for keys in _key_lists(record):
        yield from filter(None, keys)
        if _is_keyed(record):
            yield from (key.partition("/")[2] for key in keys if key)
    for text in filter(None, map(record.get, _TEXTS)):
        yield text
        yield from _QUOTED.findall(text)
        yield from filter(_is_telling, _WORD.findall(text))
    if (target := _object_id(record)) is not None:
        yield target


def units_in(record: Record) -> set[str]:
    named = record.get("client_id"), (record.get("query_attributes") or {}).get("noisyrank_unit")
    return {logged_name(str(name)) for name in named if name not in (None, "")}


def redact(record: Record, ids: Collection[str]) -> bool:
    """Change the record in place, and return whether it named any of the ids."""
    changed = False
    is_keyed = _is_keyed(record)
    for keys in (record.get("query_response_hit_ids") or [], *_key_lists(record)):
        for at, key in enumerate(keys):
            if key in ids or (is_keyed and key and key.partition("/")[2] in ids):
                keys[at], changed = ERASED, True
    for name in _TEXTS:
        if record.get(name) and (text := _without(record[name], ids)) != record[name]:
            record[name], changed = text, True
    if _object_id(record) in ids:  # UBI lets a site describe the object there, too.
        record["event_attributes"]["object"], changed = {"object_id": ERASED}, True
    return changed


def _without(text: str, ids: Collection[str]) -> str:
    if text in ids:
        return ERASED
    text = _QUOTED.sub(lambda value: ERASED if value[0] in ids else value[0], text)
    return _WORD.sub(
        lambda word: ERASED if word[0] in ids and _is_telling(word[0]) else word[0], text
    )


def _is_telling(word: str) -> bool:
    return len(word) >= (_SHORTEST_NUMBER if word.isdigit() else _SHORTEST_WORD)


def _key_lists(record: Record) -> list[list[str]]:
    ours = record.get("query_attributes") or {}
    return [ours[name] for name in KEY_LISTS if isinstance(ours.get(name), list)]


def _is_keyed(record: Record) -> bool:
    return "noisyrank_hit_indices" in (record.get("query_attributes") or {})


def _object_id(record: Record) -> str | None:
    target = ((record.get("event_attributes") or {}).get("object") or {}).get("object_id")
    return None if target is None else str(target)
