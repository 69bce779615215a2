"""Recognises a search among HTTP requests, and turns it into the stage's `HttpRequest` and back."""

import json
import re
from collections.abc import Mapping
from urllib.parse import quote, unquote_plus, unquote_to_bytes, urlencode

from noisyrank_connectors._config import ServiceSettings
from noisyrank_connectors._wire import Endpoint, HttpRequest, Params, Skip
from noisyrank_plugin._service.bodies import check_nesting, inflate
from noisyrank_plugin._service.replies import HttpError

MAX_MSEARCH_ITEMS = 1000

_OTHER_FORMAT = re.compile("yaml|cbor|smile", re.IGNORECASE)
_JSON = re.compile(r"\s*application/(x-ndjson|json|vnd\.\w+\+(x-nd)?json)\s*(;|$)", re.IGNORECASE)


class IncomingSearch:
    """Parameters that the stage leaves alone are sent on exactly as they were spelled."""

    def __init__(
        self,
        path: str,
        endpoint: Endpoint,
        query: str,
        headers: Mapping[str, str],
        body: bytes,
        limits: ServiceSettings,
    ) -> None:
        # Like OpenSearch, take a semicolon as a separator too.
        self._parts = [(*_pair(part), part) for part in re.split("[&;]", query) if part]
        params = {name: value for name, value, _ in self._parts}
        body = inflate(body, headers.get("content-encoding", ""), limits)
        self.content_type = headers.get("content-type", "")
        if not body and "source" in params and _JSON.match(params.get("source_content_type", "")):
            source = [part for name, _, part in self._parts if name == "source"][-1]
            body = unquote_to_bytes(source.partition("=")[2].replace("+", " "))
            # It becomes a header, and only its type matters.
            self.content_type = params.pop("source_content_type").partition(";")[0].strip()
            del params["source"]
        if not body and not _OTHER_FORMAT.search(self.content_type):
            self.content_type = "application/json"

        reads_json = bool(_JSON.match(self.content_type)) and "source" not in params
        if reads_json:
            body = body if endpoint.multi else _as_utf8(body)
            _check_limits(body, multi=endpoint.multi)
        wants_json = not _OTHER_FORMAT.search(params.get("format") or headers.get("accept", ""))
        skip = None if reads_json and wants_json else Skip.NOT_JSON
        self.request = HttpRequest(path, params, body, skip=skip)
        self.pretty = params.get("pretty", "false") != "false"

    def query(self, params: Params) -> str:
        """A query string for `params`."""
        same = {name for name, value in params.items() if self.request.params.get(name) == value}
        kept = [part for name, _, part in self._parts if name in same]
        changed = [
            urlencode({name: params[name]}, quote_via=quote) for name in params.keys() - same
        ]
        return "&".join(kept + changed)


def _pair(part: str) -> tuple[str, str]:
    name, _, value = part.partition("=")
    return unquote_plus(name), unquote_plus(value)


def _as_utf8(body: bytes) -> bytes:
    """OpenSearch reads JSON in UTF-16 and UTF-32 too, and after a byte-order mark."""
    try:
        return (
            body
            if (codec := json.detect_encoding(body)) == "utf-8"
            else body.decode(codec).encode()
        )
    except UnicodeError:
        return body


def _check_limits(body: bytes, *, multi: bool) -> None:
    if multi and body.count(b"\n") > 2 * MAX_MSEARCH_ITEMS + 1:
        raise HttpError(
            413, "limit", f"the _msearch is over the limit of {MAX_MSEARCH_ITEMS:,} items"
        )
    check_nesting(body)
