"""The log of searches and events, in the form of UBI: its records, its writer and its indices."""

from noisyrank_connectors._log.bulk import BulkSender, Entry, Result, Transport
from noisyrank_connectors._log.parts import (
    OBJECT_ID,
    ORDINAL,
    LogPart,
    StoredHit,
    attribute,
    event_parts,
    log_parts,
    search_parts,
)
from noisyrank_connectors._log.reading import Attributes, Logged
from noisyrank_connectors._log.records import (
    ERASED,
    EVENTS_MAPPING,
    QUERIES_MAPPING,
    VERSION,
    Event,
    Events,
    index_templates,
    logged_name,
    now,
)
from noisyrank_connectors._log.redaction import (
    KEY_LISTS,
    UNIT_FIELDS,
    Record,
    documents_of,
    doubtful_hits,
    ids_in,
    redact,
    units_in,
)
from noisyrank_connectors._log.search_text import query_text
from noisyrank_connectors._log.writer import EVENTS, Log

__all__ = [
    "ERASED",
    "EVENTS",
    "EVENTS_MAPPING",
    "KEY_LISTS",
    "OBJECT_ID",
    "ORDINAL",
    "QUERIES_MAPPING",
    "UNIT_FIELDS",
    "VERSION",
    "Attributes",
    "BulkSender",
    "Entry",
    "Event",
    "Events",
    "Log",
    "LogPart",
    "Logged",
    "Record",
    "Result",
    "StoredHit",
    "Transport",
    "attribute",
    "documents_of",
    "doubtful_hits",
    "event_parts",
    "ids_in",
    "index_templates",
    "log_parts",
    "logged_name",
    "now",
    "query_text",
    "redact",
    "search_parts",
    "units_in",
]
