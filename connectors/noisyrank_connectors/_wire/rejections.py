"""Recognises the replies of a cluster in trouble, after which we send it nothing more."""

from collections.abc import Container, Iterator
from typing import Any

from noisyrank_connectors._wire.http import Reply, error_document
from noisyrank_connectors._wire.raw_json import UNREADABLE, members, parsed
from noisyrank_connectors._wire.rules import RULES


def is_rejection(reply: Reply) -> bool:
    """Whether an error says that the search was rejected or cancelled, on any shard."""
    return reply.status == 429 or any(_causes(reply.content, "error", RULES.rejections))


def is_worth_retrying(reply: Reply) -> bool:
    """Whether a search of ours failed in a way that the user's own might not."""
    if is_rejection(reply):
        return False
    if reply.status in RULES.retried_statuses:
        return True
    return any(_causes(reply.content, "error", RULES.retried_errors))


def shard_rejection(response: Any) -> Reply | None:
    """For a response that lacks a shard because of a rejection, the error that says so."""
    for cause in _causes(response, "_shards", RULES.rejections):
        status = RULES.rejections[cause["type"]]
        return Reply(status, error_document(status, cause["type"], str(cause.get("reason"))))
    return None


def _causes(document: Any, key: str, kinds: Container[str]) -> list[dict[str, Any]]:
    try:
        causes = _objects(parsed(members(document).get(key)))
        return [cause for cause in causes if str(cause.get("type")) in kinds]
    except UNREADABLE:
        return []


def _objects(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for element in value:
            yield from _objects(element)
