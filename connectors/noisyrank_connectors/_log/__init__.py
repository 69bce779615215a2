"""The experiment log: its records, in the form of UBI, the writer, and what readers share."""

from noisyrank_connectors._log.reading import Attributes, Logged, attribute_filters, exact_fields
from noisyrank_connectors._log.records import (
    EVENTS_MAPPING,
    QUERIES_MAPPING,
    VERSION,
    Event,
    Events,
    now,
)
from noisyrank_connectors._log.search_text import query_text
from noisyrank_connectors._log.writer import EVENTS, Log, Transport

__all__ = [
    "EVENTS",
    "EVENTS_MAPPING",
    "QUERIES_MAPPING",
    "VERSION",
    "Attributes",
    "Event",
    "Events",
    "Log",
    "Logged",
    "Transport",
    "attribute_filters",
    "exact_fields",
    "now",
    "query_text",
]
