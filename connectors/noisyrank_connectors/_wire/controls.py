"""What one request asks of the stage."""

from collections.abc import Mapping
from typing import Annotated, Any

import msgspec

HEADERS = {"X-NoisyRank-Unit": "unit", "X-NoisyRank-Arm": "arm"}
"""Controls that may come as headers, for gateways that know the user."""


class Controls(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The contents of `ext.noisyrank`."""

    policy: str | None = None
    bypass: bool = False
    explain: bool = False
    unit: str | int | None = None
    arm: str | None = None
    pinned: Annotated[int, msgspec.Meta(ge=0)] = 0
    """How many of the first hits keep their places."""


class Caller(msgspec.Struct, frozen=True):
    """What the door knows about a request, apart from its body."""

    overrides: dict[str, Any] = {}
    """Controls from an argument or from headers. They win over those in the body."""
    trusted: bool = False
    """Whether the caller may see explanations."""


def read_controls(in_body: Any, caller: Caller) -> Controls | None:
    """The request's controls, or None if they are malformed."""
    try:
        controls = msgspec.convert({**in_body, **caller.overrides}, Controls)
    except (msgspec.ValidationError, TypeError, UnicodeError):
        return None
    return controls if caller.trusted else msgspec.structs.replace(controls, explain=False)


def from_headers(headers: Mapping[str, str]) -> dict[str, Any]:
    """`headers` has lower-case names."""
    return {key: value for name, key in HEADERS.items() if (value := headers.get(name.lower()))}
