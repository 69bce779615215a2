"""OpenSearch's requests and responses as text, and what we add to them. Nothing here decides."""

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
from noisyrank_connectors._wire.filter_path import FilterPath
from noisyrank_connectors._wire.hits import (
    ExpectedHit,
    Hit,
    Hits,
    as_asked_for,
    document_keys,
    fetched_page,
    is_complete,
    source_bytes,
)
from noisyrank_connectors._wire.http import (
    Endpoint,
    HttpRequest,
    Params,
    Reply,
    error_document,
    search_endpoint,
)
from noisyrank_connectors._wire.json_errors import plain_json_error
from noisyrank_connectors._wire.msearch import join_items, split_items
from noisyrank_connectors._wire.outcome import (
    ARM_HEADER,
    HEADER,
    LEFT_TO_OTHERS,
    QUERY_ID_HEADER,
    REASON_HEADER,
    REASONS,
    Fault,
    Outcome,
    PluginFault,
    SearchRoute,
    Skip,
)
from noisyrank_connectors._wire.outcome_text import in_words
from noisyrank_connectors._wire.raw_json import (
    UNREADABLE,
    elements,
    encode,
    members,
    parsed,
    with_member,
)
from noisyrank_connectors._wire.rejections import is_rejection, is_worth_retrying, shard_rejection
from noisyrank_connectors._wire.rewrite import Rewrites
from noisyrank_connectors._wire.rules import RULES
from noisyrank_connectors._wire.search import Page, SearchRequest, read_search, without_controls
from noisyrank_connectors._wire.templates import rendered

__all__ = [
    "ARM_HEADER",
    "HANDLED_HEADER",
    "HEADER",
    "LEFT_TO_OTHERS",
    "OPAQUE_ID",
    "QUERY_ID_HEADER",
    "REASONS",
    "REASON_HEADER",
    "RULES",
    "UNREADABLE",
    "Caller",
    "Controls",
    "Endpoint",
    "ExpectedHit",
    "Fault",
    "FilterPath",
    "Hit",
    "Hits",
    "HttpRequest",
    "Outcome",
    "Page",
    "Params",
    "PluginFault",
    "Reply",
    "Rewrites",
    "SearchRequest",
    "SearchRoute",
    "Skip",
    "as_asked_for",
    "claim",
    "document_keys",
    "elements",
    "encode",
    "error_document",
    "fetched_page",
    "from_headers",
    "identity",
    "in_words",
    "is_complete",
    "is_rejection",
    "is_worth_retrying",
    "join_items",
    "members",
    "parsed",
    "plain_json_error",
    "read_controls",
    "read_search",
    "rendered",
    "search_endpoint",
    "shard_rejection",
    "source_bytes",
    "split_items",
    "with_member",
    "without_controls",
]
