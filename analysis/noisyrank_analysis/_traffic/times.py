"""Times, as people and logs write them."""

import contextlib
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from noisyrank import InputError

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def parse_time(text: str) -> datetime:
    """ISO 8601, in UTC unless it says otherwise, or seconds or milliseconds since 1970."""
    readers: list[Callable[[], datetime]] = [
        lambda: datetime.fromisoformat(text.removesuffix(" UTC")),
        lambda: datetime.fromtimestamp(float(text) / (1000 if float(text) > 1e11 else 1), UTC),
    ]
    numeric = text.replace(".", "", 1).isdigit() and len(text) > 8
    with contextlib.suppress(ValueError, OverflowError, OSError):
        moment = readers[numeric]()
        if moment.year >= 1971:
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    raise InputError(f"{text[:40]!r} is not a time such as 2026-03-01T14:30:00Z")


def parse_moment(text: str) -> datetime:
    """A time, or how long ago: `90m`, `12h`, `7d` or `2w`."""
    if ago := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([smhdw])", text.strip().lower()):
        seconds = float(ago[1]) * _SECONDS[ago[2]]
        return datetime.now(UTC) - timedelta(seconds=min(seconds, 50 * 365 * 86400))
    try:
        return parse_time(text)
    except InputError as error:
        raise InputError(f"{error}, or a span such as 7d") from None


def between(since: datetime | None, until: datetime) -> dict[str, Any]:
    ends = {"gte": since or datetime.fromtimestamp(0, UTC), "lte": until}
    millis = {side: int(end.timestamp() * 1000) for side, end in ends.items()}
    return {"range": {"timestamp": millis | {"format": "epoch_millis"}}}
