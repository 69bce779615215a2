"""Turns a call of a search template into the plain search that it stands for."""

from collections.abc import Generator
from dataclasses import replace

from noisyrank_connectors._wire.http import HttpRequest, Reply
from noisyrank_connectors._wire.msearch import join_items, split_lines
from noisyrank_connectors._wire.outcome import Skip
from noisyrank_connectors._wire.raw_json import UNREADABLE, encode, members, parsed

_TEMPLATE = ("id", "source", "params")
_PASSED_ON = ("explain", "profile", "search_pipeline")


def rendered(request: HttpRequest) -> Generator[HttpRequest, Reply, HttpRequest]:
    """OpenSearch does the rendering. If it will not, the call goes on as it came."""
    lines = split_lines(request.body) if request.endpoint.multi else [(b"", request.body)]
    searches = []
    for header, template in lines or ():
        if (search := (yield from _render(template))) is None:
            break
        searches.append((header, search))
    if not lines or len(searches) < len(lines):
        return replace(request, skip=Skip.TEMPLATE)
    body = join_items(searches) if request.endpoint.multi else searches[0][1]
    return HttpRequest(request.path.rpartition("/template")[0], request.params, body)


def _render(template: bytes) -> Generator[HttpRequest, Reply, bytes | None]:
    try:
        given = members(template)
        if given.keys() - {*_TEMPLATE, *_PASSED_ON}:
            return None
        asked = {key: given[key] for key in _TEMPLATE if key in given}
        reply = yield HttpRequest("/_render/template", {}, encode(asked))
        if reply.status != 200:
            return None
        options = {key: given[key] for key in _PASSED_ON if parsed(given.get(key))}
        # A line end can only be spacing, and would split an `_msearch` item.
        return encode(members(members(reply.content)["template_output"]) | options).replace(
            b"\n", b" "
        )
    except UNREADABLE:
        return None
