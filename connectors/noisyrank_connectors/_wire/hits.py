"""A search response, opened just far enough to read its hits and move them whole."""

import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import msgspec

from noisyrank_connectors._wire.parts import Parts
from noisyrank_connectors._wire.raw_json import RAW, elements, encode, members, parsed
from noisyrank_connectors._wire.rules import RULES

_T = TypeVar("_T")
_NAMES = {"id": "_id", "score": "_score", "index": "_index", "version": "_seq_no"}


class Hit(msgspec.Struct, rename=_NAMES, gc=False):
    """The part of a hit that the stage reads."""

    id: str | None = None
    score: float | str | None = None
    """OpenSearch writes a score that is not finite as a string."""
    index: str | None = None
    sort: list[Any] | None = None
    version: int | None = None

    def key(self, with_index: bool) -> str:
        """Return its key in the store, or an empty string if the hit has no id."""
        if not with_index:
            return self.id or ""
        return f"{self.index}/{self.id}" if self.index and self.id else ""

    def value(self, field: str) -> Any:
        """The one value that a field has. Only the hits of a first phase carry fields."""
        return None


class _Keyed(Hit, gc=False):
    fields: dict[str, list[Any]] = {}

    def value(self, field: str) -> Any:
        values = self.fields.get(field, ())
        return values[0] if len(values) == 1 else None


class _Shards(msgspec.Struct):
    total: int = 0
    successful: int = 0
    failed: int = 0

    @property
    def complete(self) -> bool:
        """An unassigned shard counts as neither successful nor failed."""
        return not self.failed and self.successful >= self.total


def document_keys(hits: Sequence[Hit], with_index: bool) -> list[str] | None:
    """Return the hits' keys in the store, or None if some hit has no id."""
    keys = [hit.key(True) if with_index else hit.id or "" for hit in hits]
    return keys if all(keys) else None


def is_complete(response: dict[str, Any]) -> bool:
    """Whether every shard answered, and in time."""
    late = parsed(response.get("timed_out", False))
    return not late and _read(response.get("_shards", {}), _Shards).complete


class Hits:
    def __init__(self, response: Any, *, keys_only: bool = False, id_field: str | None = None):
        """`keys_only` is for a first phase, whose hits may carry `id_field` in place of `_id`."""
        self.response = members(response)
        self._section = members(self.response.get("hits", {}))
        self._listed = self._section.get("hits", [])
        self.hit_keys: Sequence[Hit] = _read(self._listed, list[_Keyed] if keys_only else list[Hit])
        if id_field:
            for hit in self.hit_keys:
                hit.id = None if (value := hit.value(id_field)) is None else str(value)

    @property
    def total(self) -> int | None:
        """How many documents match at the least, if the response says."""
        total = parsed(self._section.get("total"))
        count = total.get("value") if isinstance(total, dict) else total
        return count if isinstance(count, int) else None

    @functools.cached_property
    def whole(self) -> list[Any]:
        return elements(self._listed)

    def after(self, cursor: list[Any]) -> int | None:
        """The place that follows a `search_after` cursor, if that is among these hits."""
        sorts = [hit.sort or [None] for hit in self.hit_keys]
        if cursor in sorts:
            return len(sorts) - sorts[::-1].index(cursor)
        # The cursor's hit has been deleted. Resuming at its score may repeat a hit, but loses none.
        try:
            if sorts and sorts[-1][0] < cursor[0]:
                return sum(each[0] > cursor[0] for each in sorts)
        except (TypeError, IndexError):
            pass
        return None

    def max_score_from(self, place: int, *, tracked: bool) -> None:
        """Set `max_score` as it would be after a cursor, in a window without `track_scores`.

        OpenSearch 3 gives the best score after the cursor. OpenSearch 2 gives none, as its window
        shows, or with `track_scores` the best of all.
        """
        if parsed(self._section.get("max_score")) is not None:
            self._section["max_score"] = (
                self.hit_keys[place].score if self.hit_keys[place:] else None
            )
        elif tracked and self.hit_keys and "max_score" in self._section:
            self._section["max_score"] = self.hit_keys[0].score

    def with_page(self, page: list[Any], more_milliseconds: int = 0) -> dict[str, Any]:
        """The response, with these hits in place of its own."""
        response = self.response | (
            {"hits": self._section | {"hits": page}} if self.hit_keys or page else {}
        )
        if more_milliseconds and "took" in response:
            response["took"] = _took(response) + more_milliseconds
        return response


def source_bytes(hit: Any) -> int:
    return len(encode(members(hit).get("_source")))


def fetched_page(
    response: Any, wanted: Sequence[Hit], *, sequence_numbers: bool, parts: Parts
) -> tuple[list[Any], int] | None:
    """The hits that were ranked, in order and with the window's scores, and the time they took.

    None unless the response has just those documents, unchanged, and scored as we expect.
    """
    page = members(response)
    listed = _opened_hits(page["hits"])
    found = {(parsed(hit["_index"]), parsed(hit["_id"])): hit for hit in listed}
    if not is_complete(page) or not len(found) == len(listed) == len(wanted):
        return None
    hits = []
    for head in wanted:
        hit = found.pop((head.index, head.id), None)
        if hit is None or parsed(hit.get("_seq_no")) != head.version:
            return None
        if not _is_expected(score := parsed(hit.get("_score")), head.score, parts):
            return None
        if not sequence_numbers:
            hit = {key: v for key, v in hit.items() if key not in ("_seq_no", "_primary_term")}
        hits.append(hit if score == head.score else hit | {"_score": head.score})
    return hits, _took(page)


def _opened_hits(section: Any) -> list[dict[str, Any]]:
    """Raw ones are read in one pass, as their documents may be large."""
    if isinstance(section, RAW):
        return _read(section, _RawSection).hits
    return _read(section, _Section).hits


def _took(response: dict[str, Any]) -> int:
    return int(parsed(response.get("took", 0)))


def _is_expected(score: object, in_window: object, parts: Parts) -> bool:
    """Any other score is the doing of another processor, which may depend on the whole search."""
    if not parts.need_the_query:
        return not score
    if isinstance(score, float) and isinstance(in_window, float) and not parts.report_scores:
        return abs(score - in_window) <= RULES.thresholds.score_tolerance * abs(in_window)
    return score == in_window


class _Section(msgspec.Struct):
    hits: list[dict[str, Any]]


class _RawSection(msgspec.Struct):
    hits: list[dict[str, msgspec.Raw]]


def _read(value: Any, kind: type[_T]) -> _T:
    return _decoder(kind).decode(value) if isinstance(value, RAW) else msgspec.convert(value, kind)  # type: ignore[arg-type]


_decoder = functools.cache(msgspec.json.Decoder)
