"""Puts the flow's searches and pages in terms of the objects that the plugin already has."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from noisyrank_connectors._stage import Plan
from noisyrank_connectors._wire import ExpectedHit, SearchRequest, elements, encode, members, parsed
from noisyrank_plugin._service.pipeline.messages import OWN, Edits, Page, PageHit, Ref, Send

QUERIES = {"query", "post_filter"}


class _Placed(msgspec.Struct, rename={"ref": "_ref", "score": "_score", "version": "_seq_no"}):
    ref: Ref
    score: float | str | None = None
    version: int | None = None
    sort: list[Any] | None = None


class _Section(msgspec.Struct):
    hits: list[_Placed] = []


class _Response(msgspec.Struct):
    hits: _Section = msgspec.field(default_factory=_Section)


_HITS = msgspec.json.Decoder(list[_Placed])
_RESPONSE = msgspec.json.Decoder(_Response)


def as_send(wanted: SearchRequest, own: SearchRequest, plan: Plan) -> Send:
    """Equal searches get equal names, whichever worker is asked."""
    if wanted is own:
        return Send(OWN)
    old, new = members(own.body), members(wanted.body)
    changed = {key: value for key, value in new.items() if value != old.get(key)}
    for part in changed.keys() & old.keys() & QUERIES:
        # The flow copies the user's query byte for byte into any that wraps it.
        reference = encode({"noisyrank_own": {"part": part}})
        changed[part] = msgspec.Raw(bytes(changed[part]).replace(bytes(old[part]), reference))
    edits = Edits([key for key in old if key not in new], changed)
    name = hashlib.blake2b(encode(edits), digest_size=8).hexdigest()
    fields = dict.fromkeys([plan.id_field, own.collapse_field, *plan.fields])
    return Send(name, edits, list(filter(None, fields)))


def foreseen_response(number: int, expected: Sequence[ExpectedHit], size: int) -> bytes:
    """What the plugin would report as that result, if it is as expected."""
    hits = [
        {
            "_ref": (number, position),
            "_index": hit.index,
            "_id": hit.id,
            "_seq_no": hit.version,
            "_score": hit.score,
            "_bytes": size,
        }
        for position, hit in enumerate(expected)
    ]
    return encode({"_ref": number, "hits": {"hits": hits}})


def as_page(
    response: Any, report: dict[str, Any], results: Iterable[Any], *, is_untouched: bool
) -> Page:
    """`response` is what the flow has made of the `results`."""
    response = members(response)
    number = parsed(response["_ref"])
    if is_untouched:
        return Page(number, report)
    section = members(response["hits"])
    hits = _HITS.decode(encode(elements(section["hits"])))
    owners = _owners_of_sorts(results) if any(hit.sort for hit in hits) else {}
    placed = [
        PageHit(hit.ref, hit.score, owners.get(encode(hit.sort)), hit.version is not None)
        for hit in hits
    ]
    return Page(number, report, placed, parsed(section.get("max_score")))


def _owners_of_sorts(results: Iterable[Any]) -> dict[bytes, Ref]:
    """Sort values go by reference, since JSON does not keep their types."""
    hits = (hit for result in results for hit in _RESPONSE.decode(result).hits.hits)
    return {encode(hit.sort): hit.ref for hit in hits if hit.sort}
