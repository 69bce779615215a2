"""The store's promises, on a standalone Redis and on a three-node cluster."""

import contextlib
import itertools
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dev.redis_server import redis_cluster
from noisyrank import InputError
from noisyrank_connectors import Collection, RedisStore, StoreError, backfill
from tests.conftest import fill, record, redis_of

GROUPS = {"gender": ["woman", "man"]}
IDS = [f"id{number}" for number in range(200)]


@pytest.fixture(scope="module", params=["standalone", "cluster"])
def redis_url(request, redis_url):
    with contextlib.ExitStack() as closing:
        yield redis_url if request.param == "standalone" else redis_cluster(closing)[0]


def everyone(woman, ids=IDS):
    return [record(name, woman) for name in ids]


def woman(collection, name):
    return (collection.get(name) or {}).get("gender", {}).get("woman")


def states(collection):
    return [(entry.generation.number, entry.state) for entry in collection.info()]


def test_what_is_loaded_is_read_and_exported_back(collection, redis_url):
    rng = np.random.default_rng(0)
    names = ["007", "12345678901234567890", "é 猫", "{a}", "a:b", *IDS]
    records = [record(name, round(rng.random(), 4)) for name in names]
    records.append({"id": "partly", "race": {"a": 0.2, "b": 0.3, "c": 0.5}})
    assert backfill(iter(records), redis=redis_url, collection=collection.name) == len(records)
    assert {r["id"]: r for r in collection.export()} == {r["id"]: r for r in records}
    assert collection.get("partly") == {"race": records[-1]["race"]}
    assert collection.get("7") is None


def test_a_load_is_unseen_until_it_is_committed(collection):
    fill(collection, everyone(0.1))
    generation = collection.begin(GROUPS)
    collection.write(generation, everyone(0.2))
    assert woman(collection, "id0") == 0.1
    assert collection.commit(generation) == len(IDS)
    assert woman(collection, "id0") == 0.2
    with pytest.raises(StoreError, match="committed"):
        collection.write(generation, everyone(0.3, ["late"]))


def test_many_writers_fill_one_generation(collection, redis_url):
    handed = pickle.dumps(collection.begin(GROUPS))

    def write(start):
        with Collection(redis_url, collection.name) as writer:
            writer.write(pickle.loads(handed), everyone(0.4, IDS[start : start + 80]))

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, range(0, 200, 50)))
    with pytest.raises(InputError, match="'id3' was already given other"):
        collection.write(pickle.loads(handed), everyone(0.5, ["id3"]))
    with pytest.raises(StoreError, match="200 documents of the 201 expected"):
        collection.commit(pickle.loads(handed), expected=201)
    assert collection.commit(pickle.loads(handed), expected=200) == 200


def test_two_loads_at_once_cannot_mix(collection):
    first, second = collection.begin(GROUPS), collection.begin(GROUPS)
    collection.write(first, everyone(0.1, [*IDS, "only in the first"]))
    collection.write(second, everyone(0.2))
    collection.commit(second)
    with pytest.raises(StoreError, match="overtaken"):
        collection.commit(first)
    assert sorted(collection.export(), key=str) == sorted(everyone(0.2), key=str)


@pytest.mark.parametrize("size", [0, 99])
def test_an_empty_or_much_smaller_load_must_be_forced(collection, size):
    fill(collection, everyone(0.1))
    generation = collection.begin(GROUPS)
    collection.write(generation, everyone(0.2, IDS[:size]))
    with pytest.raises(StoreError, match="--force"):
        collection.commit(generation)
    assert woman(collection, "id0") == 0.1
    assert collection.commit(generation, force=True) == size


def test_an_upsert_or_erasure_during_a_load_outlives_it(collection):
    fill(collection, everyone(0.1))
    generation = collection.begin(GROUPS)
    collection.write(generation, everyone(0.2, IDS[:100]))
    collection.upsert(everyone(0.9, ["id0", "id150", "new"]))
    collection.delete(["id1", "id151"])
    assert [woman(collection, name) for name in ("id0", "id1")] == [0.9, None]
    collection.write(generation, everyone(0.2, IDS[100:]))
    collection.commit(generation, expected=200)
    names = ["id0", "id150", "new", "id1", "id151", "id2"]
    assert [woman(collection, name) for name in names] == [0.9, 0.9, 0.9, None, None, 0.2]


def test_an_erased_document_does_not_come_back_with_a_rollback(collection):
    fill(collection, everyone(0.1))
    fill(collection, everyone(0.2))
    assert collection.delete(["id0", "absent"]) == 2
    assert collection.rollback().number == 1
    assert (woman(collection, "id0"), woman(collection, "id1")) == (None, 0.1)
    assert collection.rollback(to=2).number == 2
    assert woman(collection, "id1") == 0.2


def test_prune_leaves_only_the_live_generations_keys(collection):
    for share in (0.1, 0.2, 0.3):
        fill(collection, everyone(share))
    collection.write(collection.begin(GROUPS), everyone(0.4))
    assert states(collection) == [(2, "kept"), (3, "live"), (4, "unfinished")]
    assert collection.prune() == [2]
    assert collection.prune(unfinished=True) == [4]
    keys = redis_of(collection).scan_iter(f"noisyrank:{{{collection.name}:*")
    assert {key.split(b":")[2] for key in keys} == {b"3"}
    with pytest.raises(StoreError, match="kept: none"):
        collection.rollback()


@pytest.mark.slow
def test_a_reader_never_sees_a_mix_or_a_gap(collection, redis_url):
    fill(collection, everyone(0))
    done = threading.Event()

    def read():
        seen = set()
        with contextlib.closing(RedisStore(redis_url, timeout=30)) as store:
            while not done.is_set():
                [value] = set(store.lookup(collection.name, IDS).values[:, 0].tolist())
                seen.add(value)
        return seen

    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(read) for _ in range(2)]
        try:
            for step in range(1, 25):
                fill(collection, everyone(step / 100))
                if step % 5 == 0:
                    collection.rollback()
                collection.prune()
        finally:
            done.set()
    seen = set(itertools.chain(*(reader.result() for reader in readers)))
    assert len(seen) > 5
    assert seen <= {step / 100 for step in range(25)}


def test_an_evicted_shard_is_an_error_and_not_unknown_documents(collection, redis_url):
    redis_of(collection).delete(fill(collection, everyone(0.1)).shard_key(0))
    with (
        contextlib.closing(RedisStore(redis_url, timeout=30)) as store,
        pytest.raises(StoreError, match="evicted"),
    ):
        store.lookup(collection.name, IDS)
    assert collection.info()[0].documents is None


def test_format_1_as_it_is_stored_stays_readable(collection):
    manifest = (
        '{"format":1,"collection":"NAME","number":1,"token":"t","groups":{"gender":["woman","man"]},'
        '"shards":8,"source":"","begun":"2026-01-01T00:00:00+00:00",'
        '"committed":"2026-01-01T00:00:01+00:00","mean":[0.9,0.1]}'
    ).replace("NAME", collection.name)
    client, live = redis_of(collection), f"noisyrank:{{{collection.name}}}:live"
    client.set(live, manifest)
    shard = f"noisyrank:{{{collection.name}:1:3}}"
    client.hset(shard, mapping={"": "sealed", "a": b"\xc8\xaf\x88\x13"})
    assert collection.get("a") == {"gender": {"woman": 0.9, "man": 0.1}}
    client.set(live, manifest.replace('"format":1', '"format":4'))
    with pytest.raises(StoreError, match="format 4: upgrade"):
        collection.get("a")
