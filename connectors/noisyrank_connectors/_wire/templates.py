"""Turns a call of a search template into the plain search that it stands for."""

from collections.abc import Generator
from dataclasses import replace

from noisyrank_connectors._wire.calls import Call, Reply, Send
from noisyrank_connectors._wire.documents import UNREADABLE, encode, members, parsed
from noisyrank_connectors._wire.msearch import join_items, split_lines
from noisyrank_connectors._wire.outcome import Skip

_TEMPLATE = ("id", "source", "params")
_PASSED_ON = ("explain", "profile", "search_pipeline")


def rendered(call: Call) -> Generator[Send, Reply, Call]:
    """OpenSearch does the rendering. If it will not, the call goes on as it came."""
    lines = split_lines(call.body) if call.route.multi else [(b"", call.body)]
    searches = []
    for header, template in lines or ():
        if (search := (yield from _render(template))) is None:
            break
        searches.append((header, search))
    if not lines or len(searches) < len(lines):
        return replace(call, skip=Skip.TEMPLATE)
    route = replace(call.route, path=call.route.path.rpartition("/template")[0], template=False)
    return Call(route, call.params, join_items(searches) if route.multi else searches[0][1])


def _render(template: bytes) -> Generator[Send, Reply, bytes | None]:
    try:
        given = members(template)
        if given.keys() - {*_TEMPLATE, *_PASSED_ON}:
            return None
        asked = {key: given[key] for key in _TEMPLATE if key in given}
        reply = yield Send("/_render/template", {}, encode(asked))
        if reply.status != 200:
            return None
        options = {key: given[key] for key in _PASSED_ON if parsed(given.get(key))}
        # A line end can only be spacing, and would split an `_msearch` item.
        return encode(members(members(reply.content)["template_output"]) | options).replace(
            b"\n", b" "
        )
    except UNREADABLE:
        return None
