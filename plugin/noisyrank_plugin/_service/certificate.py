"""Keeps callers from acting as the proxy, where OpenSearch takes its certificate for a login."""

import contextlib
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import aiohttp

from noisyrank_plugin._service.replies import HttpError

Ask = Callable[[bool, list[tuple[str, str]]], Awaitable[aiohttp.ClientResponse]]
"""Asks OpenSearch who we are: with the certificate or without, and with these headers."""

WHO_AM_I = "/_plugins/_security/authinfo"
_SECONDS = 30
_ANONYMOUS = "opendistro_security_anonymous"


@dataclass(frozen=True)
class _Requirement:
    required: bool
    """Whether there is no connecting without the certificate."""
    user: str | None = None
    """Whom it logs in."""


class Certificate:
    """It is presented only if TLS requires it, and then never as a caller's login."""

    def __init__(self, ask: Ask) -> None:
        self._ask, self._need, self._until = ask, _Requirement(False), 0.0

    async def needed_for(self, headers: list[tuple[str, str]]) -> bool:
        if time.monotonic() > self._until:
            self._need, self._until = await self._learn(), time.monotonic() + _SECONDS
        if self._need.user and await self._user(headers) == self._need.user:
            raise HttpError(
                401,
                "unauthorized",
                "OpenSearch would take you for the proxy: log in as yourself, or have its "
                "operator set opensearch.lend_certificate",
                {"WWW-Authenticate": 'Basic realm="OpenSearch"'},
            )
        return self._need.required

    async def _learn(self) -> _Requirement:
        with contextlib.suppress(HttpError):
            async with await self._ask(False, []) as reply:
                # A server in front may finish the handshake, and only then ask for one.
                if b"certificate" not in (await reply.read()).lower() or reply.status < 400:
                    return _Requirement(False)
        return _Requirement(True, await self._user([]))

    async def _user(self, headers: list[tuple[str, str]]) -> str | None:
        """Whom OpenSearch takes us for, with the certificate and these headers."""
        kept = [h for h in headers if not h[0].startswith(("content-", "accept"))]
        async with await self._ask(True, kept) as reply:
            if reply.status in (400, 401, 404, 405):  # Nobody, or there is no security plugin.
                return None
            with contextlib.suppress(ValueError, AttributeError, aiohttp.ClientError):
                if reply.status == 200:
                    user = (await reply.json()).get("user_name")
                    return None if user == _ANONYMOUS else user
        raise HttpError(
            502, "bad_gateway", "OpenSearch did not say whom the proxy's certificate logs in"
        )
