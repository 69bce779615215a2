"""opensearch-py's client, with the stage in `search` and `msearch`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from opensearchpy import OpenSearch, TransportError

from noisyrank import Policy
from noisyrank_connectors._clients.call import ClientCall, RequestControls, make_stage
from noisyrank_connectors._store import Store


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
        store: str | Store | None = None,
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

    def search(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Search fairly. `noisyrank` takes the controls that `ext.noisyrank` does."""
        return self._fairly("search", noisyrank, kwargs)

    def msearch(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Like `search`, for each item."""
        return self._fairly("msearch", noisyrank, kwargs)

    def close(self) -> None:
        self._stage.close()
        super().close()

    def _fairly(self, api: str, controls: RequestControls | None, arguments: dict[str, Any]) -> Any:
        call = ClientCall(self._stage, self.transport.serializer, api, controls, arguments)
        while request := call.next_request():
            try:
                call.receive(self.transport.perform_request(**request))
            except TransportError as error:
                call.receive(error)
        if call.exchange.verbatim:
            return call.verbatim()
        jobs = call.exchange.jobs()
        return call.finish(jobs, self._stage.decide(jobs))

    def _send(self, *args: Any, **kwargs: Any) -> Any:
        return self.transport.perform_request(*args, **kwargs)
