"""Our connection to the index that keeps the register."""

from typing import Any

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._config import OpenSearchSettings
from noisyrank_connectors._opensearch.connection import explained, make_client
from noisyrank_connectors._store import RegisterIndex
from noisyrank_connectors._wire import claim


def register_index(settings: OpenSearchSettings) -> RegisterIndex | None:
    """None where Redis alone keeps it. Serverless has no hidden indices."""
    if not settings.is_given or settings.aws_service == "aoss":
        return None
    client = make_client(settings)

    def transport(method: str, path: str, params: Any, body: Any, headers: dict[str, str]) -> Any:
        try:
            with explained(settings):
                return client.transport.perform_request(
                    method, path, params, body, headers=claim(headers)
                )
        except OpenSearchError as error:
            raise OpenSearchError(
                f"the register of what people have said, {settings.register_index}, is out of "
                f"reach. {error}"
            ) from None

    return RegisterIndex(transport, settings.register_index, client.close)
