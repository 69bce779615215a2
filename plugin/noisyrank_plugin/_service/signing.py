"""AWS Signature Version 4. Changing a request voids its signature, so the proxy signs anew."""

from collections.abc import Mapping
from hashlib import sha256
from urllib.parse import parse_qsl

from noisyrank import NoisyRankError
from noisyrank_connectors._base import import_extra

SIGNATURE_HEADERS = ("authorization", "x-amz-date", "x-amz-security-token", "x-amz-content-sha256")


class Signer:
    """Signs as whoever botocore finds in the environment."""

    def __init__(self, region: str, service: str) -> None:
        self._auth, self._requests, session = (
            import_extra(f"botocore.{name}", "aws", "Signing for AWS")
            for name in ("auth", "awsrequest", "session")
        )
        self._region, self._service = region, service
        self._credentials = session.get_session().get_credentials()
        if self._credentials is None:
            raise NoisyRankError("opensearch.aws_region is set, but there are no AWS credentials")

    def headers(self, method: str, url: str, query: str, body: bytes) -> Mapping[str, str]:
        """The headers to add. This may block, to refresh the credentials."""
        request = self._requests.AWSRequest(
            method,
            url,
            headers={"X-Amz-Content-SHA256": sha256(body).hexdigest()},
            data=body,
            params=parse_qsl(query, keep_blank_values=True),
        )
        credentials = self._credentials.get_frozen_credentials()
        self._auth.SigV4Auth(credentials, self._service, self._region).add_auth(request)
        return dict(request.headers)
