"""Our own connection to OpenSearch, for commands and the experiment log."""

import contextlib
import ssl
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from noisyrank import NoisyRankError, PolicyError
from noisyrank_connectors._base import import_extra
from noisyrank_connectors._config import OpenSearchSettings

if TYPE_CHECKING:
    from opensearchpy import OpenSearch


class OpenSearchError(NoisyRankError):
    """OpenSearch is out of reach, or refuses a request of ours."""


def tls_context(settings: OpenSearchSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.client_certificate:
            context.load_cert_chain(settings.client_certificate, settings.client_key)
    except OSError as error:
        raise PolicyError(
            f"opensearch.ca_file, client_certificate or client_key cannot be loaded: {error}"
        ) from None
    return context


def make_client(settings: OpenSearchSettings, timeout: float = 60) -> "OpenSearch":
    import opensearchpy

    options: dict[str, Any] = {"timeout": timeout, "pool_maxsize": 16}
    if any(url.startswith("https") for url in settings.urls):
        options["ssl_context"] = tls_context(settings)
    if settings.aws_region:
        session = import_extra("botocore.session", "aws", "Signing for AWS").get_session()
        options["http_auth"] = opensearchpy.Urllib3AWSV4SignerAuth(
            session.get_credentials(), settings.aws_region, settings.aws_service
        )
    elif settings.username and settings.password:
        options["http_auth"] = settings.username, settings.password.get_secret_value()
    return opensearchpy.OpenSearch(list(settings.urls), **options)


@contextlib.contextmanager
def connected(settings: OpenSearchSettings, timeout: float = 60) -> Iterator["OpenSearch"]:
    """A client whose errors leave the block as ours."""
    import opensearchpy

    with contextlib.closing(make_client(settings, timeout)) as client:
        try:
            yield client
        except opensearchpy.SSLError:
            raise OpenSearchError(
                f"TLS with {', '.join(settings.urls)} failed: is opensearch.ca_file its CA?"
            ) from None
        except opensearchpy.ConnectionError:
            raise OpenSearchError(
                f"OpenSearch did not answer at {', '.join(settings.urls)}: start it, or mend "
                "opensearch.urls (NOISYRANK_OPENSEARCH_URL)"
            ) from None
        except (opensearchpy.AuthenticationException, opensearchpy.AuthorizationException) as error:
            raise OpenSearchError(
                f"OpenSearch refused us ({error.status_code}): set NOISYRANK_OPENSEARCH_USERNAME "
                "and NOISYRANK_OPENSEARCH_PASSWORD to a user who may do this"
            ) from None
        except opensearchpy.TransportError as error:
            raise OpenSearchError(f"OpenSearch refused a request: {error}") from None
