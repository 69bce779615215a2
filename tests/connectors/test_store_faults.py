"""Loads and lookups while real processes die, fill up, restart and fail over."""

import contextlib
import subprocess

import pytest

from dev.processes import HOST, wait_until
from dev.redis_server import RedisServer, redis_cluster
from dev.service import NOISYRANK
from noisyrank_connectors import Collection, RedisStore, StoreError
from tests.conftest import fill, record, run
from tests.fakes import PrivateCA, tls_in_front

OLD = [record(f"doc-{number}", 0.25) for number in range(1000)]
ROWS = 400_000


@pytest.fixture(scope="module")
def big_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("big") / "big.csv"
    rows = (f"doc-{number},0.75,0.25\n" for number in range(ROWS))
    path.write_text("id,gender:woman,gender:man\n" + "".join(rows))
    return path


@pytest.fixture
def redis():
    with RedisServer("appendonly yes") as server:
        with Collection(server.url, "c") as collection:
            fill(collection, OLD)
        yield server


def flags(redis):
    return "--redis", redis.url, "--collection", "c"


def sizes(redis):
    with Collection(redis.url, "c") as collection:
        return {entry.state: entry.documents for entry in collection.info()}


def assert_the_old_is_whole(redis):
    with Collection(redis.url, "c") as collection:
        assert sorted(collection.export(), key=str) == sorted(OLD, key=str)


@contextlib.contextmanager
def load_under_way(redis, big_file):
    command = [*NOISYRANK, "backfill", big_file, *flags(redis)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as loader:
        wait_until(lambda: sizes(redis).get("unfinished"), "the first rows")
        yield loader


def test_a_killed_load_changes_nothing_and_can_be_resumed(redis, big_file):
    with load_under_way(redis, big_file) as loader:
        loader.kill()
    assert 0 < sizes(redis)["unfinished"] < ROWS
    assert_the_old_is_whole(redis)
    other = "id,gender:woman,gender:man\na,1,0\n"
    assert "no unfinished load" in run(
        "backfill", "-", "--resume", *flags(redis), input=other, status=1
    )
    assert "as generation 2" in run("backfill", big_file, "--resume", *flags(redis))
    assert sizes(redis) == {"kept": len(OLD), "live": ROWS}


def test_a_killed_load_can_be_cleaned_away(redis, big_file):
    with load_under_way(redis, big_file) as loader:
        loader.kill()
    run("store", "prune", "--unfinished", *flags(redis))
    assert sizes(redis) == {"live": len(OLD)}


def test_redis_out_of_memory(redis, big_file):
    redis.command("CONFIG", "SET", "maxmemory", "8mb")
    printed = run("backfill", big_file, *flags(redis), status=1)
    assert "out of memory" in printed
    assert sizes(redis) == {"live": len(OLD)}
    assert_the_old_is_whole(redis)


def test_redis_restarted_in_the_middle_of_a_load(redis, big_file):
    with load_under_way(redis, big_file) as loader:
        redis.stop()
        assert "--resume" in loader.communicate()[1]
    redis.start()
    assert_the_old_is_whole(redis)
    run("backfill", big_file, "--resume", *flags(redis))
    assert sizes(redis)["live"] == ROWS


def found(store):
    with contextlib.suppress(StoreError):
        return store.lookup("c", ["doc-1"]).values.tolist()


def test_a_sentinel_failover_is_survived():
    with contextlib.ExitStack() as closing:
        primary = closing.enter_context(RedisServer("repl-diskless-sync-delay 0"))
        replica = closing.enter_context(RedisServer(f"replicaof {HOST} {primary.port}"))
        wait_until(lambda: b"connected" in replica.command("ROLE"), "replication")
        watching = f"sentinel monitor main {HOST} {primary.port} 1"
        quickly = "sentinel down-after-milliseconds main 500"
        sentinel = closing.enter_context(RedisServer(watching, quickly, sentinel=True))
        url = f"redis+sentinel://{HOST}:{sentinel.port}/main"
        collection = closing.enter_context(Collection(url, "c"))
        store = closing.enter_context(contextlib.closing(RedisStore(url, timeout=2)))
        fill(collection, OLD)
        wait_until(lambda: replica.command("EXISTS", "noisyrank:{c}:live"), "the replica")
        wait_until(lambda: sentinel.command("SENTINEL", "REPLICAS", "main"), "Sentinel to see it")
        assert found(store) == [[0.25, 0.75]]

        primary.stop()
        assert found(store) is None
        wait_until(lambda: found(store) == [[0.25, 0.75]], "the failover", 60)
        fill(collection, [record("doc-1", 1)], force=True)
        assert found(store) == [[1, 0]]


def test_tls_and_acl_users_with_the_documented_rights(tmp_path):
    ca = PrivateCA(tmp_path)
    users = [
        "user default off",
        "user searcher on >p@ss ~noisyrank:* +get +hmget",
        "user loader on >word ~noisyrank:* +@read +@write +eval",
    ]
    with RedisServer(*users) as redis, tls_in_front(redis.port, ca.server) as port:

        def url(login, trusted=True):
            return f"rediss://{login}@{HOST}:{port}" + f"?ssl_ca_certs={ca.file}" * trusted

        with Collection(url("loader:word"), "c") as collection:
            fill(collection, OLD)
        with Collection(url("searcher:p%40ss"), "c") as collection:
            assert collection.get("doc-1") == {"gender": {"woman": 0.25, "man": 0.75}}
            with pytest.raises(StoreError, match="refused a command"):
                collection.delete(["doc-1"])
        for address, cause in [
            (url("loader:wrong"), "password"),
            (url("loader:word", False), "SSL"),
        ]:
            with Collection(address, "c") as collection, pytest.raises(StoreError, match=cause):
                collection.get("doc-1")


def test_acl_users_in_a_cluster_with_the_documented_rights():
    users = {"searcher": "+get +hmget", "loader": "+@read +@write +eval"}
    with contextlib.ExitStack() as closing:
        url, nodes = redis_cluster(closing)
        for node in nodes:
            for name, rights in users.items():
                rules = f"on >word ~noisyrank:* {rights} +cluster +command".split()
                node.command("ACL", "SETUSER", name, *rules)
            node.command("ACL", "SETUSER", "default", "off")
        searcher, loader = (url.replace("://", f"://{name}:word@") for name in users)
        fill(closing.enter_context(Collection(loader, "c")), OLD)
        store = closing.enter_context(contextlib.closing(RedisStore(searcher, timeout=5)))
        assert store.lookup("c", ["doc-1"]).values.tolist() == [[0.25, 0.75]]
