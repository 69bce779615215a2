"""Our own connection to OpenSearch, and the search pipeline that we install there."""

from noisyrank_connectors._opensearch.connection import (
    OpenSearchError,
    aws_credentials,
    connected,
    make_client,
    result_window,
    tls_context,
)
from noisyrank_connectors._opensearch.pipeline import (
    default_pipelines,
    install_pipeline,
    meant_for,
    nodes_without_plugin,
    pipelines,
    remove_pipeline,
    window_settings,
)

__all__ = [
    "OpenSearchError",
    "aws_credentials",
    "connected",
    "default_pipelines",
    "install_pipeline",
    "make_client",
    "meant_for",
    "nodes_without_plugin",
    "pipelines",
    "remove_pipeline",
    "result_window",
    "tls_context",
    "window_settings",
]
