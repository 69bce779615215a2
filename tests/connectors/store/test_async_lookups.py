"""Lookups that an event loop waits on, against a real Redis that changes, stalls and restarts."""

import asyncio
import contextlib
import re
import signal
import threading

import numpy as np
import pytest

from dev.processes import HOST, wait_until
from dev.redis_server import RedisServer, redis_sentinel
from noisyrank._methods import METHODS
from noisyrank_connectors import Collection, RedisStore
from tests.conftest import fill, record
from tests.connectors.stage.test_stage import FAIR, job, staged
from tests.fakes import PrivateCA, tls_in_front

INFO = "return redis.call('INFO')"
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
    """A stage with the live generation known, and a mark for each ordinary lookup since."""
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
    async def across_restarts(stage):
        orders = []
        for _ in range(3):
            orders += [(await stage.decide_async([job(stage)]))[0].order for _ in range(2)]
            redis.stop()
            redis.start()
        return orders

    with warmed(redis.url) as (stage, _):
        assert asyncio.run(across_restarts(stage)) == [FAIR] * 6


def test_one_loop_keeps_its_connection_and_lets_it_go_at_the_end(redis):
    def connections(counter):
        return int(re.search(rf"{counter}:(\d+)", redis.command("EVAL", INFO, 0).decode())[1])

    async def searches(stage):
        for _ in range(5):
            await stage.decide_async([job(stage)])

    with warmed(redis.url) as (stage, _):
        opened, held = connections("total_connections_received"), connections("connected_clients")
        asyncio.run(searches(stage))
        assert connections("total_connections_received") == opened + 3, "two are this test's own"
        wait_until(lambda: connections("connected_clients") <= held, "the connection to close")


@pytest.mark.slow
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_loop_follows_a_sentinel_failover(fault):
    async def until_ranked(stage):
        async with asyncio.timeout(60):
            while (await stage.decide_async([job(stage)]))[0].order != FAIR:
                await asyncio.sleep(0.1)

    async def across_it(stage, lookups):
        await until_ranked(stage)
        primary.signal(fault)
        assert (await stage.decide_async([job(stage)]))[0].outcome.reason == "store_unavailable"
        for _ in range(3):
            lookups.clear()
            await until_ranked(stage)
        assert lookups == [], "it is back on the loop"

    with contextlib.ExitStack() as closing:
        url, primary = redis_sentinel(closing)
        load(url)
        asyncio.run(across_it(*closing.enter_context(warmed(url))))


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
            await asyncio.wait_for(store.lookup_async("c", ["0"], 5), 0.05)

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
            found = asyncio.run(stage.store.lookup_async("c", ids, 5))
            np.testing.assert_allclose(found.values[:, 0], [*values, np.nan])


@pytest.mark.slow
def test_no_solve_runs_on_the_loop_and_a_cached_ranking_needs_none(redis, monkeypatch):
    threads, solve = [], METHODS["noise_resilient"]

    def watched(problem):
        threads.append(threading.current_thread())
        return solve(problem)

    for cache_size, solves in ((0, 1), (10, 0)):
        with warmed(redis.url, cache_size=cache_size) as (stage, _), monkeypatch.context() as patch:
            assert decide(stage) == FAIR
            threads.clear()
            patch.setitem(METHODS, "noise_resilient", watched)
            assert decide(stage) == FAIR
        assert [thread is threading.main_thread() for thread in threads] == [False] * solves
