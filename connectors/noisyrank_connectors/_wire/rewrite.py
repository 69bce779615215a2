"""The searches that we send in place of the user's: for the window, and for the page."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

from noisyrank_connectors._wire.hits import ExpectedHit, Hit
from noisyrank_connectors._wire.http import Params
from noisyrank_connectors._wire.raw_json import elements, encode, members, parsed
from noisyrank_connectors._wire.rules import RULES
from noisyrank_connectors._wire.search import SearchRequest

_PAGING = {"from", "size", "search_after"}
_ORDERING = {"sort", "track_scores"}
_JOINS = ("nested", "has_child", "has_parent")


@dataclass(frozen=True)
class Rewrites:
    """The user's search, with a query that can give a whole window, and what is made from it."""

    search: SearchRequest
    params: Params
    fields: dict[str, Any]
    """The parameters and the unparsed body, less their paging."""
    changed: bool
    """Whether the query matches or scores other hits than the user's."""

    @classmethod
    def of(cls, search: SearchRequest, window: int, *, widen_knn: bool) -> "Rewrites":
        paging = _PAGING | {"track_scores"} if search.cursor else _PAGING  # See `max_score_from`.
        fields = _less(members(search.body.strip() or b"{}"), paging)
        query = own = fields.get("query")
        if query and widen_knn:
            for name in ("knn", "neural"):
                query = _edited(query, name, lambda clause: _with_k(clause, window))
        # A hybrid query scores over as many hits as are asked for. Past the window, that would
        # make each page a part of another list.
        if query and (search.page.stop > window or search.cursor):
            query = _edited(query, "hybrid", lambda clause: _with_depth(clause, window))
        fields |= {"query": query} if query else {}
        if widened := widen_knn and _top_level_knn(search.fields.get("knn"), window):
            fields["knn"] = widened
        return cls(search, _less(search.params, paging), fields, query is not own or bool(widened))

    def own_page(self) -> SearchRequest:
        """The user's own search, paging and all, with the wider query."""
        return self._request(self.search.params, encode(members(self.search.body) | self.fields))

    def hits(self, start: int, size: int) -> SearchRequest:
        return self._request(self.params, encode(self.fields | {"from": start, "size": size}))

    def keys(self, size: int, id_field: str | None, more: Sequence[str] = ()) -> SearchRequest:
        """The first phase: the window's keys, scores and `more` fields, with the aggregations."""
        fields = _less(self.fields, RULES.page_only) | {"size": size, "seq_no_primary_term": True}
        if "inner_hits" in self.search.parts:
            for part, join in itertools.product(fields.keys() & {"query", "post_filter"}, _JOINS):
                fields[part] = _edited(fields[part], join, _without_inner_hits)
        if field := self.search.collapse_field:
            fields["collapse"] = {"field": field}
        fields |= {"stored_fields": "_none_"} if id_field else {"_source": False}
        if wanted := list(dict.fromkeys(filter(None, [id_field, *more]))):
            fields["docvalue_fields"] = wanted
        return self._request(_less(self.params, RULES.page_only), encode(fields))

    def page(self, hits: Sequence[Hit]) -> SearchRequest:
        """The second phase: only these hits, as the user asked to see them.

        The query is left out if nothing in a hit depends on it. If it stays, every shard must
        weigh its terms, or `dfs_query_then_fetch` would score otherwise. So what could rule a whole
        shard out goes in the post filter, not in the query.

        One more hit is asked for than is wanted, to reveal an id that two documents share.
        """
        fields = _less(self.fields, RULES.window_only)
        params = _less(self.params, {*RULES.window_only, "seq_no_primary_term"})
        if field := self.search.collapse_field:
            # OpenSearch finds each group's inner hits with this query, so it must stay whole.
            filters = [_in_groups(field, hits)]
        elif not self.search.parts.need_the_query:
            # It is not scored, since a role's filter adds to a score. Any score is a processor's.
            params = _less(params, _ORDERING)
            fields = _less(fields, _ORDERING) | {"sort": ["_doc"]}
            fields["query"] = {"bool": {"filter": with_ids(hits)}}
            filters = [in_indices(hits)]
        elif not hits or "q" in self.search.params or "cross_field_highlight" in self.search.parts:
            # Here too. A query narrowed to nothing is never checked for errors, `q` replaces the
            # body's query, and a highlighter that matches any field would take our ids for terms.
            filters = [in_indices(hits), with_ids(hits)]
        else:
            own = fields.get("query") or {"match_all": {}}
            fields["query"] = {"bool": {"must": own, "filter": with_ids(hits)}}
            filters = [in_indices(hits)]
        if "aggregations" in self.search.parts and fields.get("query") is self.fields.get("query"):
            # Without aggregations or an exact total, OpenSearch 3 cuts a lone range query short.
            fields["track_total_hits"] = True
            params.pop("track_total_hits", None)
        if "post_filter" in fields:
            filters.append(fields["post_filter"])
        fields["post_filter"] = {"bool": {"filter": filters}}
        body = encode(fields | {"size": len(hits) + 1, "seq_no_primary_term": True})
        expected = [ExpectedHit.of(hit, self.search.parts) for hit in hits]
        return replace(self._request(params, body), expected=expected)

    def _request(self, params: Params, body: bytes) -> SearchRequest:
        return SearchRequest(self.search.indices, body, params=params)


def with_ids(hits: Sequence[Hit]) -> dict[str, Any]:
    return {"ids": {"values": [hit.id for hit in hits]}}


def in_indices(hits: Sequence[Hit]) -> dict[str, Any]:
    """Keeps out the documents of other indices that have the same ids."""
    by_index = defaultdict(list)
    for hit in hits:
        by_index[hit.index].append(hit)
    if len(by_index) == 1:
        return {"term": {"_index": hits[0].index}}
    each = [
        {"bool": {"filter": [{"term": {"_index": index}}, with_ids(own)]}}
        for index, own in by_index.items()
    ]
    return {"bool": {"should": each}}


def _in_groups(field: str, hits: Sequence[Hit]) -> dict[str, Any]:
    """Documents that lack the field make up one group."""
    values = [hit.value(field) for hit in hits]
    named = {"terms": {field: [value for value in values if value is not None]}}
    lacking = {"bool": {"must_not": {"exists": {"field": field}}}}
    return {"bool": {"should": [named, lacking]}} if None in values else named


def _less(fields: Any, names: Set[str]) -> dict[str, Any]:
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


def _top_level_knn(given: Any, window: int) -> list[Any] | None:
    """Elasticsearch's vector searches, with `k` raised to the window. None if none is lower."""

    def widened(clause: Any) -> Any:
        k = clause.get("k") if isinstance(clause, dict) else None
        candidates = clause.get("num_candidates", window) if k else None
        if not (
            isinstance(k, int)
            and isinstance(candidates, int)
            and 0 < k < window
            and k <= candidates
        ):
            return clause
        return clause | {"k": window, "num_candidates": max(candidates, window)}

    clauses = given if isinstance(given, list) else [given]
    return changed if (changed := list(map(widened, clauses))) != clauses else None


def _with_depth(clause: dict[str, Any], window: int) -> dict[str, Any]:
    lacking = "queries" in clause and "pagination_depth" not in clause
    return clause | {"pagination_depth": window} if lacking else clause


def _without_inner_hits(clause: dict[str, Any]) -> dict[str, Any]:
    return _less(clause, {"inner_hits"}) if "inner_hits" in clause else clause
