"""A large index's aggregations are worked out beside its hits, and the response is the same."""

import logging
import time

import pytest
from opensearchpy import TransportError

from dev.processes import wait_until
from tests.fakes import FakeServer
from tests.stack import corpus
from tests.stack.generator import FacetedGenerator
from tests.stack.harness import (
    DOORS,
    ENGINEERS,
    NEEDS_OWN_NODE,
    PEOPLE,
    WINDOW,
    outcome,
    searches_of,
)
from tests.stack.test_generated import RANKED, SEARCHES, Doors, check_generated
from tests.stack.test_service_calls import FLAGS, service_stopped
from tests.stack.test_trouble import breaker_limit, breaker_trips

FACETED = {"query": ENGINEERS, "aggs": {"teams": {"terms": {"field": "team"}}}}
FIRST_PAGE = {"from": 0, "size": 10}
SHARDS = 3


@pytest.fixture(scope="module")
def indices(stack):
    """The first has over 10,000 documents, so that some totals are exact and some are not."""
    large, small = names = [stack.index(f"heavy-{size}") for size in ("large", "small")]
    people, joins = list(PEOPLE), stack.line == "3"
    corpus.create(stack.direct, large, people[:900], shards=SHARDS, filler=0, joins=joins)
    corpus.pad(stack.direct, large, 10_000)
    corpus.create(stack.direct, small, people[800:1000], shards=2, filler=0, joins=joins)
    logging.disable(logging.WARNING)  # opensearch-py logs every error that is asked for.
    yield names
    logging.disable(logging.NOTSET)
    stack.direct.indices.delete(index=names)


@pytest.fixture(scope="module")
def doors(stack, indices):
    """Each has seen that the index is large, under every name that it is searched by."""
    made = Doors(stack)
    for index in (indices[0], ",".join(indices)):
        made.compare(index, {"query": {"match_all": {}}}, {}, FIRST_PAGE)
    return made


def test_it_takes_three_searches_and_leaves_nothing_in_the_request_cache(doors, indices):
    direct = doors.stack.direct
    for door in DOORS[1:]:
        before = searches_of(direct, indices[0])
        assert outcome(doors.send(door, indices[0], FACETED, {})) == "reranked"
        assert searches_of(direct, indices[0]) - before == 3 * SHARDS
    cache = direct.indices.stats(index=indices[0])["_all"]["total"]["request_cache"]
    assert cache["miss_count"] == 0


@pytest.mark.parametrize(
    ("body", "params"),
    [
        ({"query": None, "suggest": {"s": {"text": "enginer", "term": {"field": "summary"}}}}, {}),
        ({"query": {"terms": {"key": list(PEOPLE)[:7]}}}, {}),
        ({"query": {"match_all": {}}, "track_total_hits": True}, {}),
        ({"query": {"match_all": {}}}, {"track_total_hits": "true"}),
        ({"query": {"match_all": {}}}, {"rest_total_hits_as_int": "true"}),
        ({"sort": ["_score", {"key": "desc"}]}, {"batched_reduce_size": "2"}),
        (
            {"query": {"range": {"years": {"gt": 999}}}, "aggs": {"all": {"global": {}}}},
            {"pre_filter_shard_size": "1"},
        ),
    ],
    ids=[
        "suggestions alone",
        "few hits",
        "counted",
        "in the URL",
        "as an integer",
        "batched",
        "no hits",
    ],
)
def test_the_response_is_whole(doors, indices, body, params):
    body = {key: part for key, part in (FACETED | body).items() if part}
    before = doors.stack.routes()
    assert doors.compare(indices[0], body, params, FIRST_PAGE) in RANKED
    assert (doors.stack.routes() - before)["proxy", "parallel"] >= 1


@pytest.mark.timeout(6 * SEARCHES)
def test_generated_searches_differ_only_in_their_order(doors, indices):
    direct, (large, small) = doors.stack.direct, indices
    pit = direct.create_pit(index=",".join(indices), keep_alive="1h")["pit_id"]
    options = {"kind": FacetedGenerator, "route": "parallel", "searches": SEARCHES // 2}
    check_generated(doors, [large, small, large], pit, doors.stack.line, **options)
    direct.delete_pit(body={"pit_id": [pit]})


@NEEDS_OWN_NODE
def test_the_plugin_fetches_no_page_once_the_summary_is_rejected(stack, indices):
    def answer(request):
        if request.target.endswith("rank"):
            time.sleep(0.5)  # For the summary's rejection to arrive.
            return 200, {"order": list(range(10)), "outcome": "reranked"}
        return 200, {"report": {}, "window": WINDOW, "id_field": "key", **FLAGS}

    def shard_queries_of_a_rejected_search():
        before = searches_of(stack.direct, indices[0])
        with pytest.raises(TransportError) as refusal:
            stack.search("pipeline", FACETED, "heavy-fresh")
        assert refusal.value.status_code == 429
        return searches_of(stack.direct, indices[0]) - before

    # The plugin remembers an index along with its aliases, so no earlier failure counts here.
    stack.direct.indices.put_alias(index=indices[0], name=stack.index("heavy-fresh"))
    everything = {"query": {"match_all": {}}}
    wait_until(
        lambda: outcome(stack.search("pipeline", everything, "heavy-fresh")) in RANKED, "a page"
    )
    with (
        service_stopped(stack),
        FakeServer(answer, stack.service.port),
        breaker_limit(stack, "4kb"),
    ):
        before = breaker_trips(stack)
        assert shard_queries_of_a_rejected_search() == SHARDS, "the keys, and no page"
        assert breaker_trips(stack) > before
        assert shard_queries_of_a_rejected_search() == 0, "the keys have the aggregations again"
