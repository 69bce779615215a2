"""OpenSearch's requests and responses as text, and what we add to them. Nothing here decides."""

from noisyrank_connectors._wire.controls import Caller, Controls, from_headers, read_controls
from noisyrank_connectors._wire.documents import (
    UNREADABLE,
    elements,
    encode,
    members,
    parsed,
    with_member,
)
from noisyrank_connectors._wire.filter_path import FilterPath
from noisyrank_connectors._wire.hits import Hit, Hits, document_keys
from noisyrank_connectors._wire.msearch import join_items, split_items
from noisyrank_connectors._wire.outcome import (
    HANDLED_HEADER,
    HEADER,
    LEFT_TO_OTHERS,
    REASON_HEADER,
    Fault,
    Outcome,
    Skip,
)
from noisyrank_connectors._wire.search import Page, Params, Search, read_search

__all__ = [
    "HANDLED_HEADER",
    "HEADER",
    "LEFT_TO_OTHERS",
    "REASON_HEADER",
    "UNREADABLE",
    "Caller",
    "Controls",
    "Fault",
    "FilterPath",
    "Hit",
    "Hits",
    "Outcome",
    "Page",
    "Params",
    "Search",
    "Skip",
    "document_keys",
    "elements",
    "encode",
    "from_headers",
    "join_items",
    "members",
    "parsed",
    "read_controls",
    "read_search",
    "split_items",
    "with_member",
]
