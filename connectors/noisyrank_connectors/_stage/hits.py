"""A search response, opened just far enough to read its hits and move them whole."""

from typing import Any

import msgspec

from noisyrank_connectors._stage.decision import Decision
from noisyrank_connectors._stage.documents import RAW, elements, members
from noisyrank_connectors._stage.window import Hit

_HITS = msgspec.json.Decoder(list[Hit])


class Hits:
    def __init__(self, response: dict[str, Any]) -> None:
        self._response = response
        self._section = members(response.get("hits", {}))
        self._listed = self._section.get("hits", [])
        raw = isinstance(self._listed, RAW)
        self.heads = _HITS.decode(self._listed) if raw else msgspec.convert(self._listed, list[Hit])

    def cut(self, decision: Decision) -> dict[str, Any]:
        """The response with only the page that was asked for, in its new order."""
        if not self.heads:
            return self._response
        whole = elements(self._listed)
        page = [whole[at] for at in decision.picks(len(whole))]
        if decision.scores is not None:
            scores = decision.scores[decision.plan.page.start :]
            page = [
                members(hit) | {"_score": score} for hit, score in zip(page, scores, strict=False)
            ]
        return self._response | {"hits": self._section | {"hits": page}}
