"""AWS Signature Version 4. Changing a request voids its signature, so the proxy signs anew."""

from collections.abc import Mapping
from hashlib import sha256
from urllib.parse import parse_qsl

from noisyrank_connectors._base import import_extra
from noisyrank_connectors._opensearch import aws_credentials

SIGNATURE_HEADERS = ("authorization", "x-amz-date", "x-amz-security-token", "x-amz-content-sha256")


class Signer:
    """Signs as whoever botocore finds in the environment."""

    def __init__(self, region: str, service: str) -> None:
        self._credentials = aws_credentials()
        self._auth, self._requests = (
            import_extra(f"botocore.{name}", "aws", "Signing for AWS")
            for name in ("auth", "awsrequest")
        )
        self._region, self._service = region, service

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
