"""Reads a search request: which page it wants, and whether it may be re-ordered at all."""

import functools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from noisyrank_connectors._wire.hits import ExpectedHit
from noisyrank_connectors._wire.http import Params
from noisyrank_connectors._wire.lookups import SEARCHES, looked_up_fields
from noisyrank_connectors._wire.outcome import Skip
from noisyrank_connectors._wire.parts import Parts
from noisyrank_connectors._wire.raw_json import UNREADABLE, encode, members

_INTEGER = re.compile(r"\+?[0-9]{1,9}")
_BY_SCORE: tuple[Any, ...] = (
    "_score",
    {"_score": "desc"},
    {"_score": {"order": "desc"}},
    {"_score": {}},
)


@dataclass(frozen=True)
class Page:
    start: int = 0
    size: int = 10

    @property
    def stop(self) -> int:
        return self.start + self.size


@dataclass(frozen=True)
class SearchRequest:
    """One search, alone or as an item of an `_msearch`.

    `read_search` fills in the user's. A search that we write in its place has only its indices,
    parameters and body.
    """

    indices: tuple[str, ...]
    body: bytes
    """The body as it came, less our own controls."""
    page: Page = Page()
    skip: Skip | None = None
    ext: Mapping[str, Any] = field(default_factory=dict)
    rescored: bool = False
    """Whether the hits' scores may be on two scales."""
    tie_broken: bool = False
    """Whether `skip` is only for a sort by `_score` and then other keys, or for its cursor."""
    params: Params = field(default_factory=dict)
    fields: Mapping[str, Any] = field(default_factory=dict)
    """The body, parsed. It is only read: what is sent on is made from `body`."""
    looks_up: frozenset[str] = frozenset()
    """See `looked_up_fields`."""
    needs_every_shard: bool = False
    """Whether OpenSearch must refuse it, where it would otherwise leave a shard out."""
    expected: Sequence[ExpectedHit] | None = None
    """For a second phase, the hits that it should give."""
    is_aside: bool = False
    """Whether only we read its response, so that the client's `filter_path` must not apply."""
    query_id: str = ""
    """Its id in the log, if the plugin has given it one."""

    @property
    def cursor(self) -> Any:
        return self.fields.get("search_after")

    @property
    def collapse_field(self) -> str | None:
        collapse = self.fields.get("collapse")
        name = collapse.get("field") if isinstance(collapse, dict) else None
        return name if isinstance(name, str) else None

    def asks_for(self, flag: str) -> bool:
        return _asks_for(self.params, self.fields, flag)

    @functools.cached_property
    def parts(self) -> Parts:
        return Parts.of(self.params, self.fields)

    def without_ubi(self) -> "SearchRequest":
        """UBI's plugin would log the whole window, in its old order, so we log in its place."""
        return replace(self, body=_without(self.body, "ubi"))


def read_search(indices: tuple[str, ...], params: Params, body: bytes) -> SearchRequest:
    """Reading never fails: what we cannot read is left for OpenSearch to judge."""
    try:
        fields = strict_object(body)
        ext = {**fields.get("ext", {})}
        body = _without(body, "noisyrank") if "noisyrank" in ext else body
    except UNREADABLE:
        return SearchRequest(indices, body, skip=Skip.UNREADABLE_REQUEST, params=params)
    page = _page(params, fields)
    if page is None:
        return SearchRequest(indices, body, skip=Skip.UNREADABLE_REQUEST, ext=ext, params=params)
    names = indices or (("_pit",) if "pit" in fields else ("_all",))
    keys = _sort_keys(params, fields)
    reasons = _reasons(params, fields, page, keys)
    tie_broken = (
        len(keys) > 1 and keys[0] in _BY_SCORE and set(reasons) <= {Skip.SORTED, Skip.CURSOR}
    )
    if "search_after" in fields and not _is_valid_cursor(fields, page, keys):
        tie_broken = False  # The window is fetched without the cursor, which would hide the error.
    skip, rescored = next(iter(reasons), None), bool(fields.get("rescore"))
    looks_up = looked_up_fields(fields) | (
        {SEARCHES} if "q" in params or "knn" in fields else set()
    )
    return SearchRequest(
        names, body, page, skip, ext, rescored, tie_broken, params, fields, looks_up
    )


