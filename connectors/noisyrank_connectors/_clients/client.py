"""opensearch-py's client, with the stage in every search."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from opensearchpy import OpenSearch

from noisyrank import Policy
from noisyrank_connectors._clients.setup import make_stage
from noisyrank_connectors._clients.transport import (
    RequestControls,
    TransportExchange,
    as_request,
    with_controls,
)
from noisyrank_connectors._store import BasicStore


class FairOpenSearch(OpenSearch):
    """An `OpenSearch` whose searches come back re-ranked, with `ext.noisyrank.outcome`.

    Give either `config`, the path of a TOML file, or:

    - `policy`: a policy, or several by name, of which the first is the default
    - `store`: a Redis address, a `RedisStore` or a `MemoryStore`
    - `collection`: where the probabilities are. By default, the name of the index searched
    - `indices`: the names or patterns of the indices to re-rank
    - `deadline_ms`: the most that re-ranking may add to a search, 250 by default

    Every other argument is opensearch-py's.
    """

    def __init__(
        self,
        *args: Any,
        policy: Policy | Mapping[str, Policy] | None = None,
        store: str | BasicStore | None = None,
        collection: str | None = None,
        indices: Sequence[str] = ("*",),
        deadline_ms: float | None = None,
        config: str | Path | None = None,
        **kwargs: Any,
    ) -> None:
        self._stage = make_stage(
            self._send, policy, store, collection, indices, deadline_ms, config
        )
        super().__init__(*args, **kwargs)
        # Every search passes here, those of libraries that call the transport themselves too.
        self._perform = self.transport.perform_request
        self.transport.perform_request = self._perform_fairly  # type: ignore[method-assign]

    def search(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Search fairly. `noisyrank` takes the controls that `ext.noisyrank` does."""
        return super().search(**with_controls(noisyrank, kwargs))

    def msearch(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Like `search`, for each item."""
        return super().msearch(**with_controls(noisyrank, kwargs))

    def close(self) -> None:
        self._stage.close()
        super().close()

    def _perform_fairly(
        self, method: str, url: str, params: Any = None, body: Any = None, *more: Any, **named: Any
    ) -> Any:
        request = as_request(method, url, params, body, more, named)
        if (call := TransportExchange.of(self._stage, self.transport.serializer, request)) is None:
            return self._perform(method, url, params, body, *more, **named)
        return call.run(self._perform)

    def _send(self, *args: Any, **kwargs: Any) -> Any:
        return self._perform(*args, **kwargs)
