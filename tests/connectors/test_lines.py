"""Lookups that an event loop waits on, against a real Redis that changes, stalls and restarts."""

import asyncio
import contextlib
import signal
import threading

import numpy as np
import pytest

from dev.processes import HOST
from dev.redis_server import RedisServer
from noisyrank import _native
from noisyrank_connectors import Collection, RedisStore
from noisyrank_connectors._stage import window
from tests.conftest import fill, record
from tests.connectors.test_stage import FAIR, job, staged
from tests.fakes import PrivateCA, tls_in_front
from tests.tools import lacking

EIGHT = [record(str(number), float(number >= 4)) for number in range(8)]


def load(url, records=EIGHT, shards=3):
    with Collection(url, "c") as collection:
        generation = collection.begin({"gender": ["woman", "man"]}, shards=shards)
        collection.write(generation, records)
        collection.commit(generation, force=True)


def decide(stage):
    [decision] = asyncio.run(stage.decide_async([job(stage)]))
    return decision.outcome.reason or decision.order


@contextlib.contextmanager
def warmed(url, **settings):
    """A stage with a line open, and a mark for each ordinary lookup since."""
    with contextlib.closing(RedisStore(url, timeout=0.5)) as store:
        stage, lookup, lookups = staged(store, **settings), store.lookup, []
        assert [decide(stage) for _ in range(2)] == [FAIR] * 2
        store.lookup = lambda *given: lookups.append(1) or lookup(*given)
        yield stage, lookups
        stage.close()


@pytest.fixture
def redis():
    with RedisServer("appendonly yes", "appendfsync always") as server:
        load(server.url)
        yield server


def test_erasures_and_new_generations_are_seen_at_once(redis):
    with warmed(redis.url) as (stage, lookups), Collection(redis.url, "c") as collection:
        assert (decide(stage), lookups) == (FAIR, [])
        collection.delete(map(str, range(8)))
        assert (decide(stage), lookups) == ("low_coverage", [])
        fill(collection, [record(str(n), n % 2) for n in range(8)], force=True)
        assert [decide(stage), decide(stage), lookups] == [list(range(8))] * 2 + [[1]]


def test_a_restart_costs_no_search(redis):
    with warmed(redis.url) as (stage, lookups):
        redis.stop()
        redis.start()
        assert [decide(stage) for _ in range(4)] == [FAIR] * 4
        assert len(lookups) == 2


def test_a_frozen_redis_leaves_the_loop_free_and_no_reply_for_the_next_search(redis):
    async def turns_during_a_search(stage):
        search, turns = asyncio.create_task(stage.decide_async([job(stage)])), 0
        while not search.done():
            await asyncio.sleep(0.001)
            turns += 1
        return search.result()[0].outcome.reason, turns > 5

    with warmed(redis.url) as (stage, lookups):
        redis.signal(signal.SIGSTOP)
        assert (asyncio.run(turns_during_a_search(stage)), lookups) == (
            ("store_unavailable", True),
            [],
        )
        redis.signal(signal.SIGCONT)
        load(redis.url, [record(str(n), n % 2) for n in range(8)])
        assert [decide(stage) for _ in range(3)] == [list(range(8))] * 3


def test_a_search_that_is_given_up_leaves_no_reply_for_the_next(redis):
    async def give_up(store):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(store._glance("c", ["0"], 5), 0.05)

    with warmed(redis.url) as (stage, _):
        redis.signal(signal.SIGSTOP)
        asyncio.run(give_up(stage.store))
        redis.signal(signal.SIGCONT)
        assert decide(stage) == FAIR


def test_a_long_reply_through_tls_with_a_login_and_a_database(tmp_path):
    ca, values = PrivateCA(tmp_path), np.arange(2000) / 2000
    with RedisServer("requirepass word") as redis, tls_in_front(redis.port, ca.server) as port:
        url = f"rediss://:word@{HOST}:{port}/2?ssl_ca_certs={ca.file}"
        load(url)
        with warmed(url) as (stage, _):
            load(url, [record(str(n), woman) for n, woman in enumerate(values)])
            ids = [str(number) for number in range(2001)]
            stage.store.lookup("c", [])
            found = asyncio.run(stage.store._glance("c", ids, 5))
            np.testing.assert_allclose(found.values[:, 0], [*values, np.nan])
            assert asyncio.run(stage.store._glance("c", ids * 10, 5)) is None


@pytest.mark.slow
def test_only_the_compiled_kernel_ranks_on_the_loop(redis, monkeypatch):
    if not _native.installed:
        lacking("the compiled kernel, which needs cargo on PATH")
    threads, rerank = [], window.rerank

    def watched(*arguments, **options):
        threads.append(threading.current_thread())
        return rerank(*arguments, **options)

    monkeypatch.setattr("noisyrank_connectors._stage.stage._AT_ONCE", 5)
    with warmed(redis.url, cache_size=0) as (stage, _):
        monkeypatch.setattr(window, "rerank", watched)
        assert (decide(stage), threads) == (FAIR, [])
        monkeypatch.setattr(_native, "kernel", None)
        assert decide(stage) == FAIR
        assert [thread is threading.main_thread() for thread in threads] == [False]