def without_controls(body: bytes) -> bytes:
    """A body less our own controls, which OpenSearch may not know."""
    try:
        return _without(body, "noisyrank")
    except UNREADABLE:
        return body


def strict_object(text: bytes) -> dict[str, Any]:
    """Parse an object, refusing duplicate keys as OpenSearch does, and comments as it does not."""
    if not text.strip():
        return {}
    members(text)
    return dict(_DECODER.decode(text.decode()))


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(unique := dict(pairs)) < len(pairs):
        raise ValueError("duplicate key")
    return unique


_DECODER = json.JSONDecoder(object_pairs_hook=_unique)


def _without(body: bytes, name: str) -> bytes:
    fields = members(body)
    ext = members(fields.pop("ext"))
    del ext[name]
    return encode(fields | {"ext": ext} if ext else fields)


def _page(params: Params, fields: Mapping[str, Any]) -> Page | None:
    """The URL wins over the body, but a bad value in either is OpenSearch's to refuse."""
    numbers = {"from": 0, "size": 10}
    for source in (fields, params):
        for key in numbers.keys() & source.keys():
            if not _INTEGER.fullmatch(text := str(source[key]).removesuffix(".0")):
                return None
            if source is params and "." in params[key]:
                return None
            numbers[key] = int(text)
    return Page(numbers["from"], numbers["size"])


def _is_valid_cursor(fields: Mapping[str, Any], page: Page, keys: list[Any]) -> bool:
    cursor = fields["search_after"]
    fits = isinstance(cursor, list) and len(cursor) == len(keys)
    return fits and not page.start and "collapse" not in fields


def _reasons(params: Params, fields: Mapping[str, Any], page: Page, keys: list[Any]) -> list[Skip]:
    stored = params.get("stored_fields", fields.get("stored_fields"))
    vectors = knn if isinstance(knn := fields.get("knn"), list) else [knn]
    reasons = {
        Skip.SCROLL: "scroll" in params,
        Skip.CURSOR: "search_after" in fields,
        Skip.SLICE: "slice" in fields,
        Skip.SIZE_ZERO: page.size == 0,
        # These two are Elasticsearch's. Its `k` defaults to the size, which a window would change.
        Skip.RETRIEVER: not fields.keys().isdisjoint(("retriever", "rank", "sub_searches")),
        Skip.KNN_WITHOUT_K: any(isinstance(each, dict) and "k" not in each for each in vectors),
        Skip.SORTED: len(keys) > 1 or any(key not in _BY_SCORE for key in keys),
        Skip.NO_IDS: stored in ("_none_", ["_none_"]),
        Skip.COMPLETION: _completion_depends_on_paging(params, fields, keys),
    }
    return [reason for reason, applies in reasons.items() if applies]


def _completion_depends_on_paging(
    params: Params, fields: Mapping[str, Any], keys: list[Any]
) -> bool:
    """OpenSearch fetches a completion's documents in one list with the hits, and can mix them up.

    Whether it does depends on `from` and `size`, so a window could get wrong suggestions, an error
    or no answer at all where the user's own page would not.
    """
    suggest = fields.get("suggest")
    suggesters = suggest.values() if isinstance(suggest, dict) else ()
    if not any(isinstance(each, dict) and "completion" in each for each in suggesters):
        return False
    tracked = len(keys) > 1 and _asks_for(params, fields, "track_scores")
    scored_on_fetch = tracked or _asks_for(params, fields, "explain")
    return scored_on_fetch or bool(fields.get("rescore") or fields.get("collapse"))


def _asks_for(params: Params, fields: Mapping[str, Any], flag: str) -> bool:
    return params.get(flag, fields.get(flag)) in (True, "true", "")


def _sort_keys(params: Params, fields: Mapping[str, Any]) -> list[Any]:
    """Return the sort keys. OpenSearch puts those of the URL after those of the body."""
    in_body = fields.get("sort", [])
    keys = in_body if isinstance(in_body, list) else [in_body]
    if len(keys) == 1 and isinstance(keys[0], dict):
        keys = [{name: order} for name, order in keys[0].items()]
    return keys + [key.removesuffix(":desc") for key in params.get("sort", "").split(",") if key]
