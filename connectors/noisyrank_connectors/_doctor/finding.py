"""What a check finds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from opensearchpy import AuthorizationException

from noisyrank import NoisyRankError
from noisyrank_connectors._base import missing_permission


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Literal["ok", "warning", "problem"]
    detail: str


def guarded(subject: str, checks: Iterator[Finding]) -> Iterator[Finding]:
    """One check that cannot go on does not stop the others."""
    try:
        yield from checks
    except NoisyRankError as error:
        yield Finding(subject, "problem", str(error))
    except AuthorizationException as error:
        cause = missing_permission(error) or "OpenSearch refused us (403)"
        yield Finding(subject, "problem", f"{cause}: see the role noisyrank_doctor")
