"""Reads a request's headers and body, within the limits."""

import re
import zlib
from collections.abc import Mapping

import numpy as np
from starlette.requests import ClientDisconnect, Request

from noisyrank_connectors._config import ServiceSettings
from noisyrank_plugin._service.replies import HttpError

MAX_NESTING = 256
_ESCAPE = re.compile(rb"\\.")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_UNREAD_ENCODINGS = ("br", "snappy", "zstd")
_MAX_MEMBERS = 10_000


def header_values(request: Request) -> dict[str, str]:
    """The first of each, by its lower-case name. Starlette's own searches a list each time."""
    listed = reversed(request.scope["headers"])
    return {name.decode("latin-1"): value.decode("latin-1") for name, value in listed}


async def read_body(request: Request, headers: Mapping[str, str], limit: int) -> bytes:
    body, more = bytearray(), int(headers.get("content-length", 0)) <= limit
    while more:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        body += message.get("body", b"")
        if not message.get("more_body") and len(body) <= limit:
            return bytes(body)
        more = len(body) <= limit
    raise HttpError(413, "limit", f"the body is over the limit of {limit:,} bytes")


def inflate(body: bytes, encoding: str, settings: ServiceSettings) -> bytes:
    """Undo a `Content-Encoding`, as leniently as OpenSearch does."""
    encoding, limit = encoding.strip().lower().removeprefix("x-"), settings.max_inflated_bytes
    if not body or encoding not in ("gzip", "deflate"):
        # OpenSearch ignores an encoding that it does not know, so plain JSON may go by any name.
        if body and encoding in _UNREAD_ENCODINGS and not body.lstrip().startswith(b"{"):
            raise HttpError(415, "encoding", "a search's Content-Encoding must be gzip or deflate")
        return body
    wrapped = body[0] & 0x0F == 8 and int.from_bytes(body[:2]) % 31 == 0
    bits = 31 if body.startswith(b"\x1f\x8b") else 15 if wrapped else -15
    plain, rest = bytearray(), body
    for _ in range(_MAX_MEMBERS):
        inflater = zlib.decompressobj(bits)
        try:
            plain += inflater.decompress(rest, limit + 1 - len(plain))
        except zlib.error:
            break
        if len(plain) > limit:
            raise HttpError(413, "limit", f"the body inflates to over the limit of {limit:,} bytes")
        rest = inflater.unused_data
        if not inflater.eof:  # A search that is cut short must not be run as if it were whole.
            break
        if not rest.startswith(b"\x1f\x8b"):
            return bytes(plain)
    raise HttpError(400, "encoding", f"the body is not a whole {encoding} stream")


def check_nesting(body: bytes) -> None:
    """Refuse JSON that is nested too deeply, without parsing it."""
    if body.count(b"{") + body.count(b"[") <= MAX_NESTING:
        return
    signs = np.frombuffer(_ESCAPE.sub(b"", body).translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = signs == ord('"')
    brackets = signs[~(quotes | np.logical_xor.accumulate(quotes))]
    opening = (brackets == ord("{")) | (brackets == ord("["))
    if np.cumsum(opening.astype(np.int8) * 2 - 1, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise HttpError(400, "limit", f"the body is nested over the limit of {MAX_NESTING} levels")
