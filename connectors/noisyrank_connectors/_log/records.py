"""The log's documents, in the form of User Behavior Insights 1.3. See contributing/formats.md."""

import hashlib
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from noisyrank_connectors._config import LogSettings

VERSION = "1"
ERASED = "(erased)"
"""Stands in the place of an id whose person has been erased."""
_KEYWORD, _TEXT, _DATE = {"type": "keyword"}, {"type": "text"}, {"type": "date"}
_Name = Annotated[str, Meta(min_length=1, max_length=100)]

QUERIES_MAPPING = {
    "dynamic": False,
    "properties": {
        "timestamp": _DATE,
        "query_attributes": {"type": "flat_object"},
        "query": _TEXT,
        "user_query": _KEYWORD | {"ignore_above": 8191},  # Lucene's longest term, in any script.
        **dict.fromkeys(["query_id", "client_id", "application"], _KEYWORD),
        **dict.fromkeys(["query_response_id", "query_response_hit_ids"], _KEYWORD),
    },
}
EVENTS_MAPPING = {
    "properties": {
        "timestamp": _DATE,
        **dict.fromkeys(["action_name", "query_id", "client_id"], _KEYWORD),
        "event_attributes.object.object_id": _KEYWORD,
        "event_attributes.position.ordinal": {"type": "integer"},
    }
}
LOSSES_MAPPING = {
    "properties": {"timestamp": _DATE, "experiment": _KEYWORD, "lost": {"type": "long"}}
}


def mappings(settings: LogSettings) -> dict[str, Any]:
    """Each of the log's indices, with its mapping."""
    return {
        settings.queries_index: QUERIES_MAPPING,
        settings.events_index: EVENTS_MAPPING,
        settings.losses_index: LOSSES_MAPPING,
    }


def index_templates(settings: LogSettings) -> dict[str, dict[str, Any]]:
    """For each of them, the template that gives its mapping to the indices of a rollover."""
    return {
        name: {"index_patterns": [f"{name}-*"], "template": {"mappings": mapping}}
        for name, mapping in mappings(settings).items()
    }


class Event(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Something that a user did with a page of results."""

    query_id: Annotated[_Name, Meta(description="From the search's `ext.noisyrank`.")]
    action_name: _Name = "click"
    object_id: Annotated[str, Meta(max_length=512, description="The hit's `_id`.")] | int | None = (
        None
    )
    position: (
        Annotated[int, Meta(ge=1, le=10**6, description="Its place on its page, from 1.")] | None
    ) = None
    client_id: _Name | int | None = None
    timestamp: Annotated[datetime, Meta(tz=True, description="By default, now.")] | None = None

    def record(self) -> dict[str, Any]:
        return {
            "timestamp": now(self.timestamp),
            "action_name": self.action_name,
            "query_id": self.query_id,
            "client_id": None if self.client_id is None else str(self.client_id),
            "event_attributes": {
                "object": {"object_id": None if self.object_id is None else str(self.object_id)},
                "position": {"ordinal": self.position},
            },
        }


Events = Event | Annotated[list[Event], Meta(max_length=1000)]


def now(given: datetime | None = None) -> str:
    return (given or datetime.now(UTC)).isoformat(timespec="milliseconds")


def logged_name(name: str) -> str:
    """Hash a long name, because UBI's indices ignore a keyword of over 100 characters."""
    text = name.strip().encode(errors="replace")
    return text.decode() if len(text) <= 100 else hashlib.sha256(text).hexdigest()
