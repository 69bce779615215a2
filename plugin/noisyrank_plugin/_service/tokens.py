"""Who may call the re-rank endpoint, and who may see what reveals probabilities."""

import hmac
from collections.abc import Mapping

from pydantic import SecretStr

TOKEN_HEADER = "X-NoisyRank-Token"
"""For searches through the proxy, whose `Authorization` belongs to OpenSearch."""


def holds(headers: Mapping[str, str], token: SecretStr | None) -> bool:
    """Whether the request carries this token. One that is not set is held by nobody."""
    if token is None:
        return False
    scheme, _, bearer = headers.get("authorization", "").partition(" ")
    offered = headers.get(TOKEN_HEADER.lower()) or (
        bearer.strip() if scheme.lower() == "bearer" else ""
    )
    return hmac.compare_digest(offered.encode("latin-1"), token.get_secret_value().encode())
