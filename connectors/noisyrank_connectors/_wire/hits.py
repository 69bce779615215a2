"""A search response, opened just far enough to read its hits and move them whole."""

from typing import Any

import msgspec

from noisyrank_connectors._wire.documents import RAW, elements, members


class Hit(msgspec.Struct, rename={"id": "_id", "score": "_score", "index": "_index"}, gc=False):
    """The part of a hit that the stage reads."""

    id: str | None = None
    score: float | str | None = None
    """OpenSearch writes a score that is not finite as a string."""
    index: str | None = None

    def key(self, with_index: bool) -> str:
        """What the store calls it. Empty if the hit does not say."""
        if not with_index:
            return self.id or ""
        return f"{self.index}/{self.id}" if self.index and self.id else ""


def document_keys(hits: list[Hit], with_index: bool) -> list[str] | None:
    """What the hits are called in the store, or None if some hit does not say."""
    keys = [hit.key(with_index) for hit in hits]
    return keys if all(keys) else None


_HITS = msgspec.json.Decoder(list[Hit])


class Hits:
    def __init__(self, response: dict[str, Any]) -> None:
        self._response = response
        self._section = members(response.get("hits", {}))
        self._listed = self._section.get("hits", [])
        raw = isinstance(self._listed, RAW)
        self.heads = _HITS.decode(self._listed) if raw else msgspec.convert(self._listed, list[Hit])

    def cut(self, picks: list[int], scores: list[float] | None) -> dict[str, Any]:
        """The response with only the page that was asked for, in its new order."""
        if not self.heads:
            return self._response
        whole = elements(self._listed)
        page = [whole[at] for at in picks]
        if scores is not None:
            page = [
                members(hit) | {"_score": score} for hit, score in zip(page, scores, strict=False)
            ]
        return self._response | {"hits": self._section | {"hits": page}}
