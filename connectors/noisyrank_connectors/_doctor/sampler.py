"""Random documents of a collection's indices."""

from typing import Any

from opensearchpy import OpenSearch

from noisyrank_connectors._config import CollectionSettings, Config
from noisyrank_connectors._opensearch import is_elasticsearch, result_window
from noisyrank_connectors._wire import claim

_SAMPLE = 500


class Sampler:
    """Searches a collection's indices, past any pipeline, for a random sample of their hits."""

    def __init__(self, config: Config, client: OpenSearch, settings: CollectionSettings) -> None:
        self._client, self._indices = client, settings.searchable
        serverless = config.opensearch.aws_service == "aoss"
        self._size = _SAMPLE if serverless else result_window(client, self._indices, _SAMPLE)
        self._params = {"ignore_unavailable": "true"}
        if not (serverless or is_elasticsearch(client)):
            self._params["search_pipeline"] = "_none"

    def search(self, size: int = _SAMPLE, **more: Any) -> Any:
        query = {"function_score": {"random_score": {"seed": 1, "field": "_seq_no"}}}
        body = {"query": query, "size": min(size, self._size), "_source": False, **more}
        return self._client.search(
            index=self._indices, body=body, params=dict(self._params), headers=claim({})
        )
