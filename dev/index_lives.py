"""Drives a follower through random events in the lives of indices, on real servers.

Each seed is one life: an alias, its indices, a collection, and a `store sync --follow --erase` with
the background check off. Many lives run side by side, so that one restart of a node befalls them
all. Every few events, and at the end, each store must equal a fresh backfill. A follower may refuse
to go on, if it names the cause, but then --force must bring it level.

Each life has a Redis database and a register of its own. Its people speak while the other events
happen, and `dev.people_speaking` knows what the store must then hold of them. In every third life
the collection has a `person_field`, and each person has up to three documents.

    python -m dev.index_lives FIRST_SEED COUNT [NODES] [FAULT]
"""

import contextlib
import math
import multiprocessing
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import redis
from opensearchpy import OpenSearch, helpers

from dev.cluster import Cluster
from dev.hurried_follower import FAULTS, follow
from dev.opensearch_node import RELEASES, OpenSearchNode
from dev.people_speaking import People, Stored
from dev.processes import wait_until
from dev.redis_server import RedisServer
from noisyrank_connectors import Collection, StoreError
from noisyrank_connectors._backfill import IndexSource, Load
from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._evidence import Columns
from noisyrank_connectors._opensearch import IndexReader
from noisyrank_connectors._store import Writer

_IDS = [f"d{number}" for number in range(60)]
_STEPS, _SIDE_BY_SIDE, _MOST_INDICES, _PATIENCE = 14, 25, 3, 60
_STEPS_PER_VERDICT = 3
"""Many events cause a full load or a repair, which would hide an earlier fault."""
_CONFIG = """
policies.p.targets.gender = ["woman", "man"]
redis.url = "{redis}"
opensearch = {{ urls = {nodes}, register_index = "{name}-register" }}
collections.{name} = {{ policy = "p", opt_out = "no"{by_person} }}
"""
_COPY = """
redis.call('SELECT', ARGV[2])
redis.call('FLUSHDB')
redis.call('SELECT', ARGV[1])
for _, key in ipairs(redis.call('KEYS', '*')) do redis.call('COPY', key, key, 'DB', ARGV[2]) end
"""
_GROUPS = {"gender": ["woman", "man"]}
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["dev.hurried_follower", "dev.cluster"])


