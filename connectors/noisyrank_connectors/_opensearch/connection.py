"""Our own connection to OpenSearch, for commands and the experiment log."""

import contextlib
import ssl
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from noisyrank import PolicyError
from noisyrank_connectors._base import OpenSearchError, import_extra, missing_permission
from noisyrank_connectors._config import OpenSearchSettings

if TYPE_CHECKING:
    from opensearchpy import OpenSearch


def tls_context(settings: OpenSearchSettings, *, certificate: bool = True) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.client_certificate and certificate:
            context.load_cert_chain(settings.client_certificate, settings.client_key)
    except OSError as error:
        raise PolicyError(
            f"opensearch.ca_file, client_certificate or client_key cannot be loaded: {error}"
        ) from None
    return context


def result_window(client: "OpenSearch", indices: Sequence[str], most: int) -> int:
    """How many hits one search of these indices may ask for. Serverless has no such route."""
    options = {"ignore_unavailable": True, "flat_settings": True, "ignore": 404}
    found = client.indices.get_settings(index=list(indices), **options)
    entries = (
        [each for each in found.values() if isinstance(each, dict)]
        if isinstance(found, dict)
        else []
    )
    return min(
        [most, *(int(e.get("settings", {}).get("index.max_result_window", most)) for e in entries)]
    )


def is_elasticsearch(client: "OpenSearch", index: str = "") -> bool:
    """Elasticsearch names itself in a header. With an index, only its settings need be readable."""
    from opensearchpy import AuthorizationException, ConnectionError

    path = f"/{quote(index, safe=',*')}/_settings/index.uuid" if index else "/_nodes/_local/os"
    try:
        headers = client.transport.get_connection().perform_request("GET", path)[1]
    except (AuthorizationException, ConnectionError):  # The caller's next request will say why.
        return False
    return any(name.lower() == "x-elastic-product" for name in headers)


def make_client(settings: OpenSearchSettings, timeout: float = 60) -> "OpenSearch":
    import opensearchpy

    options: dict[str, Any] = {"timeout": timeout, "pool_maxsize": 16}
    if any(url.startswith("https") for url in settings.urls):
        options["ssl_context"] = tls_context(settings)
    if settings.aws_region:
        options["http_auth"] = opensearchpy.Urllib3AWSV4SignerAuth(
            aws_credentials(), settings.aws_region, settings.aws_service
        )
    elif settings.username and settings.password:
        options["http_auth"] = settings.username, settings.password.get_secret_value()
    return opensearchpy.OpenSearch(list(map(_with_port, settings.urls)), **options)


def aws_credentials() -> Any:
    session, errors = (
        import_extra(f"botocore.{name}", "aws", "Signing for AWS")
        for name in ("session", "exceptions")
    )
    try:
        credentials = session.get_session().get_credentials()
    except errors.BotoCoreError as error:
        raise OpenSearchError(f"the AWS credentials cannot be read: {error}") from None
    if credentials is None:
        raise OpenSearchError("opensearch.aws_region is set, but there are no AWS credentials")
    return credentials


def _with_port(url: str) -> str:
    """With no port, http means 80. opensearch-py would take it for 9200."""
    parts = urlsplit(url)
    lacking = parts.port is None and parts.scheme == "http"
    return parts._replace(netloc=f"{parts.netloc}:80").geturl() if lacking else url


@contextlib.contextmanager
def connected(settings: OpenSearchSettings, timeout: float = 60) -> Iterator["OpenSearch"]:
    """A client whose errors leave the block as ours."""
    with contextlib.closing(make_client(settings, timeout)) as client, explained(settings):
        yield client


@contextlib.contextmanager
def explained(settings: OpenSearchSettings) -> Iterator[None]:
    import opensearchpy

    try:
        yield
    except opensearchpy.SSLError:
        raise OpenSearchError(
            f"TLS with {', '.join(settings.urls)} failed: is opensearch.ca_file its CA?"
        ) from None
    except opensearchpy.ConnectionError:
        urls = ", ".join(map(_with_port, settings.urls))
        raise OpenSearchError(
            f"OpenSearch did not answer at {urls}: start it, or mend "
            "opensearch.urls (NOISYRANK_OPENSEARCH_URL)"
        ) from None
    except (opensearchpy.AuthenticationException, opensearchpy.AuthorizationException) as error:
        if lacking := missing_permission(error):
            raise OpenSearchError(f"OpenSearch refused us: {lacking}") from None
        raise OpenSearchError(
            f"OpenSearch refused us ({error.status_code}): set NOISYRANK_OPENSEARCH_USERNAME "
            "and NOISYRANK_OPENSEARCH_PASSWORD to a user who may do this"
        ) from None
    except opensearchpy.TransportError as error:
        raise OpenSearchError(f"OpenSearch refused a request: {error}") from None
