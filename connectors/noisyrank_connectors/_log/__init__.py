"""The experiment log: its records, in the form of UBI, and the writer that sends them."""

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
    "Event",
    "Events",
    "Log",
    "Transport",
    "now",
    "query_text",
]
