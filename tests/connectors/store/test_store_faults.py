"""Loads and lookups while real processes die, fill up, restart and fail over."""

import contextlib
import itertools
import re
import subprocess

import numpy as np
import pytest
from redis.exceptions import NoPermissionError

from dev.processes import HOST, ROOT, free_port, wait_until
from dev.redis_server import RedisServer, redis_cluster, redis_sentinel
from dev.service import NOISYRANK
from noisyrank import InputError
from noisyrank_connectors import Collection, RedisStore, StoreError
from tests.conftest import fill, record, redis_of, run
from tests.fakes import PrivateCA, tls_in_front

MANUAL = (ROOT / "docs/store.md").read_text()
RIGHTS = dict(re.findall(r"\| (Searching|Loading) \| `(.*)` \|", MANUAL))
IN_A_CLUSTER = re.search(r"In a cluster both also need `(.*?)`", MANUAL)[1]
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_sentinel_failover_is_survived():
    with contextlib.ExitStack() as closing:
        url, primary = redis_sentinel(closing)
        collection = closing.enter_context(Collection(url, "c"))
        store = closing.enter_context(contextlib.closing(RedisStore(url, timeout=2)))
        fill(collection, OLD)
        assert redis_of(collection).wait(1, 10_000) == 1
        assert found(store) == [[0.25, 0.75]]

        primary.stop()
        assert found(store) is None
        wait_until(lambda: found(store) == [[0.25, 0.75]], "the failover", 60)
        fill(collection, [record("doc-1", 1)], force=True)
        assert found(store) == [[1, 0]]


@pytest.mark.slow
def test_a_cluster_failover_is_survived_even_of_the_one_node_that_was_configured():
    with contextlib.ExitStack() as closing:
        url, nodes = redis_cluster(closing, replicas=True)
        fill(closing.enter_context(Collection(url, "c")), OLD)
        store = closing.enter_context(contextlib.closing(RedisStore(url.split(",")[0], timeout=2)))
        everything = [each["id"] for each in OLD]

        def all_found():
            with contextlib.suppress(StoreError):
                return store.lookup("c", everything).values[:, 0].tolist() == [0.25] * len(OLD)

        assert all_found()
        nodes[0].stop()
        assert not all_found()
        wait_until(all_found, "the failover", 60)


@pytest.mark.slow
def test_a_cluster_is_found_again_at_its_configured_address_after_every_node_has_moved():
    """The address is a relay's, as a load balancer's would be."""
    port, store = free_port(), None
    for woman in (0.25, 0.5):
        with contextlib.ExitStack() as closing:
            url, nodes = redis_cluster(closing)
            closing.enter_context(tls_in_front(nodes[0].port, None, port))
            fill(closing.enter_context(Collection(url, "c")), [record("doc-1", woman)])
            store = store or RedisStore(f"redis+cluster://{HOST}:{port}", timeout=2)
            wait_until(lambda: found(store) == [[woman, 1 - woman]], "the cluster", 20)  # noqa: B023
    store.close()


def test_a_certificate_for_another_host_is_refused(tmp_path):
    ca = PrivateCA(tmp_path, "another.invalid")
    with RedisServer() as redis, tls_in_front(redis.port, ca.server) as port:
        url = f"rediss://{HOST}:{port}?ssl_ca_certs={ca.file}"
        with Collection(url, "c") as collection, pytest.raises(StoreError, match="mismatch"):
            collection.info()
        for waiver in ("ssl_check_hostname=false", "ssl_cert_reqs=none"):
            with Collection(f"{url}&{waiver}", "c") as collection:
                assert collection.info() == []


@pytest.mark.parametrize("start", ["redis://h", "rediss+cluster://h", "redis+sentinel://h/main"])
def test_an_unknown_option_in_the_address_is_refused_in_words(start):
    with pytest.raises(InputError, match=r"ssl_ca_cert\. Did you mean ssl_ca_certs"):
        RedisStore(f"{start}?ssl_ca_cert=ca.pem")
    with pytest.raises(InputError, match="an option that redis-py does not know") as refusal:
        RedisStore(f"{start}?hunter2=1")
    assert "hunter2" not in str(refusal.value)


