"""`filter_path` can remove the fields we rank by. We ask for them too, and take them out again."""

import re
from collections.abc import Sequence
from typing import Any

from noisyrank_connectors._wire.raw_json import elements, members

_NEEDED = ("_id", "_score", "_index", "sort")


class FilterPath:
    def __init__(self, text: str, *, multi: bool) -> None:
        patterns = [part.strip() for part in text.split(",") if part.strip()]
        kept = [pattern.split(".") for pattern in patterns if not pattern.startswith("-")]
        dropped = [pattern[1:].split(".") for pattern in patterns if pattern.startswith("-")]
        root = ["responses"] if multi else []
        paths = {name: [*root, "hits", "hits", name] for name in _NEEDED}
        paths |= {"status": [*root, "status"]} if multi else {}

        self.hides_ids = any(
            _covers(d, paths[n]) for d in dropped for n in paths.keys() - {"_index", "sort"}
        )
        """Whether an exclusion removes a field that ranking needs."""
        self.hides_sort = any(_covers(each, paths["sort"]) for each in dropped)
        self._added = {
            name: ".".join(path)
            for name, path in paths.items()
            if kept and not self.hides_ids and not any(_covers(k, path) for k in kept)
        }
        hits = [*root, "hits", "hits"]
        partly_kept = bool(kept) and not any(_covers(each, hits) for each in kept)
        self._prunes = partly_kept or any(_enters(each, hits) for each in dropped)
        """OpenSearch drops an empty list of hits only if its filter looks inside that list."""
        self.widened = ",".join([*patterns, *self._added.values()])

    def restore(self, response: dict[str, Any]) -> dict[str, Any]:
        """Remove what was added, and whatever is then empty, as OpenSearch's own filter does."""
        if not (self._added or self._prunes):
            return response
        response = {k: v for k, v in response.items() if not (k == "status" and k in self._added)}
        section = members(response.get("hits", {}))
        hits = [
            {name: value for name, value in members(hit).items() if name not in self._added}
            for hit in elements(section.pop("hits", []))
        ]
        if any(hits) or not (hits or self._prunes):
            section["hits"] = [hit for hit in hits if hit]
        return (
            response | {"hits": section}
            if section
            else {k: v for k, v in response.items() if k != "hits"}
        )


def _covers(pattern: Sequence[str], path: Sequence[str]) -> bool:
    """Whether the pattern matches the path or one of its parents."""
    return bool(_depths(pattern, path))


def _enters(pattern: Sequence[str], path: Sequence[str]) -> bool:
    """Whether the pattern could match something below the path."""
    return any(len(path) in _depths(pattern[:steps], path) for steps in range(len(pattern)))


def _depths(pattern: Sequence[str], path: Sequence[str]) -> set[int]:
    """The lengths of the path's beginnings that the pattern matches."""
    reached = {0}
    for step in pattern:
        if step == "**":
            reached = set(range(min(reached, default=len(path) + 1), len(path) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(path) and _matches(step, path[at])}
    return reached


def _matches(step: str, name: str) -> bool:
    parts = re.split(r"\*+", step)
    return len(parts) <= len(name) + 2 and bool(
        re.fullmatch(".*".join(map(re.escape, parts)), name)
    )
