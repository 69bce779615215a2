"""Reads a request's body, within the limits."""

import re
import zlib

import numpy as np
from starlette.requests import Request

from noisyrank_connectors._config import ServiceSettings
from noisyrank_plugin._service.replies import Refusal

MAX_NESTING = 256
_ESCAPE = re.compile(rb"\\.")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_WINDOW_BITS = {"gzip": 31, "x-gzip": 31, "deflate": 47, "x-deflate": 47}


async def read_body(request: Request, limit: int) -> bytes:
    too_large = Refusal(413, "limit", f"the body is over the limit of {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    async for part in request.stream():
        body += part
        if len(body) > limit:
            raise too_large
    return bytes(body)


def inflate(body: bytes, encoding: str, settings: ServiceSettings) -> bytes:
    """Undo a `Content-Encoding`."""
    encoding, limit = encoding.strip().lower(), settings.max_inflated_bytes
    if not body or encoding in ("", "identity"):
        return body
    if encoding not in _WINDOW_BITS:
        raise Refusal(415, "encoding", "a search's Content-Encoding must be gzip or deflate")
    inflater = zlib.decompressobj(_WINDOW_BITS[encoding])
    try:
        plain = inflater.decompress(body, limit + 1)
    except zlib.error:
        plain = b""
    if len(plain) > limit:
        raise Refusal(413, "limit", f"the body inflates to over the limit of {limit:,} bytes")
    if not inflater.eof or inflater.unused_data:
        raise Refusal(400, "encoding", f"the body is not one whole {encoding} stream")
    return plain


def check_nesting(body: bytes) -> None:
    """Refuse JSON that is nested too deeply, without parsing it."""
    if body.count(b"{") + body.count(b"[") <= MAX_NESTING:
        return
    signs = np.frombuffer(_ESCAPE.sub(b"", body).translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = signs == ord('"')
    brackets = signs[~(quotes | np.logical_xor.accumulate(quotes))]
    opening = (brackets == ord("{")) | (brackets == ord("["))
    if np.cumsum(opening.astype(np.int8) * 2 - 1, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise Refusal(400, "limit", f"the body is nested over the limit of {MAX_NESTING} levels")
