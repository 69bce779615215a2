"""What a worker does with searches that it has no room for."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from dev.processes import wait_until
from dev.redis_server import RedisServer
from noisyrank_plugin._service.pipeline import PROTOCOL
from tests.plugin.conftest import TOKEN, search
from tests.plugin.service.test_pipeline_steps import call

STEP, COUNTS = (f"/_noisyrank/plugin/{PROTOCOL}/{name}" for name in ("step", "counts"))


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


def test_the_plugin_may_not_reuse_a_permit_while_searches_are_shed(deployment):
    def step():
        return deployment.http.post(STEP, json=call({}), headers=TOKEN).json()

    with RedisServer() as redis, ThreadPoolExecutor() as pool:
        deployment.redis_url = redis.url
        deployment.write(stage="max_pending = 1")
        deployment.start()
        wait_until(lambda: "page" not in step(), "the warm-up to end")
        redis.signal(signal.SIGSTOP)
        pool.submit(search, deployment)
        wait_until(lambda: step()["memo"].get("refusal") == "overloaded", "shedding")
        redis.signal(signal.SIGCONT)
    steps = []
    wait_until(lambda: steps.append(step()) or "page" not in steps[-1], "a free place")
    assert "reuse_ms" not in steps[-1]
    deployment.write()
    wait_until(lambda: step().get("reuse_ms") == 1000, "the shedding to end")


@pytest.mark.parametrize(("path", "body"), [("/people/_search", {}), (STEP, call({}))])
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
    report = {"outcome": "fallback", "reason": "overloaded", "policy": "equal"}
    running.http.post(COUNTS, json={"unasked": [[report, 7]]}, headers=TOKEN)
    assert counted() == before + 7
