"""A cluster's documents are added, changed and deleted while the follower is killed."""

import contextlib
import random
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from opensearchpy import OpenSearch, TransportError, helpers

from dev.processes import wait_until
from dev.service import NOISYRANK
from dev.stack import Stack
from noisyrank_connectors import Collection

_INDEX = "changing"
_FIELDS = "--groups", "gender=woman,man", "--column", "gender:woman=p"
_WRITERS = 3


class SyncDrill:
    def __init__(self, stack: Stack) -> None:
        assert stack.cluster
        self._stack, self._cluster = stack, stack.cluster
        self._places = ["--config", str(stack.config), *_FIELDS, "--collection"]
        self._sync = [*NOISYRANK, "store", "sync", "--index", _INDEX, *self._places, "followed"]

    def run(self, kills: int = 4) -> tuple[bool, list[float]]:
        """Whether the store ends equal to a fresh backfill, and the lags, in seconds.

        The lag is from a document's refresh until it can be read from Redis.
        """
        url, lags = self._stack.redis.url, list[float]()
        with self._cluster.client() as client, Collection(url, "followed") as followed:
            settings = {"number_of_shards": 3, "number_of_replicas": 1}
            client.indices.create(index=_INDEX, body={"settings": settings})
            helpers.bulk(client, _changes(random.Random(0)), refresh=True, raise_on_error=False)
            with self._writing(client):
                for kill in range(kills):
                    with self._following():
                        lags += [_lag(client, followed, f"probe {kill} {n}") for n in range(3)]
                        if kill == 1:
                            self._restart_a_primarys_node(client)
                    time.sleep(1)
            client.indices.refresh(index=_INDEX)
            subprocess.run([*self._sync, "--erase"], check=True)
            backfill = [*NOISYRANK, "backfill", "--from-index", _INDEX, *self._places, "fresh"]
            subprocess.run(backfill, check=True)
            with Collection(url, "fresh") as fresh:
                ours, expected = ({r["id"]: r for r in c.export()} for c in (followed, fresh))
            client.indices.delete(index=_INDEX)
        return ours == expected, lags

    def _restart_a_primarys_node(self, client: OpenSearch) -> None:
        shards = client.cat.shards(index=_INDEX, format="json")
        name = next(shard["node"] for shard in shards if shard["prirep"] == "p")
        node = self._cluster.nodes[int(name[-1])]
        node.stop()
        node.start()
        self._cluster.wait_until_green()

    @contextlib.contextmanager
    def _following(self) -> Iterator[None]:
        with subprocess.Popen([*self._sync, "--follow"], stdout=subprocess.PIPE, text=True) as run:
            try:
                assert run.stdout
                print(run.stdout.readline(), end="")
                yield
            finally:
                run.kill()

    @contextlib.contextmanager
    def _writing(self, client: OpenSearch) -> Iterator[None]:
        def write(seed: int) -> None:
            rng = random.Random(seed)
            while not done.wait(0.5):
                with contextlib.suppress(TransportError):
                    helpers.bulk(client, _changes(rng), raise_on_error=False)

        done = threading.Event()
        with ThreadPoolExecutor(_WRITERS) as pool:
            writers = [pool.submit(write, seed) for seed in range(1, _WRITERS + 1)]
            try:
                yield
            finally:
                done.set()
        for writer in writers:
            writer.result()


def _changes(rng: random.Random) -> Iterator[dict[str, Any]]:
    for _ in range(50):
        action = {"_index": _INDEX, "_id": rng.randrange(1, 20_000 if rng.random() < 0.5 else 200)}
        yield action | ({"_op_type": "delete"} if rng.random() < 0.15 else {"p": rng.random()})


def _lag(client: OpenSearch, collection: Collection, name: str) -> float:
    client.index(index=_INDEX, id=name, body={"p": 0.5}, refresh=True)
    refreshed = time.monotonic()
    wait_until(lambda: collection.get(name), f"the follower to load {name}", 60)
    return time.monotonic() - refreshed


def as_row(equal: bool, lags: list[float]) -> list[object]:
    seen = f"the store {'equals' if equal else 'DIFFERS from'} a fresh backfill"
    waits = f"lag: median {statistics.median(lags):.1f} s, most {max(lags):.1f} s"
    return ["follow an index", seen, waits, "passed" if equal and max(lags) < 5 else "FAILED"]
