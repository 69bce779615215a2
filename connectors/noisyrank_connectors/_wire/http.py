"""An HTTP request to OpenSearch's search API and its reply, as far as the stage cares."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import unquote

from noisyrank_connectors._wire.outcome import Skip

Params = Mapping[str, str]

# No index begins with an underscore: `/_scripts/_search` is a script of that name.
_ENDPOINT = re.compile(
    r"(?:/(?P<indices>[^/_][^/]*|_all))?/_(?P<multi>m?)search(?P<template>/template)?/*"
)


@dataclass(frozen=True)
class Endpoint:
    """What the path of a search says."""

    indices: tuple[str, ...]
    multi: bool
    template: bool


def search_endpoint(method: str, path: str) -> Endpoint | None:
    if method not in ("GET", "POST") or not (found := _ENDPOINT.fullmatch(path)):
        return None
    indices = tuple(filter(None, unquote(found["indices"] or "").split(",")))
    return Endpoint(indices, bool(found["multi"]), bool(found["template"]))


@dataclass(frozen=True)
class HttpRequest:
    """A request to OpenSearch: the client's own, or one that a door sends with its credentials."""

    path: str
    params: Params
    body: bytes
    claim: bool = True
    """Whether the doors behind this one must stand aside."""
    skip: Skip | None = None
    """A reason to stand aside that only the door can see."""

    @functools.cached_property
    def endpoint(self) -> Endpoint:
        if (endpoint := search_endpoint("POST", self.path)) is None:
            raise ValueError("the request is not a search")
        return endpoint


class Reply(NamedTuple):
    status: int
    """It is 0 if there was no answer."""
    content: Any
    """The body, as bytes or already parsed."""


def error_document(status: int, kind: str, reason: str) -> dict[str, Any]:
    cause = {"type": kind, "reason": reason}
    return {"error": {"root_cause": [cause], **cause}, "status": status}
