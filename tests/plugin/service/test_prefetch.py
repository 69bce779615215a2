"""The proxy starts a search's summary along with its keys, and sends nothing after a rejection."""

import json
import threading
import time

import pytest

from tests.plugin.conftest import IDS

FACETED = {"aggs": {"jobs": {"terms": {"field": "job"}}}, "highlight": {"fields": {"text": {}}}}
TOTAL = {"value": 6000, "relation": "eq"}
SUMMARY = 200, {"hits": {"total": TOTAL, "hits": []}, "aggregations": {"jobs": {"buckets": []}}}
REJECTION = {"type": "rejected_execution_exception", "reason": "the queue is full"}
ONE_SHARD_REJECTS = {"total": 2, "successful": 1, "failed": 1, "failures": [{"reason": REJECTION}]}


def kind_of(request):
    body = json.loads(request.body)
    if "post_filter" in body:
        return "page"
    return {0: "summary", 40: "keys" if "_source" in body else "window"}.get(
        body.get("size"), "own"
    )


def hits_for(request):
    page = {"hits": {"total": TOTAL}, "_shards": {"total": 2, "successful": 2}}
    hits = [{"_index": "people", "_id": name, "_score": 40.0 - at} for at, name in enumerate(IDS)]
    if kind_of(request) == "page":
        hits = [hit for hit in hits if f'"{hit["_id"]}"' in request.body.decode()]
    page["hits"]["hits"] = hits
    return 200, page


@pytest.fixture
def search(deployment):
    """Searches an index that is known to be large. Some kinds of request get their own answers."""
    deployment.upstream.answer = hits_for
    deployment.start().post("/people/_search", json={})

    def send(**answers):
        deployment.upstream.received.clear()
        deployment.upstream.answer = lambda sent: answers.get(kind_of(sent), hits_for)(sent)
        response = deployment.http.post("/people/_search", json=FACETED)
        return response, sorted(map(kind_of, deployment.upstream.received))

    return send


def test_the_summary_runs_from_before_the_keys_come_until_after_the_page_is_asked_for(search):
    has_started, page_is_asked_for, seen = threading.Event(), threading.Event(), []

    def keys(request):
        seen.append(has_started.wait(10))
        return hits_for(request)

    def summary(request):
        has_started.set()
        seen.append(page_is_asked_for.wait(10))
        return SUMMARY

    def page(request):
        page_is_asked_for.set()
        return hits_for(request)

    response, sent = search(keys=keys, summary=summary, page=page)
    assert (seen, sent) == ([True, True], ["keys", "page", "summary"])
    assert response.headers["X-NoisyRank-Outcome"] == "reranked"
    assert response.json()["aggregations"] == SUMMARY[1]["aggregations"]


@pytest.mark.parametrize(
    "rejection",
    [
        (429, {"error": REJECTION, "status": 429}),
        (200, SUMMARY[1] | {"_shards": ONE_SHARD_REJECTS}),
    ],
    ids=["every shard", "one shard"],
)
@pytest.mark.parametrize("keys_are_refused", [False, True])
def test_nothing_follows_a_rejected_summary(search, rejection, keys_are_refused):
    def keys(request):
        time.sleep(0.5)  # For the rejection to arrive.
        return (400, {"error": {}}) if keys_are_refused else hits_for(request)

    response, sent = search(keys=keys, summary=lambda request: rejection)
    assert (response.status_code, sent) == (429, ["keys", "summary"])
    assert response.json()["error"]["type"] == REJECTION["type"]
    assert search()[1] == ["keys", "page"], "the aggregations stay with the keys for a while"


def test_a_summary_that_is_no_longer_needed_is_cancelled(search, deployment):
    has_started = threading.Event()

    def keys(request):
        has_started.wait(10)
        return 400, {"error": {}}

    def summary(request):
        has_started.set()
        return "hang"

    response, sent = search(keys=keys, summary=summary)
    assert (response.status_code, sent) == (200, ["keys", "summary", "window"])
    assert deployment.upstream.abandoned.wait(10)
