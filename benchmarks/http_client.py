"""The least HTTP client that will do, so that it adds little to what is measured."""

import http.client
import json
from typing import Any

from dev.processes import HOST


class Connection:
    """Kept alive, and opened again after a failure."""

    def __init__(self, port: int) -> None:
        self._http = http.client.HTTPConnection(HOST, port, timeout=30)

    def send(self, path: str, body: Any = None) -> bytes:
        try:
            content = None if body is None else json.dumps(body).encode()
            self._http.request(
                "POST" if content else "GET", path, content, {"Content-Type": "application/json"}
            )
            reply = self._http.getresponse()
            text = reply.read()
        except (OSError, http.client.HTTPException) as error:
            self._http.close()
            raise ConnectionError(type(error).__name__) from None
        if reply.status != 200:
            raise RuntimeError(f"{reply.status}: {text[:200]!r}")
        return text

    def close(self) -> None:
        self._http.close()
