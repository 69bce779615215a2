"""What one request asks of the stage."""

from collections.abc import Mapping
from typing import Annotated, Any

import msgspec

HEADERS = {"X-NoisyRank-Unit": "unit", "X-NoisyRank-Arm": "arm"}
"""Controls that may come as headers, for gateways that know the user."""
HANDLED_HEADER = "X-NoisyRank-Handled"
"""Sent on by a door that applies the stage, so that the doors behind it do not."""
OPAQUE_ID = "x-opaque-id"
"""The one header that 2.19's security plugin lets through to a pipeline. So it can carry ours,
as the words `noisyrank-handled`, `noisyrank-unit=…` and `noisyrank-arm=…`."""
_HANDLED = "noisyrank-handled"


class Controls(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The contents of `ext.noisyrank`."""

    policy: str | None = None
    bypass: bool = False
    explain: bool = False
    unit: str | int | None = None
    arm: str | int | None = None
    pinned: Annotated[int, msgspec.Meta(ge=0)] = 0
    """How many of the first hits keep their places."""
    hold: Annotated[list[str | int], msgspec.Meta(max_length=1000)] = []
    """The ids of hits that keep their places."""
    targets: dict[str, dict[str, float] | list[str]] | None = None
    """This search's own, for some of the policy's attributes."""


class Caller(msgspec.Struct, frozen=True):
    """What the door knows about a request, apart from its body."""

    overrides: dict[str, Any] = {}
    """Controls from an argument or from headers. They win over those in the body."""
    trusted: bool = False
    """Whether the caller may see explanations."""
    identity: tuple[str, ...] = ()
    """The caller's credentials. Anything that is cached for one caller is keyed by them."""


def read_controls(in_body: Any, caller: Caller) -> Controls | None:
    """The request's controls, or None if they are malformed."""
    try:
        controls = msgspec.convert({**in_body, **caller.overrides}, Controls)
    except (msgspec.ValidationError, TypeError, UnicodeError):
        return None
    return controls if caller.trusted else msgspec.structs.replace(controls, explain=False)


def from_headers(headers: Mapping[str, str]) -> dict[str, Any]:
    """Here and below, `headers` has lower-case names."""
    words = dict(word.partition("=")[::2] for word in headers.get(OPAQUE_ID, "").split(" "))
    found = {k: headers.get(n.lower()) or words.get(f"noisyrank-{k}") for n, k in HEADERS.items()}
    return {key: value for key, value in found.items() if value}


def identity(headers: Mapping[str, str]) -> tuple[str, ...]:
    names = "authorization", "cookie", "x-proxy-user", "x-proxy-roles"
    return tuple(headers.get(name, "") for name in (*names, "opendistro_security_impersonate_as"))


def claim(headers: Mapping[str, str]) -> dict[str, str]:
    """The headers that tell the doors behind us to stand aside."""
    opaque = f"{headers.get(OPAQUE_ID, '')} {_HANDLED}".lstrip()
    return {HANDLED_HEADER.lower(): "true", OPAQUE_ID: opaque}