class Life:
    def __init__(self, seed: int, servers: "Servers", fault: str | None) -> None:
        self.name, self.events = f"life-{seed}", list[str]()
        self._rng, self._servers, self._fault = random.Random(seed), servers, fault
        self._client = servers.client
        self._output = servers.folder / f"{self.name}.txt"
        self._database = 1 + 2 * (seed % _SIDE_BY_SIDE)  # The next one holds its older copy.
        self._redis = redis.Redis(port=servers.redis.port, db=self._database, protocol=2)
        self._config = servers.folder / f"{self.name}.toml"
        url = f"{servers.redis.url}/{self._database}"
        self._person_field = "who" if seed % 3 == 2 else None
        by_person = (
            f', person_field = "who", indices = ["{self.name}"]' if self._person_field else ""
        )
        places = {"name": self.name, "redis": url, "nodes": servers.urls}
        self._config.write_text(_CONFIG.format(**places, by_person=by_person))
        self._collection = Collection(url, self.name, config=self._config)
        self._people = People(self._config, self.name, random.Random(-seed), _IDS[:16])
        self._indices: list[str] = []
        self._made = 0
        self._alias: dict[str, Any] = {}
        self._snapshots: list[tuple[str, str]] = []
        self._follower: BaseProcess | None = None
        self._column = "p"

    def begin(self) -> None:
        self.roll_over()
        for _ in range(2 if self._person_field else 1):
            self._index(self._indices[0], _IDS[:45])
        self._start()

    def step(self) -> None:
        events: dict[Callable[[], object], int] = {
            self.write: 8,
            self.delete: 4,
            self.clear: 1,
            self.roll_over: 2,
            self.drop_an_index: 1,
            self.change_the_alias: 2,
            self.clone: 2,
            self.snapshot: 2,
            self.restore: 3,
            self.backfill: 1,
            self.roll_back: 1,
            self.lose_a_shard_in_redis: 1,
            self.kill_the_follower: 3,
            self.switch_columns: 1,
            self.opt_out: 3,
            self.flush_redis: 2,
            self.copy_redis: 2,
            self.put_back_the_copy: 3,
        }
        [event] = self._rng.choices(list(events), list(events.values()))
        with ThreadPoolExecutor(1) as pool:
            speaking = pool.submit(self._people.speak)
            time.sleep(self._rng.random() / 20)
            event()
        self.events.append(f"{event.__name__} as {speaking.result()}")
        if self._rng.random() < 0.6:
            self._start()

    def write(self) -> None:
        self._index(
            self._rng.choice(self._indices), self._rng.sample(_IDS, self._rng.randint(1, 8))
        )

    def delete(self) -> None:
        index, names = self._rng.choice(self._indices), self._rng.sample(_IDS, 4)
        self._bulk(index, ({"_op_type": "delete", "_id": self._place(n)["_id"]} for n in names))

    def clear(self) -> None:
        names = self._rng.sample(_IDS, self._rng.choice([2, 15, 55]))
        self._bulk(self._rng.choice(self._indices), (self._place(n) | {"kind": 0} for n in names))

    def opt_out(self) -> None:
        """Their documents may then be rewritten or deleted, with no such field."""
        self._index(self._indices[-1], [name := self._rng.choice(_IDS[40:])], no=True)
        self._client.indices.refresh(index=self._indices)
        self._people.may_have_opted_out(name)

    def flush_redis(self) -> None:
        self._redis.flushdb()

    def copy_redis(self) -> None:
        self._redis.eval(_COPY, 0, self._database, self._database + 1)

    def put_back_the_copy(self) -> None:
        self._redis.eval(_COPY, 0, self._database + 1, self._database)

    def roll_over(self) -> None:
        if len(self._indices) >= _MOST_INDICES:
            return
        settings = {
            "number_of_shards": self._rng.choice([1, 2]),
            "number_of_replicas": self._servers.replicas,
            # A node that is killed then loses writes which searches have already seen.
            "translog.durability": "async",
            "translog.sync_interval": "1h",
        }
        fields = {"p": {"type": "double"}, "q": {"type": "double"}, "kind": {"type": "byte"}}
        fields |= {"no": {"type": "boolean"}, "who": {"type": "keyword"}}
        body = {"settings": settings, "mappings": {"properties": fields}}
        self._join(self._client.indices.create(index=self._next_name(), body=body)["index"])

    def drop_an_index(self) -> None:
        if len(self._indices) > 1:
            self._client.indices.delete(index=self._indices.pop(self._rng.randrange(2)))

    def change_the_alias(self) -> None:
        filters = ({"filter": {"range": {"kind": {"lte": most}}}} for most in (6, 8))
        self._alias = self._rng.choice([{}, {"search_routing": "a"}, *filters])
        self._put_alias()

    def clone(self) -> None:
        if len(self._indices) >= _MOST_INDICES:
            return
        source, target = self._rng.choice(self._indices), self._next_name()
        self._client.indices.put_settings(index=source, body={"blocks.write": True})
        body = {"settings": {"index.number_of_replicas": self._servers.replicas}}
        self._client.indices.clone(index=source, target=target, body=body)
        self._client.indices.put_settings(index=[source, target], body={"blocks.write": None})
        self._join(target)

    def snapshot(self) -> None:
        index, name = self._rng.choice(self._indices), f"{self.name}-{len(self._snapshots)}"
        body = {"indices": index, "include_global_state": False}
        self._client.snapshot.create(
            repository="lives", snapshot=name, body=body, wait_for_completion=True
        )
        self._snapshots.append((name, index))

    def restore(self) -> None:
        usable = [(name, index) for name, index in self._snapshots if index in self._indices]
        if not usable:
            self.snapshot()
            return
        name, index = self._rng.choice(usable)
        self._client.indices.close(index=index)
        body = {"include_aliases": False}
        self._client.snapshot.restore(
            repository="lives", snapshot=name, body=body, wait_for_completion=True
        )
        self._put_alias()

    def backfill(self) -> None:
        with contextlib.suppress(
            StoreError, OpenSearchError
        ):  # The follower's own load may overtake it.
            generation = self._collection.begin(_GROUPS)
            self._collection.write(
                generation, ({"id": n, "gender": {"woman": 1, "man": 0}} for n in _IDS[10:])
            )
            self._collection.commit(generation, force=True)

    def roll_back(self) -> None:
        with contextlib.suppress(StoreError):
            self._collection.rollback()

    def lose_a_shard_in_redis(self) -> None:
        for entry in self._collection.info():
            if entry.state == "live":
                self._redis.delete(entry.generation.shard_key(0))

    def kill_the_follower(self) -> None:
        if self._follower:
            self._follower.kill()
            self._follower.join()
        self._follower = None

    def switch_columns(self) -> None:
        self.kill_the_follower()
        self._column = "q" if self._column == "p" else "p"

    def verdict(self) -> str:
        """`level`, or `level by force` after a refusal. It raises if the store stays wrong."""
        self._client.indices.refresh(index=self._indices)
        expected = self._people.expected(self._fresh_backfill(), self._opted_out())
        self._output.write_text("")
        self._start()
        if self._comes_level(expected, until=self._has_refused):
            return "level"
        if self._has_refused():
            self.kill_the_follower()
            self._output.write_text("")
            self._start("--force")
            if self._comes_level(expected, until=lambda: False):
                return "level by force"
        stored = _stored(self._collection) or {}
        wrong = self._people.differences(stored, expected)
        raise AssertionError(
            f"{self.name}, after {', '.join(self.events)}: stored and expected differ: "
            f"{wrong}\n"
            f"{self._output.read_text()}"
        )

    def end(self) -> None:
        self.kill_the_follower()
        self._collection.close()
        self._redis.flushdb()
        self.copy_redis()
        self._redis.close()
        self._client.indices.delete(index=f"{self.name}-*", expand_wildcards="all")

    def _comes_level(self, expected: Stored, until: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline and not until():
            stored = _stored(self._collection)
            if stored is not None and not self._people.differences(stored, expected):
                return True
            if not (self._follower and self._follower.is_alive()):
                # It may have refused something that has passed since, as its supervisor finds.
                self._start()
            time.sleep(0.2)
        return False

    def _has_refused(self) -> bool:
        return "--force" in self._output.read_text()

    def _fresh_backfill(self) -> Stored:
        columns = Columns(renamed={"gender:woman": self._column}, groups=_GROUPS)
        columns = replace(columns, person_field=self._person_field)
        source = IndexSource(IndexReader(self._client, self.name), columns)
        url, name = self._servers.redis.url, f"fresh-{self.name}"
        with Writer.open(url, name) as writer, source.table() as table:
            Load(writer, columns.reader(table), force=True, index=source).run(table)
        with Collection(url, name) as fresh:
            return _stored(fresh) or {}

    def _opted_out(self) -> set[str]:
        """Those whose copy that counts says so now, or any of whose documents does."""
        if self._person_field:
            body = {"query": {"term": {"no": True}}, "size": 1000}
            hits = IndexReader(self._client, self.name).search(body)["hits"]["hits"]
            return {hit["_source"]["who"] for hit in hits}
        source = IndexSource(IndexReader(self._client, self.name), Columns(opt_out="no"))
        return {hit["_id"] for hit in source.current(_IDS)[0] if hit["_source"].get("no")}

    def _start(self, *flags: str) -> None:
        if self._follower and self._follower.is_alive():
            return
        arguments = [
            *("store", "sync", "--follow", "--erase", "--no-check", *flags),
            *("--index", self.name, "--collection", self.name),
            *("--config", str(self._config)),
            *("--groups", "gender=woman,man", "--column", f"gender:woman={self._column}"),
        ]
        self._follower = _PROCESSES.Process(
            target=follow, args=(arguments, self._output, self._fault)
        )
        self._follower.start()

    def _next_name(self) -> str:
        self._made += 1
        return f"{self.name}-{self._made:02}"

    def _join(self, index: str) -> None:
        self._indices.append(index)
        self._put_alias()

    def _put_alias(self) -> None:
        action = {"add": {"indices": self._indices, "alias": self.name, **self._alias}}
        self._client.indices.update_aliases(body={"actions": [action]})

    def _index(self, index: str, names: Sequence[str], **more: object) -> None:
        def document(name: str) -> dict[str, object]:
            p, q = (self._rng.randrange(101) / 100 for _ in range(2))
            return self._place(name) | {"p": p, "q": q, "kind": self._rng.randrange(10), **more}

        self._bulk(index, map(document, names))

    def _place(self, name: str) -> dict[str, object]:
        """One of a person's documents. Their others say that they have not opted out."""
        if not self._person_field:
            return {"_id": name}
        return {"_id": f"{name}-{self._rng.randrange(3)}", "who": name, "no": False}

    def _bulk(self, index: str, actions: Iterable[dict[str, object]]) -> None:
        refresh = self._rng.random() < 0.8
        helpers.bulk(self._client, actions, index=index, refresh=refresh, raise_on_error=False)


def _stored(collection: Collection) -> Stored | None:
    try:
        documents = collection._writer.documents  # An export would restore the register itself.
        pages = list(documents.scan(documents.require_live(), strict=True))
    except StoreError:
        return None
    pairs = (pair for page in pages for pair in zip(page.ids, page.values[:, 0], strict=True))
    return {name: None if math.isnan(share) else float(share) for name, share in pairs}


class Servers(contextlib.ExitStack):
    def __init__(self, nodes: int) -> None:
        super().__init__()
        self._count, self.replicas = nodes, min(nodes - 1, 1)

    def start(self) -> None:
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.folder.chmod(0o777)
        self.redis = self.enter_context(RedisServer("databases 64"))
        settings = {"path.repo": str(self.folder / "snapshots")}
        if self._count == 1:
            self._nodes = [self.enter_context(OpenSearchNode(RELEASES["2"], settings=settings))]
        else:
            cluster = self.enter_context(Cluster(RELEASES["2"], [None] * self._count, settings))
            cluster.start()
            self._nodes = cluster.nodes
        self.urls = [node.url for node in self._nodes]
        self.client = self.enter_context(OpenSearch(self.urls, timeout=120, pool_maxsize=16))
        body = {"type": "fs", "settings": {"location": "lives"}}
        self.client.snapshot.create_repository(repository="lives", body=body)

    def crash_a_node(self, rng: random.Random) -> None:
        node = rng.choice(self._nodes)
        node.stop()
        node.start()
        wait_until(node.ready, "the node to come back", 120)
        try:
            wait_until(self._is_green, "the cluster to be green", 90)
        except TimeoutError as error:
            raise TimeoutError(f"{error}: {self.client.cluster.allocation_explain()}") from None

    def _is_green(self) -> bool:
        health = self.client.cluster.health()
        return (health["status"], health["number_of_nodes"]) == ("green", self._count)


def run_lives(servers: Servers, seeds: Sequence[int], fault: str | None = None) -> Counter[str]:
    """Count the verdicts. The first life that ends wrong raises."""
    rng, lives = random.Random(seeds[0]), [Life(seed, servers, fault) for seed in seeds]
    crash_after = rng.randrange(_STEPS // 2, _STEPS)
    with contextlib.ExitStack() as closing, ThreadPoolExecutor(4) as pool:
        for life in lives:
            closing.callback(life.end)
        list(pool.map(Life.begin, lives))
        for step in range(_STEPS):
            list(pool.map(Life.step, lives))
            time.sleep(rng.choice([0, 0.3, 1.2]))
            if step % _STEPS_PER_VERDICT == _STEPS_PER_VERDICT - 1:
                list(pool.map(Life.verdict, lives))
            if step == crash_after:
                servers.crash_a_node(rng)
                for life in lives:
                    life.events.append("crash")
        return Counter(pool.map(Life.verdict, lives))


def main(first: int, count: int, nodes: int, fault: str | None) -> None:
    assert fault is None or fault in FAULTS, f"the faults are {', '.join(FAULTS)}"
    verdicts = Counter[str]()
    with Servers(nodes) as servers:
        servers.start()
        for start in range(first, first + count, _SIDE_BY_SIDE):
            seeds = range(start, min(start + _SIDE_BY_SIDE, first + count))
            verdicts += run_lives(servers, seeds, fault)
            print(f"Up to seed {seeds[-1]}: {dict(verdicts)}", flush=True)


if __name__ == "__main__":
    given = [*sys.argv[1:], None, None]
    main(int(sys.argv[1]), int(sys.argv[2]), int(given[2] or 1), given[3])
