"""Our own connection to OpenSearch, and the search pipeline that we install there."""

from noisyrank_connectors._opensearch.connection import (
    aws_credentials,
    connected,
    explained,
    is_elasticsearch,
    make_client,
    result_window,
    tls_context,
)
from noisyrank_connectors._opensearch.index_reader import Hit, IndexReader
from noisyrank_connectors._opensearch.indices import Index
from noisyrank_connectors._opensearch.owners import Owners
from noisyrank_connectors._opensearch.pipeline import (
    default_pipelines,
    install_pipeline,
    meant_for,
    nodes_without_plugin,
    pipelines,
    remove_pipeline,
    window_settings,
)
from noisyrank_connectors._opensearch.pit import KEEP_ALIVE, point_in_time
from noisyrank_connectors._opensearch.register import register_index

__all__ = [
    "KEEP_ALIVE",
    "Hit",
    "Index",
    "IndexReader",
    "Owners",
    "aws_credentials",
    "connected",
    "default_pipelines",
    "explained",
    "install_pipeline",
    "is_elasticsearch",
    "make_client",
    "meant_for",
    "nodes_without_plugin",
    "pipelines",
    "point_in_time",
    "register_index",
    "remove_pipeline",
    "result_window",
    "tls_context",
    "window_settings",
]
