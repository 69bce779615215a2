"""OpenSearch's requests and responses as text, and what we add to them. Nothing here decides."""

from noisyrank_connectors._wire.calls import (
    Call,
    Params,
    Reply,
    Route,
    Send,
    error_document,
    search_route,
)
from noisyrank_connectors._wire.controls import (
    HANDLED_HEADER,
    OPAQUE_ID,
    Caller,
    Controls,
    claim,
    from_headers,
    identity,
    read_controls,
)
from noisyrank_connectors._wire.documents import (
    UNREADABLE,
    elements,
    encode,
    members,
    parsed,
    with_member,
)
from noisyrank_connectors._wire.filter_path import FilterPath
from noisyrank_connectors._wire.hits import (
    Hit,
    Hits,
    document_keys,
    fetched_page,
    is_complete,
    source_bytes,
)
from noisyrank_connectors._wire.msearch import join_items, split_items
from noisyrank_connectors._wire.outcome import (
    ARM_HEADER,
    HEADER,
    LEFT_TO_OTHERS,
    QUERY_ID_HEADER,
    REASON_HEADER,
    Fault,
    Outcome,
    SearchRoute,
    Skip,
)
from noisyrank_connectors._wire.rejections import is_rejection, shard_rejection
from noisyrank_connectors._wire.rewrite import Request, Widened, untouched
from noisyrank_connectors._wire.rules import RULES
from noisyrank_connectors._wire.search import Page, Search, read_search, without_controls
from noisyrank_connectors._wire.templates import rendered

__all__ = [
    "ARM_HEADER",
    "HANDLED_HEADER",
    "HEADER",
    "LEFT_TO_OTHERS",
    "OPAQUE_ID",
    "QUERY_ID_HEADER",
    "REASON_HEADER",
    "RULES",
    "UNREADABLE",
    "Call",
    "Caller",
    "Controls",
    "Fault",
    "FilterPath",
    "Hit",
    "Hits",
    "Outcome",
    "Page",
    "Params",
    "Reply",
    "Request",
    "Route",
    "Search",
    "SearchRoute",
    "Send",
    "Skip",
    "Widened",
    "claim",
    "document_keys",
    "elements",
    "encode",
    "error_document",
    "fetched_page",
    "from_headers",
    "identity",
    "is_complete",
    "is_rejection",
    "join_items",
    "members",
    "parsed",
    "read_controls",
    "read_search",
    "rendered",
    "search_route",
    "shard_rejection",
    "source_bytes",
    "split_items",
    "untouched",
    "with_member",
    "without_controls",
]
