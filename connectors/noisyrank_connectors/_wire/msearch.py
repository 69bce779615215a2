"""Splits and joins the lines of an `_msearch` body."""

from collections.abc import Iterable

from noisyrank_connectors._wire.outcome import Skip
from noisyrank_connectors._wire.raw_json import UNREADABLE
from noisyrank_connectors._wire.search import SearchRequest, read_search, strict_object


def split_lines(body: bytes) -> list[tuple[bytes, bytes]] | None:
    """Each item's two lines, or None where OpenSearch might pair them otherwise."""
    *lines, unterminated = body.split(b"\n")
    if len(lines) % 2 and not lines[-1].strip():
        lines.pop()
    if unterminated.strip() or len(lines) % 2 or not lines or not lines[0]:
        return None
    return list(zip(lines[::2], lines[1::2], strict=True))


def split_items(body: bytes, indices: tuple[str, ...]) -> list[tuple[bytes, SearchRequest]] | None:
    """Each item's header line and search."""
    pairs = split_lines(body)
    return [(head, _search(head, line, indices)) for head, line in pairs] if pairs else None


def join_items(items: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join(b"%b\n%b\n" % item for item in items)


def _search(header: bytes, line: bytes, indices: tuple[str, ...]) -> SearchRequest:
    try:
        options = strict_object(header)
        named = options.get("index", options.get("indices", indices))
        names = tuple(named.split(",") if isinstance(named, str) else named)
        readable = line.strip() and all(isinstance(name, str) for name in names)
    except UNREADABLE:
        readable = False
    if not readable:
        return SearchRequest(indices, line, skip=Skip.UNREADABLE_REQUEST)
    params = {k: str(v).lower() for k, v in options.items() if k not in ("index", "indices")}
    return read_search(names, params, line)
