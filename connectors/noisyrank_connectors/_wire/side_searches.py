"""Searches whose hits the client never sees: for some hits' fields, and for who matches."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from noisyrank_connectors._wire.hits import Hit
from noisyrank_connectors._wire.http import Params
from noisyrank_connectors._wire.raw_json import encode, members
from noisyrank_connectors._wire.rewrite import in_indices, with_ids
from noisyrank_connectors._wire.rules import RULES
from noisyrank_connectors._wire.search import SearchRequest

MATCHES_SAMPLED = 1000
"""So many give a share to within 0.016, at one standard error."""
_MOST_SHARDS = 32
_OF_Q = "analyzer", "analyze_wildcard", "default_operator", "lenient"
_VECTORS = {"vector", "query_text", "query_image", "query_vector"}


def fields_search(
    search: SearchRequest, hits: Sequence[Hit], names: Sequence[str]
) -> SearchRequest:
    filters = [with_ids(hits), *([in_indices(hits)] if all(hit.index for hit in hits) else [])]
    own = {"query": {"bool": {"filter": filters}}, "sort": ["_doc"], "size": len(hits)}
    body = own | {"_source": False, "docvalue_fields": names, "track_total_hits": False}
    return _beside(search, RULES.where_to_search, body)


def matches_search(
    search: SearchRequest,
    id_field: str | None,
    person_field: str | None,
    shards: int,
    seed: int = 0,
) -> SearchRequest:
    """The user's matches, in a random order that is the same on every replica."""
    own = members(search.body.strip() or b"{}")
    query = _matching(search.params, own)
    body: dict[str, Any] = {"size": MATCHES_SAMPLED, "track_total_hits": MATCHES_SAMPLED}
    body["query"] = {
        "function_score": {
            "query": {"bool": {"filter": query}},
            "functions": _lots(person_field, shards, seed),
            "score_mode": "max",
            "boost_mode": "replace",
        }
    }
    if person_field:
        body["collapse"] = {"field": person_field}
    if field := person_field or id_field:
        body |= {"stored_fields": "_none_", "docvalue_fields": [field]}
    else:
        body["_source"] = False
    return _beside(search, RULES.where_to_search | {"post_filter", "search_type"}, body)


def _matching(params: Params, fields: Mapping[str, Any]) -> Any:
    """One query for all that decides what matches, apart from the post filter."""
    query = fields.get("query") or {"match_all": {}}
    if "q" in params:
        options = {name: params[name] for name in _OF_Q if name in params}
        field = {"default_field": params["df"]} if "df" in params else {}
        query = {"query_string": {"query": params["q"], **field, **options}}
    if "min_score" in fields:
        query = {"function_score": {"query": query, "min_score": fields["min_score"]}}
    return query


def _lots(person_field: str | None, shards: int, seed: int) -> list[dict[str, Any]]:
    """A person must draw the same lot on every shard, or more documents would mean more chances.

    `random_score` takes the exclusive or of its seed and the shard's number. A run of seeds whose
    length is a power of two is therefore the same run on every shard, and so is the best lot in it.
    """
    count = 1 << (min(shards, _MOST_SHARDS) - 1).bit_length() if person_field else 1
    seeds = range(seed * _MOST_SHARDS, seed * _MOST_SHARDS + count)
    return [{"random_score": {"seed": each, "field": person_field or "_seq_no"}} for each in seeds]


def matches_name(search: SearchRequest, *more: object) -> bytes:
    """Equal for searches that match the same documents, whichever page they ask for."""
    kept = (RULES.where_to_search | RULES.what_matches) - {"ext"}
    params = _only(search.params, kept)
    if not params.get("preference", "_").startswith("_"):  # It names a session, and no shards.
        del params["preference"]
    parts = search.indices, params, _only(search.fields, kept), more
    return hashlib.sha256(ascii(parts).encode()).digest()


def has_no_matches(body: Mapping[str, Any]) -> bool:
    """Whether it is a vector or hybrid search. Everybody is near a vector, to some degree."""
    return "knn" in body or _is_by_similarity(body.get("query"))


def _is_by_similarity(query: Any) -> bool:
    if isinstance(query, list):
        return any(map(_is_by_similarity, query))
    if not isinstance(query, dict):
        return False
    if "queries" in _object(query.get("hybrid")):
        return True
    for clause in (_object(query.get("knn")), _object(query.get("neural"))):
        if any(_VECTORS & _object(options).keys() for options in (clause, *clause.values())):
            return True
    return any(map(_is_by_similarity, query.values()))


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _beside(search: SearchRequest, kept: frozenset[str], body: dict[str, Any]) -> SearchRequest:
    own = _only(members(search.body.strip() or b"{}"), kept)
    params = _only(search.params, kept)
    return SearchRequest(search.indices, encode(own | body), params=params, is_aside=True)


def _only(given: Mapping[str, Any], names: frozenset[str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in names}
