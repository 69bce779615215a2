"""Who may call the re-rank endpoint, and who may see what reveals probabilities."""

import hmac

from pydantic import SecretStr
from starlette.datastructures import Headers

TOKEN_HEADER = "X-NoisyRank-Token"
"""For searches through the proxy, whose `Authorization` belongs to OpenSearch."""


def holds(headers: Headers, token: SecretStr | None) -> bool:
    """Whether the request carries this token. One that is not set is held by nobody."""
    scheme, _, bearer = headers.get("authorization", "").partition(" ")
    offered = headers.get(TOKEN_HEADER) or (bearer.strip() if scheme.lower() == "bearer" else "")
    return token is not None and hmac.compare_digest(
        offered.encode("latin-1"), token.get_secret_value().encode()
    )
