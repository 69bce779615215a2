"""What a worker does with searches that it has no room for."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest

from dev.processes import wait_until
from dev.redis_server import RedisServer
from noisyrank_connectors._config.settings import Config
from noisyrank_connectors._stage.runtime.limiter import Permit, Refusal
from noisyrank_connectors._wire import RULES
from noisyrank_connectors._wire.outcome import Fault
from noisyrank_plugin._service.messages.plugin import PlanRequest, PlanResponse
from tests.plugin.conftest import TOKEN, search

PLAN = f"/_noisyrank/plugin/{RULES.protocol}/plan"
PLAN_REQUEST = {"indices": ["people"], "resolved": [["people"]], "controls": {}, "window": 40}


def test_overload_serves_the_original_order_and_the_loop_stays_free(deployment):
    with RedisServer() as redis, ThreadPoolExecutor() as pool:
        deployment.redis_url = redis.url
        deployment.write(stage="max_pending = 1")
        http = deployment.start()
        redis.signal(signal.SIGSTOP)
        stuck = pool.submit(search, deployment)
        wait_until(lambda: deployment.upstream.received, "the first search")
        assert http.get("/_noisyrank/live").status_code == 200
        wait_until(lambda: "overloaded" in search(deployment).text, "shedding")
        reply = search(deployment).json()
        assert not stuck.done()
        redis.signal(signal.SIGCONT)
    assert reply["ext"]["noisyrank"]["reason"] == "overloaded"
    assert [hit["_id"] for hit in reply["hits"]["hits"]] == [f"d{n}" for n in range(10)]
    assert deployment.upstream.received[-1].body == b"", "a shed search is not widened"


def test_the_plugin_may_not_reuse_a_plan_while_searches_are_shed(deployment):
    def plan():
        return deployment.http.post(PLAN, json=PLAN_REQUEST, headers=TOKEN).json()

    with RedisServer() as redis, ThreadPoolExecutor() as pool:
        deployment.redis_url = redis.url
        deployment.write(stage="max_pending = 1")
        deployment.start()
        wait_until(lambda: "reason" not in plan()["report"], "the warm-up to end")
        redis.signal(signal.SIGSTOP)
        pool.submit(search, deployment)
        wait_until(lambda: plan()["report"].get("reason") == "overloaded", "shedding")
        redis.signal(signal.SIGCONT)
    plans = []
    wait_until(lambda: plans.append(plan()) or "reason" not in plans[-1]["report"], "a free place")
    assert not plans[-1]["reusable"]
    deployment.write()
    wait_until(lambda: plan()["reusable"], "the shedding to end")


@pytest.mark.parametrize(("path", "body"), [("/people/_search", {}), (PLAN, PLAN_REQUEST)])
def test_a_client_that_is_turned_away_is_now_and_then_made_to_reconnect(deployment, path, body):
    replies = []

    def shed():
        replies.append(deployment.http.post(path, json=body, headers=TOKEN))
        return "overloaded" in replies[-1].text

    with RedisServer() as redis, ThreadPoolExecutor() as pool:
        deployment.redis_url = redis.url
        deployment.write(stage="max_pending = 1")
        deployment.start()
        began = time.monotonic()
        wait_until(lambda: not shed(), "the warm-up to end")
        redis.signal(signal.SIGSTOP)
        deployment.upstream.received.clear()
        pool.submit(search, deployment)
        wait_until(lambda: deployment.upstream.received, "the search that will be stuck")
        time.sleep(0.5)
        assert all(shed() for _ in range(40))
        seconds = time.monotonic() - began
        redis.signal(signal.SIGCONT)
    last = [reply for reply in replies if reply.headers.get("connection") == "close"]
    assert 1 <= len(last) <= 1 + 4 * seconds
    assert all("overloaded" in reply.text for reply in last)


def test_searches_shed_in_a_pause_are_counted(running):
    def counted():
        lines = running.http.get("/_noisyrank/metrics").text.splitlines()
        labels = 'door="endpoint",outcome="fallback",policy="equal",reason="overloaded"'
        [count] = [float(line.split()[-1]) for line in lines if labels in line]
        return count

    before = counted()
    running.http.post(PLAN, json=PLAN_REQUEST | {"shed": 7}, headers=TOKEN)
    assert counted() == before + 7


def test_only_an_overloaded_plan_outside_experiments_asks_for_a_pause():
    settings = {
        "policies": {"equal": {"targets": {"gender": ["woman", "man"]}}},
        "collections": {"people": {"indices": ["people"], "policy": "equal"}},
    }
    trial = {"trial": {"salt": "one", "arms": {"a": {"policy": "equal"}, "b": {}}}}

    def pause(admission, **more):
        config = Config(**settings, **more)
        plan = msgspec.convert(PLAN_REQUEST, PlanRequest).plan(config)
        return PlanResponse.of(config, plan, admission).pause_ms

    assert pause(Refusal(Fault.OVERLOADED, 0.03)) == 30
    assert pause(Permit(reusable=False)) == pause(Refusal(Fault.STORE_UNAVAILABLE)) == 0
    assert pause(Refusal(Fault.OVERLOADED, 0.03), experiments=trial) == 0
