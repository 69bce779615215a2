"""The searches that we send in place of the user's: for the window, and for the page."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from noisyrank_connectors._wire.calls import Params
from noisyrank_connectors._wire.documents import elements, encode, members, parsed
from noisyrank_connectors._wire.hits import Hit
from noisyrank_connectors._wire.search import Search

_PAGING = {"from", "size", "search_after"}
_OF_EACH_HIT = {
    *("_source", "_source_includes", "_source_excludes", "stored_fields", "docvalue_fields"),
    *("fields", "script_fields", "highlight", "version", "seq_no_primary_term"),
}
_OF_THE_WHOLE = {"aggs", "aggregations", "suggest", "min_score"}
# With these, a search narrowed to a few documents would score or describe them otherwise.
_INDIVISIBLE = {
    *("rescore", "collapse", "explain", "profile", "terminate_after", "filter_path"),
    *("search_pipeline", "verbose_pipeline", "derived"),
}
_INDIVISIBLE_CLAUSES = (b'"hybrid"', b'"neural', b'"percolate"', b'"wrapper"', b'"random_score"')


class Request(NamedTuple):
    """One search: alone, or as an item of an `_msearch`."""

    params: Params
    body: bytes
    whole: bool = False
    """Whether to have OpenSearch refuse it, where it would leave a shard out."""


def untouched(search: Search) -> Request:
    return Request(search.params, search.body)


def is_divisible(search: Search) -> bool:
    """Whether ranking on keys and then fetching the page gives what one search would."""
    return not (
        _INDIVISIBLE & {*search.fields, *search.params}
        or search.ext.keys() - {"noisyrank", "ubi"}
        or any(clause in search.body for clause in _INDIVISIBLE_CLAUSES)
    )


def filters_source(search: Search) -> bool:
    return any(
        name.startswith(("_source", "stored_fields")) for name in (*search.fields, *search.params)
    )


def works_on_each_hit(search: Search) -> bool:
    return (
        bool({"highlight", "script_fields"} & search.fields.keys())
        or b'"inner_hits"' in search.body
    )


@dataclass(frozen=True)
class Widened:
    """A search, with its query able to give a whole window."""

    search: Search
    fields: dict[str, Any]
    """The body less its paging, unparsed."""
    changed: bool
    """Whether the query matches or scores other hits than the user's."""

    @classmethod
    def of(cls, search: Search, window: int, *, widen_knn: bool) -> "Widened":
        fields = _less(members(search.body.strip() or b"{}"), _PAGING)
        query = own = fields.get("query")
        if query and widen_knn:
            for name in ("knn", "neural"):
                query = _edited(query, name, lambda clause: _with_k(clause, window))
        # A hybrid query scores over as many hits as are asked for. Past the window, that would
        # make each page a part of another list.
        if query and (search.page.stop > window or search.cursor):
            query = _edited(query, "hybrid", lambda clause: _with_depth(clause, window))
        return cls(search, fields | ({"query": query} if query else {}), query is not own)

    def in_place(self) -> Search:
        """The user's own search, paging and all, with the wider query."""
        return replace(self.search, body=encode(members(self.search.body) | self.fields))

    def hits(self, start: int, size: int) -> Request:
        params = _less(self.search.params, _PAGING)
        return Request(params, encode(self.fields | {"from": start, "size": size}))

    def keys(self, size: int, id_field: str | None) -> Request:
        """The first hits' keys and scores, with the totals and aggregations of the whole."""
        fields = _less(self.fields, _OF_EACH_HIT) | {"size": size, "seq_no_primary_term": True}
        for name in (
            ("nested", "has_child", "has_parent") if b'"inner_hits"' in self.search.body else ()
        ):
            for part in fields.keys() & {"query", "post_filter"}:
                fields[part] = _edited(fields[part], name, _without_inner_hits)
        cheaply = {"stored_fields": "_none_", "docvalue_fields": [id_field]}
        fields |= cheaply if id_field else {"_source": False}
        return Request(_less(self.search.params, _PAGING | _OF_EACH_HIT), encode(fields))

    def page(self, hits: Sequence[Hit]) -> Request:
        """These hits only, as the user asked to see them."""
        ids = defaultdict(list)
        for hit in hits:
            ids[hit.index].append(hit.id)
        each = [
            {"bool": {"filter": [{"term": {"_index": index}}, {"ids": {"values": values}}]}}
            for index, values in ids.items()
        ]
        only = each[0] if len(each) == 1 else {"bool": {"should": each}}
        # A query in the URL replaces the body's, so it can only be narrowed afterwards.
        part = "post_filter" if "q" in self.search.params else "query"
        own = self.fields.get(part) or {"match_all": {}}
        fields = _less(self.fields, _OF_THE_WHOLE) | {
            part: {"bool": {"must": own, "filter": only}},
            "size": len(hits),
            "seq_no_primary_term": True,
        }
        return Request(_less(self.search.params, {*_PAGING, "seq_no_primary_term"}), encode(fields))


def _less(fields: Any, names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in names}


def _edited(query: Any, name: str, edit: Callable[[dict[str, Any]], dict[str, Any]]) -> Any:
    """The query with each clause of that name edited, or the very same if none was."""
    text = encode(query)
    if b'"%b"' % name.encode() not in text or text[:1] not in b"[{":
        return query
    old: dict[Any, Any] = dict(enumerate(elements(text))) if text[:1] == b"[" else members(text)
    # A wider clause that excludes would exclude more.
    new = {k: v if k == "must_not" else _edited(v, name, edit) for k, v in old.items()}
    if name in new and encode(new[name])[:1] == b"{":
        clause = members(new[name])
        new[name] = new[name] if (edited := edit(clause)) is clause else edited
    if all(new[key] is value for key, value in old.items()):
        return query
    return list(new.values()) if text[:1] == b"[" else new


def _with_k(clause: dict[str, Any], window: int) -> dict[str, Any]:
    for field, given in clause.items():
        options = members(given) if encode(given)[:1] == b"{" else {}
        vector = options.keys() & {"vector", "query_text", "query_image"}
        radial = options.keys() & {"min_score", "max_distance"}
        k = str(parsed(options.get("k", 0 if "vector" in options else 10)))
        if vector and not radial and k.isdecimal() and 0 < int(k[:9]) < window:
            return clause | {field: options | {"k": window}}
    return clause


def _with_depth(clause: dict[str, Any], window: int) -> dict[str, Any]:
    lacking = "queries" in clause and "pagination_depth" not in clause
    return clause | {"pagination_depth": window} if lacking else clause


def _without_inner_hits(clause: dict[str, Any]) -> dict[str, Any]:
    return _less(clause, {"inner_hits"}) if "inner_hits" in clause else clause
