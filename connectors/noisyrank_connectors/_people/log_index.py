"""One index of the log, and the queries that narrow down where somebody may be in it.

A query only saves reading: `redact` and `units_in` judge each record. So wherever a query might
miss one, or is not allowed, the whole index is read instead.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from noisyrank_connectors._log import (
    KEY_LISTS,
    OBJECT_ID,
    UNIT_FIELDS,
    LogPart,
    StoredHit,
    attribute,
)

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

Query = dict[str, Any]
EVERYTHING: Query = {"match_all": {}}
_INTERNAL_ID = "event_attributes.object.internal_id"
_PLAIN = re.compile(r"(?=.*[A-Za-z0-9])[\w.@-]{1,100}", re.ASCII)
"""An id that no writer of JSON escapes, and that no mapping of UBI's ignores for its length."""
_MOST_PATTERNS, _MOST_TERMS, _LONGEST_TERM = 10, 10_000, 100
_CURSOR = "query_id", "query_response_id"
_NUMBERS = ("long", "integer", "short", "byte", "unsigned_long")


@dataclass(frozen=True)
class LogIndex:
    client: "OpenSearch"
    name: str
    mapping: Mapping[str, Any]
    settings: Mapping[str, Any]

    @classmethod
    def behind(cls, client: "OpenSearch", name: str) -> list["LogIndex"]:
        """The indices of an alias or a data stream, or the one of that name."""
        found = client.indices.get(index=name, flat_settings=True, ignore=404)
        if "error" in found:
            return []
        return [cls(client, own, each["mappings"], each["settings"]) for own, each in found.items()]

    @property
    def is_closed(self) -> bool:
        return self.settings.get("index.verified_before_close") == "true"

    def hits(self, query: Query, within: Query = EVERYTHING) -> Iterator[StoredHit]:
        from opensearchpy import RequestError

        self.client.indices.refresh(index=self.name, ignore=(403, 404))
        try:
            yield from self._hits([query, within])
        except RequestError:  # Expensive queries are turned off, or a mapping is not as we guess.
            yield from self._hits([within])

    def searches_with(self, ids: Collection[str], *, are_keyed: bool) -> Query:
        """A pattern is the only way into a text, and each costs a pass over its field's terms.

        Keys that `are_keyed` begin with the name of an index, which may be any.
        """
        if are_keyed or len(ids) > _MOST_PATTERNS or not all(map(_PLAIN.fullmatch, ids)):
            return EVERYTHING
        if (typed := self._exact("user_query")) is None or not self._is_indexed("query"):
            return EVERYTHING
        runs = [max(re.findall("[A-Za-z0-9]+", name), key=len) for name in ids]
        lists = "query_response_hit_ids", *(f"query_attributes.{each}" for each in KEY_LISTS)
        clauses = [self._any_of(field, ids) for field in lists]
        clauses += ({"wildcard": {typed: f"*{run}*"}} for run in runs)
        clauses += ({"wildcard": {"query": f"*{run.lower()}*"}} for run in runs)
        return _either(clauses)

    def events_on(self, ids: Collection[str]) -> Query:
        return _either([self._any_of(field, ids) for field in (OBJECT_ID, _INTERNAL_ID)])

    def searches_by(self, units: Collection[str]) -> Query:
        return _either([self._any_of(field, units) for field in ("client_id", attribute("unit"))])

    def events_by(self, units: Collection[str], query_ids: Collection[str]) -> Query:
        clauses = [self._any_of(field, units) for field in UNIT_FIELDS]
        return _either([*clauses, self._any_of("query_id", query_ids)])

    def _hits(self, filters: list[Query]) -> Iterator[StoredHit]:
        texts = frozenset(name for name in _CURSOR if self._type(name) == "text")
        unmapped = frozenset(name for name in _CURSOR if not self._type(name))
        body = {"query": {"bool": {"filter": filters}}, "seq_no_primary_term": True}
        for page in LogPart(self.client, self.name, texts, unmapped).pages(body):
            yield from page

    def _any_of(self, field: str, values: Collection[str]) -> Query:
        if not values:
            return {"match_none": {}}
        if self._type(field) in _NUMBERS:
            return {"terms": {field: [v for v in values if re.fullmatch(r"-?\d{1,18}", v)]}}
        exact = self._exact(field)
        if exact is None or len(values) > _MOST_TERMS or max(map(len, values)) > _LONGEST_TERM:
            return EVERYTHING
        return {"terms": {exact: list(values)}}

    def _exact(self, field: str) -> str | None:
        """The field that has its values whole. None if there are values that no query finds."""
        own = self._field(field)
        if own.get("type") == "text":
            return f"{field}.keyword" if "keyword" in own.get("fields", {}) else None
        return field if self._is_indexed(field) else None

    def _is_indexed(self, field: str) -> bool:
        """One that is not mapped is absent, unless the index leaves new fields out."""
        if own := self._field(field):
            return bool(own.get("index", True) and own.get("enabled", True))
        return str(self.mapping.get("dynamic", True)).lower() != "false"

    def _type(self, field: str) -> str | None:
        return self._field(field).get("type")

    def _field(self, field: str) -> Mapping[str, Any]:
        """Its mapping, or that of the flat object that it lies in."""
        own = self.mapping
        for step in field.split("."):
            if own.get("type") in ("flat_object", "flattened") or own.get("enabled") is False:
                break
            own = own.get("properties", {}).get(step, {})
        return own


def _either(clauses: list[Query]) -> Query:
    return EVERYTHING if EVERYTHING in clauses else {"bool": {"should": clauses}}
