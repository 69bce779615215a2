"""A search response, opened just far enough to read its hits and move them whole."""

import functools
from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar

import msgspec

from noisyrank_connectors._wire.parts import Parts
from noisyrank_connectors._wire.raw_json import RAW, elements, encode, members, parsed
from noisyrank_connectors._wire.rules import RULES

NOBODY = "(nobody)"
"""The key of a document that names no one person. Its groups are unknown."""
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

    def key(self, with_index: bool, person_field: str | None = None) -> str:
        """Return its key in the store, or an empty string if the hit has no id."""
        if person_field:
            person = self.value(person_field)
            return NOBODY if person in (None, "") else str(person)
        if not with_index:
            return self.id or ""
        return f"{self.index}/{self.id}" if self.index and self.id else ""

    def values(self, field: str) -> Sequence[Any]:
        return ()

    def value(self, field: str) -> Any:
        """The one value that a field has."""
        values = self.values(field)
        return values[0] if len(values) == 1 else None

    def with_fields(self, fields: dict[str, list[Any]]) -> "FieldedHit":
        return FieldedHit(self.id, self.score, self.index, self.sort, self.version, fields)


class FieldedHit(Hit, gc=False):
    """A hit of a search in which we, and not the user, chose the fields."""

    fields: dict[str, list[Any]] = {}

    def values(self, field: str) -> Sequence[Any]:
        return self.fields.get(field, ())


class _Shards(msgspec.Struct):
    total: int = 0
    successful: int = 0
    failed: int = 0

    @property
    def complete(self) -> bool:
        """An unassigned shard counts as neither successful nor failed."""
        return not self.failed and self.successful >= self.total


def document_keys(
    hits: Sequence[Hit], with_index: bool, person_field: str | None = None
) -> list[str] | None:
    """Return the hits' keys in the store, or None if some hit has no id."""
    if with_index or person_field:
        keys = [hit.key(with_index, person_field) for hit in hits]
    else:
        keys = [hit.id or "" for hit in hits]
    return keys if all(keys) else None


def with_fields_of(hits: Sequence[Hit], others: Sequence[Hit]) -> list[FieldedHit] | None:
    """Give the hits the fields that another search found. None unless it found them all."""
    fielded = [other for other in others if isinstance(other, FieldedHit)]
    fields = {(index, each.id): each.fields for each in fielded for index in (each.index, None)}
    if not all((hit.index, hit.id) in fields for hit in hits):
        return None
    return [hit.with_fields(fields[hit.index, hit.id]) for hit in hits]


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
        self.hit_keys: Sequence[Hit] = _read(
            self._listed, list[FieldedHit] if keys_only else list[Hit]
        )
        if id_field:
            for hit in self.hit_keys:
                hit.id = None if (value := hit.value(id_field)) is None else str(value)

    @property
    def total(self) -> int | None:
        """How many documents match at the least, if the response says."""
        total = parsed(self._section.get("total"))
        count = total.get("value") if isinstance(total, dict) else total
        return count if isinstance(count, int) else None

    @property
    def shards(self) -> int:
        """How many were searched, or 1 if the response does not say."""
        return _read(self.response.get("_shards", {}), _Shards).total or 1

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
    """The plugin keeps its hits' sources to itself, and gives their size."""
    fields = members(hit)
    return (
        int(parsed(fields["_bytes"])) if "_bytes" in fields else len(encode(fields.get("_source")))
    )


class ExpectedHit(msgspec.Struct, frozen=True, array_like=True):
    """A hit that the second phase must give, if nothing has changed since the first."""

    index: str | None
    id: str | None
    version: int | None
    score: float | str | None
    tolerance: float
    """Replicas score a hit a little differently. A larger gap is another processor's doing."""

    @classmethod
    def of(cls, hit: Hit, parts: Parts) -> Self:
        score = hit.score if parts.need_the_query else None
        is_exact = parts.report_scores or not isinstance(score, float)
        tolerance = 0 if is_exact else RULES.thresholds.score_tolerance * abs(float(score or 0))
        return cls(hit.index, hit.id, hit.version, score, tolerance)

    def is_met_by(self, hit: dict[str, Any]) -> bool:
        score = parsed(hit.get("_score"))
        if parsed(hit.get("_seq_no")) != self.version:
            return False
        if isinstance(score, float) and isinstance(self.score, float):
            return abs(score - self.score) <= self.tolerance
        return bool(score == self.score)


def fetched_page(response: Any, expected: Sequence[ExpectedHit]) -> tuple[list[Any], int] | None:
    """The expected hits in their order, and the time they took. None unless it has just those."""
    page = _opened(response)
    listed = page.hits.hits
    found = {(parsed(hit["_index"]), parsed(hit["_id"])): hit for hit in listed}
    if page.timed_out or not page.shards.complete:
        return None
    if not len(found) == len(listed) == len(expected):
        return None
    hits = []
    for each in expected:
        hit = found.pop((each.index, each.id), None)
        if hit is None or not each.is_met_by(hit):
            return None
        hits.append(hit)
    return hits, page.took


def as_asked_for(hit: dict[str, Any], in_window: Hit, *, sequence_numbers: bool) -> dict[str, Any]:
    """A hit of the second phase, with the window's score and less what only we asked for."""
    ours = set() if sequence_numbers else {"_seq_no", "_primary_term"}
    if in_window.sort is None:
        ours.add("sort")
    kept = {key: value for key, value in hit.items() if key not in ours}
    is_same = parsed(kept.get("_score")) == in_window.score
    return kept if is_same else kept | {"_score": in_window.score}


def _opened(response: Any) -> "_Fetched[Any]":
    """It is read in one pass, as its documents may be large."""
    if isinstance(response, RAW):
        return _read(response, _Fetched[msgspec.Raw])
    if isinstance(members(response)["hits"], RAW):  # It is an item of an `_msearch`.
        return _opened(encode(response))
    return _read(response, _Fetched[Any])


def _took(response: dict[str, Any]) -> int:
    return int(parsed(response.get("took", 0)))


class _Section(msgspec.Struct, Generic[_T]):
    hits: list[dict[str, _T]]


class _Fetched(msgspec.Struct, Generic[_T], rename={"shards": "_shards"}):
    hits: _Section[_T]
    took: int = 0
    timed_out: bool = False
    shards: _Shards = msgspec.field(default_factory=_Shards)


def _read(value: Any, kind: type[_T]) -> _T:
    return _decoder(kind).decode(value) if isinstance(value, RAW) else msgspec.convert(value, kind)  # type: ignore[arg-type]


_decoder = functools.cache(msgspec.json.Decoder)
