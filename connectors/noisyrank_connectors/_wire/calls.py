"""A call to OpenSearch's search API and its reply, as far as the stage cares."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import unquote

from noisyrank_connectors._wire.outcome import Skip

Params = Mapping[str, str]

# No index begins with an underscore: `/_scripts/_search` is a script of that name.
_ROUTE = re.compile(
    r"(?:/(?P<indices>[^/_][^/]*|_all))?/_(?P<multi>m?)search(?P<template>/template)?/*"
)


@dataclass(frozen=True)
class Route:
    path: str
    indices: tuple[str, ...]
    multi: bool
    template: bool


def search_route(method: str, path: str) -> Route | None:
    if method not in ("GET", "POST") or not (found := _ROUTE.fullmatch(path)):
        return None
    indices = tuple(filter(None, unquote(found["indices"] or "").split(",")))
    return Route(path, indices, bool(found["multi"]), bool(found["template"]))


@dataclass(frozen=True)
class Call:
    """A client's request."""

    route: Route
    params: Params
    body: bytes
    skip: Skip | None = None
    """A reason to stand aside that only the door can see."""


class Send(NamedTuple):
    """A request for the door to send, with the client's own headers and credentials."""

    path: str
    params: Params
    body: bytes
    claim: bool = True
    """Whether doors behind this one must stand aside."""


class Reply(NamedTuple):
    status: int
    """0 if there was no answer."""
    content: Any
    """Parsed already, or bytes."""


def error_document(status: int, kind: str, reason: str) -> dict[str, Any]:
    cause = {"type": kind, "reason": reason}
    return {"error": {"root_cause": [cause], **cause}, "status": status}
