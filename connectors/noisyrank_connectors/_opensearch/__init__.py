"""Our own connection to OpenSearch, and the search pipeline that we install there."""

from noisyrank_connectors._opensearch.connection import (
    OpenSearchError,
    connected,
    make_client,
    tls_context,
)
from noisyrank_connectors._opensearch.pipeline import (
    WINDOW,
    install_pipeline,
    nodes_without_plugin,
    pipelines,
)

__all__ = [
    "WINDOW",
    "OpenSearchError",
    "connected",
    "install_pipeline",
    "make_client",
    "nodes_without_plugin",
    "pipelines",
    "tls_context",
]
