"""Whom admission control sheds, and for how long."""

import asyncio
import threading
import time
from concurrent.futures import Future
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dev.processes import wait_until
from noisyrank_connectors import RedisStore
from noisyrank_connectors._config import StageSettings
from noisyrank_connectors._stage.runtime import limiter
from tests.conftest import fill, record
from tests.connectors.stage.test_stage import FAIR, job, staged


@pytest.mark.parametrize("seed", range(20))
def test_after_any_history_shedding_ends_in_a_second_and_spares_other_policies(monkeypatch, seed):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(limiter, "time", clock)
    rng, gate = np.random.default_rng(seed), limiter.Limiter(StageSettings())
    troubled, other = gate.lane("troubled"), gate.lane("other")
    for lane in (troubled, other):
        for _ in range(8):
            lane.hold_until_done(Future())
    for _ in range(30):
        clock.now += rng.exponential(0.02)
        troubled.record_solve(rng.uniform(0.05, 0.25))
        if rng.random() < 0.3:
            troubled.record_late()
        assert other.try_admit() == limiter.Permit(reusable=True)
    assert isinstance(troubled.try_admit(), limiter.Refusal)
    clock.now += 1
    assert troubled.try_admit() == limiter.Permit(reusable=True)


def test_a_solve_that_was_paused_is_not_taken_for_a_costly_one():
    lane = limiter.Limiter(StageSettings(deadline_ms=50)).lane("p")
    with lane.timing():
        time.sleep(0.1)
    assert not lane.is_costly


def test_every_item_of_a_long_msearch_has_a_deadline_of_its_own():
    class Slow:
        def lookup(self, *asked, real=staged().store.lookup):  # noqa: B008
            time.sleep(0.02)
            return real(*asked)

    stage = staged(Slow(), deadline_ms=500, threads=1)
    assert [each.order for each in stage.decide([job(stage)] * 30)] == [FAIR] * 30


def test_after_one_item_has_timed_out_the_rest_do_not_wait():
    class Stuck:
        release, calls = threading.Event(), 0

        def lookup(self, *_):
            Stuck.calls += 1
            self.release.wait(30)

    stage = staged(Stuck(), deadline_ms=200)
    decisions = asyncio.run(stage.decide_async([job(stage)] * 50))
    Stuck.release.set()
    assert ({each.outcome.reason for each in decisions}, Stuck.calls) == ({"timeout"}, 1)


def test_redis_is_not_blamed_for_a_lagging_event_loop(collection, redis_url):
    fill(collection, [record(str(n), float(n >= 4)) for n in range(8)])
    store = RedisStore(redis_url, timeout=0.05)
    stage = staged(store)
    usual = job(stage)
    asked = replace(usual, plan=replace(usual.plan, collection=collection.name))

    async def main():
        searches = asyncio.gather(*(stage.decide_async([asked]) for _ in range(150)))
        while not searches.done():
            time.sleep(0.06)
            await asyncio.sleep(0)
        return await searches

    wait_until(lambda: stage.decide([asked])[0].order == FAIR, "the generation to be learned")
    reasons = {each.outcome.reason for [each] in asyncio.run(main())}
    store.close()
    assert reasons <= {None, "overloaded"}
    assert None in reasons
