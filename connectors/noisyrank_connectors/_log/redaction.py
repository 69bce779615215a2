"""Takes erased people out of the log's records. A hit keeps its place, so reports still add up."""

import json
import re
from collections.abc import Callable, Iterator, Set
from typing import Any

from noisyrank_connectors._log.records import ERASED, logged_name

Record = dict[str, Any]
_PEOPLE = "noisyrank_hit_people"
KEY_LISTS = (
    *(f"noisyrank_{each}_keys" for each in ("original", "shadow", "window", "match")),
    _PEOPLE,
)
"""Our attributes that list documents, each by its `_id`, as `index/_id` or by its person."""
UNIT_FIELDS = ("client_id", "user_id")
_TEXTS = ("query", "user_query")
_TOKEN = re.compile(
    r"""
    (?P<quoted> "(?:[^"\\]|\\.)*" ) (?P<is_key> \s*: )?
    | (?P<word> (?:[^\s"',:()\[\]{}\\] | \\.)+ )
    """,
    re.VERBOSE,
)
_ESCAPE = re.compile(r"\\(.)")
_ID_FIELD = re.compile(r'"object_id_field"\s*:\s*"([^"]+)"')
_SHORTEST_WORD, _SHORTEST_NUMBER = 3, 6
"""A shorter id is looked for only as a whole value. Inside a text it may be a size or a year."""


def ids_in(record: Record, id_fields: Set[str] = frozenset()) -> set[str]:
    """Everything in a search or an event that could be a document's id.

    `id_fields` are those that are known to equal `_id`.
    """
    found = {*_unmistakable(record, _hit_ids(record, id_fields)), *_objects(record, id_fields)}
    for keys in _key_lists(record):
        found.update(keys)
        if _is_keyed(record):
            found.update(key.partition("/")[2] for key in keys if key)
    for name in _TEXTS:
        if isinstance(text := record.get(name), str):
            _without(text, found.add)
    return found - {None, ""}


def units_in(record: Record) -> set[str]:
    named = *map(record.get, UNIT_FIELDS), _attributes(record).get("noisyrank_unit")
    return {logged_name(str(name)) for name in named if name not in (None, "")}


def documents_of(record: Record, people: Set[str]) -> set[str]:
    """The hits of a search that are of those people."""
    hits, owners = record.get("query_response_hit_ids"), _attributes(record).get(_PEOPLE)
    if not (isinstance(hits, list) and isinstance(owners, list)):
        return set()
    return {hit for hit, owner in zip(hits, owners, strict=False) if owner in people} - {ERASED}


def redact(
    record: Record,
    ids: Set[str],
    id_fields: Set[str] = frozenset(),
    documents: Set[str] = frozenset(),
) -> set[str]:
    """Change the record in place, and return those of the ids that it named.

    `documents` are theirs too, but are known not to be people's own ids.
    """
    named, hits = ids_in(record, id_fields) & ids, _hit_ids(record, id_fields)
    found = {name for name in (*hits, *_objects(record, id_fields)) if name in documents}
    if not (named or found):
        return named
    by_id = named.intersection(_unmistakable(record, hits))
    if shown := {*by_id, *found, *documents_of(record, named)}.intersection(hits):
        hits = record["query_response_hit_ids"]
        hits[:] = (ERASED if hit in shown else hit for hit in hits)
    for keys in _key_lists(record):
        for at, key in enumerate(keys):
            if key in named or (key and _is_keyed(record) and key.partition("/")[2] in named):
                keys[at] = ERASED
    for name in _TEXTS:
        if isinstance(text := record.get(name), str):
            record[name] = _without(text, named.__contains__)
    if own := (named | found).intersection(_objects(record, id_fields)):
        # A site may describe the object there, too. And it may have mapped the id as a number.
        is_number = (
            str(_object(record).get("object_id")).lstrip("-").isdigit() or min(own).isdigit()
        )
        record["event_attributes"]["object"] = {"object_id": None if is_number else ERASED}
    return named | found


def doubtful_hits(record: Record, id_fields: Set[str]) -> set[str]:
    """Numbers that UBI's plugin took from some other field, which may or may not equal `_id`."""
    if _is_ours(record) or _named_id_field(record) in (None, *id_fields):
        return set()
    return set(filter(_is_number, record.get("query_response_hit_ids") or ()))


def _hit_ids(record: Record, id_fields: Set[str]) -> list[str]:
    """Unless it is told a field, UBI's own plugin logs Lucene's numbers for the hits."""
    hits = record.get("query_response_hit_ids")
    if not isinstance(hits, list):
        return []
    if _is_ours(record) or _named_id_field(record) in id_fields:
        return hits
    return [hit for hit in hits if not _is_number(hit)]


def _unmistakable(record: Record, hits: list[str]) -> list[str]:
    """Where hits have people, the number of a document may also be that of another person."""
    return [h for h in hits if not _is_number(h)] if _PEOPLE in _attributes(record) else hits


def _objects(record: Record, id_fields: Set[str]) -> Iterator[str]:
    """UBI has `internal_id` for the `_id`, where `object_id` is some other field."""
    target = _object(record)
    is_other_field = target.get("object_id_field") not in (None, "", "_id", *id_fields)
    if (internal := target.get("internal_id")) is not None:
        yield str(internal)
    if target.get("object_id") is not None and not (is_other_field and internal is not None):
        yield str(target["object_id"])


def _without(text: str, is_erased: Callable[[str], object]) -> str:
    """A text, or JSON that may be cut short, with each id that it names replaced."""
    if is_erased(text):
        return ERASED
    names_ids = "_id:" in text

    def replaced(token: re.Match[str]) -> str:
        if token["word"]:
            word = _ESCAPE.sub(r"\1", token["word"])
            return ERASED if (names_ids or _is_telling(word)) and is_erased(word) else token[0]
        if token["is_key"]:
            return token[0]
        inner = _unquoted(token[0])
        left = _without(inner, is_erased)
        return token[0] if left == inner else json.dumps(left)

    return _TOKEN.sub(replaced, text)


def _unquoted(quoted: str) -> str:
    try:
        return str(json.loads(quoted)) if "\\" in quoted else quoted[1:-1]
    except ValueError:  # It has the escapes of a query string.
        return _ESCAPE.sub(r"\1", quoted[1:-1])


def _is_telling(word: str) -> bool:
    return len(word) >= (_SHORTEST_NUMBER if word.isdigit() else _SHORTEST_WORD)


def _is_number(hit: object) -> bool:
    return str(hit).isdigit()


def _is_ours(record: Record) -> bool:
    return any(name.startswith("noisyrank_") for name in _attributes(record))


def _named_id_field(record: Record) -> str | None:
    found = _ID_FIELD.search(str(record.get("query")))
    return found and found[1]


def _key_lists(record: Record) -> list[list[str]]:
    ours = _attributes(record)
    return [ours[name] for name in KEY_LISTS if isinstance(ours.get(name), list)]


def _is_keyed(record: Record) -> bool:
    return "noisyrank_hit_indices" in _attributes(record)


def _attributes(record: Record) -> Record:
    return _inside(record, "query_attributes")


def _object(record: Record) -> Record:
    return _inside(_inside(record, "event_attributes"), "object")


def _inside(record: Record, name: str) -> Record:
    """Others write to these indices too, so a field can hold anything."""
    value = record.get(name)
    return value if isinstance(value, dict) else {}
