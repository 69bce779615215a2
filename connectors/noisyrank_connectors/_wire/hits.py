"""A search response, opened just far enough to read its hits and move them whole."""

import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import msgspec

from noisyrank_connectors._wire.documents import RAW, elements, encode, members, parsed

_T = TypeVar("_T")
_NAMES = {"id": "_id", "score": "_score", "index": "_index", "version": "_seq_no"}
_SAME_SCORE = 0.05
"""Replicas differ by their deleted documents. More than this is another processor's doing."""


class Hit(msgspec.Struct, rename=_NAMES, gc=False):
    """The part of a hit that the stage reads."""

    id: str | None = None
    score: float | str | None = None
    """OpenSearch writes a score that is not finite as a string."""
    index: str | None = None
    sort: list[Any] | None = None
    version: int | None = None

    def key(self, with_index: bool) -> str:
        """What the store calls it. Empty if the hit does not say."""
        if not with_index:
            return self.id or ""
        return f"{self.index}/{self.id}" if self.index and self.id else ""


class _Keyed(Hit, gc=False):
    fields: dict[str, list[str | int]] = {}


class _Shards(msgspec.Struct):
    total: int = 0
    successful: int = 0
    failed: int = 0

    @property
    def complete(self) -> bool:
        """A shard that is nowhere to be found counts as neither successful nor failed."""
        return not self.failed and self.successful >= self.total


def document_keys(hits: Sequence[Hit], with_index: bool) -> list[str] | None:
    """What the hits are called in the store, or None if some hit does not say."""
    keys = [hit.key(True) if with_index else hit.id or "" for hit in hits]
    return keys if all(keys) else None


def is_complete(response: dict[str, Any]) -> bool:
    """Whether every shard answered, and in time."""
    late = parsed(response.get("timed_out", False))
    return not late and _read(response.get("_shards", {}), _Shards).complete


class Hits:
    def __init__(self, response: Any, id_field: str | None = None) -> None:
        """With `id_field`, the hits carry that in place of `_id`."""
        self.response = members(response)
        self._section = members(self.response.get("hits", {}))
        self._listed = self._section.get("hits", [])
        self.heads: Sequence[Hit]
        if id_field is None:
            self.heads = _read(self._listed, list[Hit])
            return
        self.heads = keyed = _read(self._listed, list[_Keyed])
        for hit in keyed:
            values = hit.fields.get(id_field, ())
            hit.id = str(values[0]) if len(values) == 1 else None

    @property
    def are_all(self) -> bool:
        """Whether the total says that there are no more."""
        total = parsed(self._section.get("total"))
        return (total.get("value") if isinstance(total, dict) else total) == len(self.heads)

    @functools.cached_property
    def whole(self) -> list[Any]:
        return elements(self._listed)

    def after(self, cursor: list[Any]) -> int | None:
        """The place that follows a `search_after` cursor, if that is among these hits."""
        sorts = [hit.sort or [None] for hit in self.heads]
        if cursor in sorts:
            return len(sorts) - sorts[::-1].index(cursor)
        # Its hit has gone since. Begin again at its score, which can repeat a hit but loses none.
        try:
            if sorts and sorts[-1][0] < cursor[0]:
                return sum(each[0] > cursor[0] for each in sorts)
        except (TypeError, IndexError):
            pass
        return None

    def with_page(self, page: list[Any], more_milliseconds: int = 0) -> dict[str, Any]:
        """The response, with these hits in place of its own."""
        response = self.response | (
            {"hits": self._section | {"hits": page}} if self.heads or page else {}
        )
        if more_milliseconds and "took" in response:
            response["took"] = parsed(response["took"]) + more_milliseconds
        return response


def bytes_each(page: Sequence[Any]) -> int:
    """About how large the hits are, going by the first."""
    return len(encode(page[0])) if page else 0


def fetched_page(
    response: Any, wanted: Sequence[Hit], *, versions: bool
) -> tuple[list[Any], int] | None:
    """The hits that were ranked, in order and with the window's scores, and the time they took.

    None if one has gone, or has changed, since.
    """
    page = _read(response, _RawPage if isinstance(response, RAW) else _Page)
    found = {(parsed(hit["_index"]), parsed(hit["_id"])): hit for hit in page.hits.hits}
    if page.timed_out or not page.shards.complete or len(found) != len(page.hits.hits):
        return None
    hits = []
    for head in wanted:
        hit = found.get((head.index, head.id))
        if hit is None or parsed(hit.get("_seq_no")) != head.version:
            return None
        if not _alike(score := parsed(hit.get("_score")), head.score):
            return None
        if not versions:
            hit = {key: v for key, v in hit.items() if key not in ("_seq_no", "_primary_term")}
        hits.append(hit if score == head.score else hit | {"_score": head.score})
    return hits, page.took


def _alike(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= _SAME_SCORE * abs(other)
    return one == other


class _Section(msgspec.Struct):
    hits: list[dict[str, Any]]


class _RawSection(msgspec.Struct):
    hits: list[dict[str, msgspec.Raw]]


class _Page(msgspec.Struct, rename={"shards": "_shards"}):
    hits: _Section
    shards: _Shards
    took: int = 0
    timed_out: bool = False


class _RawPage(_Page):
    """Read in one pass, as its documents may be large."""

    hits: _RawSection  # type: ignore[assignment]


def _read(value: Any, kind: type[_T]) -> _T:
    return _decoder(kind).decode(value) if isinstance(value, RAW) else msgspec.convert(value, kind)  # type: ignore[arg-type]


_decoder = functools.cache(msgspec.json.Decoder)
