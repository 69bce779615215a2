"""The indices that a name stands for, and which of them counts when two have the same `_id`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_PAGE = 2000
_Settings = Mapping[str, str]


@dataclass(frozen=True)
class Index:
    name: str
    uuid: str
    """It changes if the index is deleted and made again under the same name."""
    history: str | None
    """It changes if a snapshot is restored over the index."""
    shards: int
    page_size: int
    is_closed: bool
    recency: tuple[int, str, int, str]
    """Of two copies of a document, the one in the index with the higher recency counts."""


def find_indices(client: "OpenSearch", name: str) -> dict[str, Index]:
    found = client.indices.get_settings(
        index=name, flat_settings=True, expand_wildcards="open,closed"
    )
    settings = {index: entry["settings"] for index, entry in sorted(found.items())}
    return {
        index: Index(
            name=index,
            uuid=own["index.uuid"],
            history=own.get("index.history.uuid"),
            shards=int(own["index.number_of_shards"]),
            page_size=min(_PAGE, int(own.get("index.max_result_window", _PAGE))),
            is_closed=own.get("index.verified_before_close") == "true",
            recency=_recency(index, settings),
        )
        for index, own in settings.items()
    }


def _recency(name: str, settings: Mapping[str, _Settings]) -> tuple[int, str, int, str]:
    """An index is as recent as its creation. A clone, a shrink or a split holds old documents, so
    it comes just after the index that it was made from, or after where that one's name would be."""
    created = _created(settings[name])
    source = _source(settings[name])
    if source is None:
        return created, name, created, name
    originals = [other for other, own in settings.items() if other <= source and not _source(own)]
    return _created(settings[max(originals)]) if originals else 0, source, created, name


def _created(settings: _Settings) -> int:
    return int(settings.get("index.creation_date", 0))


def _source(settings: _Settings) -> str | None:
    return settings.get("index.resize.source.name")
