"""After a real rejection or cancellation, no door sends OpenSearch anything more."""

import contextlib
import json
import time

import pytest
from opensearchpy import TransportError

from dev.processes import wait_until
from tests.fakes import FakeServer
from tests.stack.harness import EXISTING, outcome, searches_of
from tests.stack.test_service_calls import WINDOW_STEP, service_stopped

pytestmark = pytest.mark.skipif(bool(EXISTING), reason="it would disturb a node that is not ours")
HIGHLIGHT = {"highlight": {"fields": {"summary": {}}}}


@contextlib.contextmanager
def breaker_limit(stack, size):
    setting = "indices.breaker.request.limit"
    stack.direct.cluster.put_settings(body={"transient": {setting: size}})
    try:
        yield
    finally:
        stack.direct.cluster.put_settings(body={"transient": {setting: None}})


def breaker_trips(stack):
    [node] = stack.direct.nodes.stats(metric="breaker")["nodes"].values()
    return node["breakers"]["request"]["tripped"]


def test_a_search_that_trips_a_circuit_breaker_is_sent_once(stack, door):
    with breaker_limit(stack, "1kb"):
        before = breaker_trips(stack)
        with pytest.raises(TransportError) as refusal:
            door(HIGHLIGHT | {"aggs": {"teams": {"terms": {"field": "team"}}}})
        assert (refusal.value.status_code, breaker_trips(stack) - before) == (429, 1)


def test_the_plugin_sends_nothing_more_for_a_search_that_is_cancelled(stack):
    def answer(request):
        if json.loads(request.body).get("results"):
            stack.direct.tasks.cancel(actions="indices:data/read/search")
        return 200, WINDOW_STEP

    with service_stopped(stack), FakeServer(answer, stack.service.port):
        time.sleep(1)  # For the real service's step to lapse.
        before = searches_of(stack.direct, stack.index("people"))
        with pytest.raises(TransportError, match="task_cancelled_exception"):
            stack.search("pipeline", HIGHLIGHT)
        assert searches_of(stack.direct, stack.index("people")) == before + 1


def test_the_plugin_logs_what_goes_wrong_and_reports_it_once_the_service_is_back(stack):
    with service_stopped(stack):
        assert outcome(stack.search("pipeline")) == "fallback: service_unavailable"
        with FakeServer(lambda request: (200, b"[0.4321"), stack.service.port) as fake:
            wait_until(lambda: outcome(stack.search("pipeline")) == "fallback: service_error", "it")
            wait_until(lambda: any(r.target.endswith("counts") for r in fake.received), "a report")
        [report, *_] = (json.loads(r.body) for r in fake.received if r.target.endswith("counts"))
        assert dict(report["fallbacks"])["service_unavailable"] >= 1
        assert outcome(stack.search("pipeline")) == "fallback: service_unavailable"
    counted = ("service_unavailable",)
    wait_until(lambda: stack.service.counter("plugin_fallbacks", "reason")[counted], "the metric")
    log = stack.node.log.read_text()
    assert "not being re-ranked (service_error): " in log
    assert "0.4321" not in log