def test_tls_and_acl_users_with_the_documented_rights(tmp_path):
    ca = PrivateCA(tmp_path)
    users = [
        "user default off",
        f"user searcher on >p@ss {RIGHTS['Searching']}",
        f"user loader on >word {RIGHTS['Loading']}",
    ]
    with RedisServer(*users) as redis, tls_in_front(redis.port, ca.server) as port:

        def url(login, trusted=True):
            return f"rediss://{login}@{HOST}:{port}/2" + f"?ssl_ca_certs={ca.file}" * trusted

        with Collection(url("loader:word"), "c") as collection:
            fill(collection, OLD)
            for command in ("FLUSHALL", "FLUSHDB", "KEYS *", "SWAPDB 0 2"):
                with pytest.raises(NoPermissionError):
                    redis_of(collection).execute_command(*command.split())
            fill(collection, OLD)
            collection.rollback()
            collection.prune()
        with Collection(url("searcher:p%40ss"), "c") as collection:
            assert redis_of(collection).ping()
            assert collection.get("doc-1") == {"gender": {"woman": 0.25, "man": 0.75}}
            with pytest.raises(StoreError, match="refused a command"):
                collection.delete(["doc-1"])
        for address, cause in [
            (url("loader:wrong"), "password"),
            (url("loader:word", False), "SSL"),
        ]:
            with Collection(address, "c") as collection, pytest.raises(StoreError, match=cause):
                collection.get("doc-1")


@pytest.mark.slow
@pytest.mark.parametrize("moved", [False, True], ids=["before the key moves", "after it"])
def test_the_documented_rights_hold_in_a_cluster_while_a_slot_moves(moved):
    with contextlib.ExitStack() as closing:
        url, nodes = redis_cluster(closing)
        for node, (name, rights) in itertools.product(nodes, RIGHTS.items()):
            node.command("ACL", "SETUSER", name, "on", ">word", *f"{rights} {IN_A_CLUSTER}".split())
        searcher, loader = (url.replace("://", f"://{name}:word@") for name in RIGHTS)
        collection = closing.enter_context(Collection(loader, "c"))
        collection.write(
            generation := collection.begin({"gender": ["woman", "man"]}, shards=1), OLD
        )
        collection.commit(generation)

        key = generation.shard_key(0)
        slot = nodes[0].command("CLUSTER", "KEYSLOT", key)
        source, target = (nodes[(slot * 3 // 16384 + step) % 3] for step in (0, 1))
        target.command("CLUSTER", "SETSLOT", slot, "IMPORTING", source.command("CLUSTER", "MYID"))
        source.command("CLUSTER", "SETSLOT", slot, "MIGRATING", target.command("CLUSTER", "MYID"))
        if moved:
            keys = source.command("CLUSTER", "GETKEYSINSLOT", slot, 10)  # As redis-cli does.
            source.command("MIGRATE", HOST, target.port, "", 0, 5000, "KEYS", *keys)
        for node in nodes:
            node.command("ACL", "SETUSER", "default", "off")

        assert collection.delete(["doc-0"]) == 1
        collection.upsert([record("doc-2", 0.5)])
        store = closing.enter_context(contextlib.closing(RedisStore(searcher, timeout=5)))
        found = store.lookup("c", ["doc-0", "doc-1", "doc-2"]).values[:, 0]
        np.testing.assert_equal(found, [np.nan, 0.25, 0.5])


@pytest.mark.parametrize("lost", [["generations"], ["counter"], ["generations", "counter"]])
def test_a_lost_catalogue_neither_hides_documents_nor_lets_a_load_destroy_them(collection, lost):
    client = redis_of(collection)
    for _ in range(2):
        fill(collection, OLD)
    client.delete(*(f"noisyrank:{{{collection.name}}}:{part}" for part in lost))
    assert [entry.state for entry in collection.info()][-1] == "live"
    assert collection.delete(["doc-0"])
    shards = client.scan_iter(f"noisyrank:{{{collection.name}:*")
    assert not any(client.hexists(key, "doc-0") for key in shards)
    for _ in range(3):
        collection.abort(collection.begin({"gender": ["woman", "man"]}))
        assert collection.get("doc-1")
    assert fill(collection, OLD).number > 2
    assert collection.rollback().number == 2


def test_a_load_that_lacks_a_live_group_is_refused_unless_forced(collection):
    fill(collection, OLD)
    others = [{"id": each["id"], "gender": {"woman": 0.5, "male": 0.5}} for each in OLD]
    with pytest.raises(StoreError, match="lacks gender:man"):
        fill(collection, others, {"gender": ["woman", "male"]})
    assert "man" in collection.get("doc-1")["gender"]
    fill(collection, others, {"gender": ["woman", "male"]}, force=True)
    assert "male" in collection.get("doc-1")["gender"]
