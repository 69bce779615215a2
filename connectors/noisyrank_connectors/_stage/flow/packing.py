"""Packs searches into a request of the client's kind, and unpacks the reply to an `_msearch`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from noisyrank_connectors._wire import (
    UNREADABLE,
    FilterPath,
    HttpRequest,
    Params,
    Reply,
    SearchRequest,
    elements,
    encode,
    join_items,
    members,
    parsed,
)

_ALLOW_PARTIAL = "allow_partial_search_results"


@dataclass(frozen=True)
class Packer:
    original: HttpRequest
    filter_path: FilterPath
    claim: bool

    def pack(self, searches: Sequence[tuple[bytes, SearchRequest]]) -> HttpRequest:
        """Each search comes with the line that went before it in the client's `_msearch`."""
        if not self.original.endpoint.multi:
            [(_, search)] = searches
            return self._alone(search)
        body = join_items((_header(search, line), search.body) for line, search in searches)
        params = self._params(self.original.params, is_aside=searches[0][1].is_aside)
        return HttpRequest(self.original.path, params, body, self.claim)

    def _alone(self, search: SearchRequest) -> HttpRequest:
        params = self._params(search.params, is_aside=search.is_aside)
        if search.needs_every_shard:
            params[_ALLOW_PARTIAL] = "false"
        return HttpRequest(self.original.path, params, search.body, self.claim)

    def _params(self, given: Params, *, is_aside: bool) -> dict[str, str]:
        params = dict(given)
        if is_aside:
            params.pop("filter_path", None)
        elif self.filter_path.widened:
            params["filter_path"] = self.filter_path.widened
        return params


class Unpacked(NamedTuple):
    envelope: dict[str, Any]
    replies: list[Reply]


def unpack(reply: Reply, count: int) -> Unpacked | None:
    """Return each item's part of the reply, or None if the `_msearch` has failed as a whole."""
    if reply.status != 200:
        return None
    try:
        envelope = members(reply.content)
        answers = map(members, elements(envelope["responses"]))
        replies = [Reply(parsed(answer.get("status", 200)), answer) for answer in answers]
    except UNREADABLE:
        return None
    return Unpacked(envelope, replies) if len(replies) == count else None


def item_failure(reply: Reply) -> Reply:
    """What each item gets of an `_msearch` that failed as a whole: its error, if that is JSON."""
    try:
        return Reply(reply.status, members(reply.content) if reply.status != 200 else None)
    except UNREADABLE:
        return Reply(reply.status, None)


def _header(search: SearchRequest, line: bytes) -> bytes:
    if search.needs_every_shard:
        return encode(members(line.strip() or b"{}") | {_ALLOW_PARTIAL: False})
    return line
