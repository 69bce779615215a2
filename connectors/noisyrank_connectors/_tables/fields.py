"""A field of a JSON document, as OpenSearch finds it."""

import functools
from collections.abc import Mapping
from typing import Any

from noisyrank_connectors._base import canonical


def values_at(node: Any, path: tuple[str, ...]) -> list[Any]:
    """Every value at a path. As in OpenSearch, a key may hold dots, and lists are looked into."""
    if not path:
        return [] if node is None else [node]
    if isinstance(node, list | tuple):
        return [value for item in node for value in values_at(item, path)]
    found = []
    for key, inner in node.items() if isinstance(node, Mapping) else ():
        steps = field_path(key)
        if path[: len(steps)] == steps:
            found += values_at(inner, path[len(steps) :])
    return found


def unwrapped(cell: Any) -> Any:
    """OpenSearch takes a list of one value as that value, and an empty list as none."""
    while isinstance(cell, list) and len(cell) <= 1:
        cell = cell[0] if cell else None
    return cell


@functools.lru_cache(4096)
def field_path(name: object) -> tuple[str, ...]:
    return tuple(canonical(str(name).replace(".", ":")).split(":"))
