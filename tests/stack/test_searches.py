"""One set of searches, through every door, on both OpenSearch lines."""

import signal
import time

import pytest
from opensearchpy import TransportError

from dev.processes import wait_until
from dev.redis_server import RedisServer
from tests.stack.harness import (
    DOORS,
    ENGINEERS,
    PEOPLE,
    TOP_N,
    WINDOW,
    expected_women,
    ids,
    outcome,
    without,
)

MEN = [name for name, person in PEOPLE.items() if person.p_woman < 0.02]
WOMEN = [name for name, person in PEOPLE.items() if person.p_woman > 0.99]


def in_order(names):
    """A query for these documents, in this order. One of ids alone would be left as it is."""
    scored = [
        {"constant_score": {"filter": {"ids": {"values": [name]}}, "boost": 100 - at}}
        for at, name in enumerate(names)
    ]
    return {
        "query": {
            "bool": {"must": {"bool": {"should": scored}}, "filter": {"exists": {"field": "job"}}}
        }
    }


NEGATIVE = {
    "rescore": {
        "window_size": 1000,
        "query": {"rescore_query": {"match_all": {}}, "rescore_query_weight": -50},
    }
}
RERANKED = {
    "plain": ({}, "people"),
    "negative scores": (NEGATIVE, "people"),
    "all scores 0": ({"query": {"bool": {"filter": {"term": {"job": "engineer"}}}}}, "people"),
    "no source": ({"_source": False}, "people"),
    "three shards": ({}, "shards"),
    "alias": ({}, "alias"),
    "collapse": (
        {"collapse": {"field": "team", "inner_hits": {"name": "rest", "size": 2}}},
        "people",
    ),
    "sort by score": ({"sort": [{"_score": "desc"}]}, "people"),
    "highlights and aggregations": (
        {
            "highlight": {"fields": {"summary": {}}},
            "aggs": {"years": {"stats": {"field": "years"}}},
        },
        "people",
    ),
    "no total": ({"track_total_hits": False}, "people"),
}


@pytest.mark.parametrize("case", RERANKED)
def test_hits_move_whole_and_the_top_is_balanced(stack, door, case):
    body, index = RERANKED[case]
    fair, plain = (
        door(body | {"size": TOP_N}, index),
        stack.search("direct", body | {"size": WINDOW}, index),
    )
    assert outcome(fair) == "reranked"
    assert len(set(ids(fair))) == TOP_N
    assert abs(expected_women(ids(fair)) - TOP_N / 2) < 0.6
    assert ids(fair) != ids(plain)[:TOP_N]
    whole = {hit["_id"]: hit for hit in plain["hits"]["hits"]}
    plain["hits"]["hits"] = [whole[name] for name in ids(fair)]
    assert without(fair) == without(plain)


def test_the_odd_scores_really_are_odd(stack):
    assert stack.search("direct", NEGATIVE)["hits"]["hits"][0]["_score"] < 0
    assert stack.search("direct", RERANKED["all scores 0"][0])["hits"]["max_score"] == 0


@pytest.mark.parametrize("case", RERANKED)
@pytest.mark.parametrize(
    "page", [{}, {"from": 5, "size": 9}, {"from": WINDOW - 4, "size": 9}, {"from": WINDOW + 5}]
)
def test_every_door_gives_the_same_page(stack, case, page):
    body, index = RERANKED[case]
    first, *others = (stack.search(door, body | page, index) for door in ["wrapper", *DOORS])
    assert outcome(first) == (
        "skipped: beyond_window" if page.get("from", 0) > WINDOW else "reranked"
    )
    for other in others:
        assert (other["hits"], other["ext"]) == (first["hits"], first["ext"])


def test_no_hits(door):
    response = door({"query": {"match": {"summary": "astronaut"}}})
    assert (ids(response), outcome(response)) == ([], "skipped: few_hits")


def test_fewer_hits_than_positions(door):
    response = door(in_order(MEN[:3] + WOMEN[:2]))
    assert ids(response) == [MEN[0], WOMEN[0], MEN[1], WOMEN[1], MEN[2]]
    assert outcome(response) == "reranked"


def test_a_page_that_straddles_the_windows_end(stack, door):
    window, plain = ids(door({"size": WINDOW})), ids(stack.search("direct", {"size": 100}))
    assert window != plain[:WINDOW]
    assert ids(door({"from": WINDOW - 5, "size": 10})) == window[-5:] + plain[WINDOW : WINDOW + 5]


def test_a_page_beyond_the_window(stack, door):
    response = door({"from": WINDOW})
    assert outcome(response) == "skipped: beyond_window"
    assert without(response) == without(stack.search("direct", {"from": WINDOW}))


@pytest.mark.parametrize("index", ["people", "shards"])
def test_pages_of_seven_join_into_a_permutation(stack, door, index):
    pages = [
        name for start in range(0, 84, 7) for name in ids(door({"from": start, "size": 7}, index))
    ]
    assert (
        pages == ids(door({"size": 84}, index)) != ids(stack.search("direct", {"size": 84}, index))
    )
    assert sorted(pages) == sorted(ids(stack.search("direct", {"size": 84}, index)))


def test_url_parameters_win_over_the_body(door):
    response = door({"from": 1, "size": 2}, **{"from": 3, "size": 4})
    assert (outcome(response), ids(response)) == ("reranked", ids(door())[3:7])


def test_an_empty_redis(stack, door):
    response = door(index="unloaded")
    assert outcome(response) == "skipped: no_probabilities"
    assert without(response) == without(stack.search("direct", index="unloaded"))
    with pytest.raises(Exception, match=r"store_invalid.*fails closed"):
        door(index="unloaded", controls={"policy": "closed"})


def test_one_unknown_document_gets_the_prior(stack, door):
    query = in_order([MEN[0], MEN[1], MEN[2], WOMEN[0], MEN[3]])
    stack.collection.delete([MEN[1]])
    try:
        assert ids(door(query))[:3] == [WOMEN[0], MEN[1], MEN[0]]
        as_a_woman = door(query, controls={"policy": "unknown_are_women"})
        assert ids(as_a_woman) == [MEN[0], MEN[1], MEN[2], WOMEN[0], MEN[3]]
        assert outcome(door(query, controls={"policy": "demanding"})) == "skipped: low_coverage"
    finally:
        stack.collection.upsert([PEOPLE[MEN[1]].record])


def test_an_unknown_document_keeps_its_place(stack, door):
    query, aware = in_order([*MEN[:12], *WOMEN[:12]]), {"policy": "aware"}
    assert ids(door(query, controls=aware)).index(MEN[1]) > 1
    stack.collection.delete([MEN[1]])
    try:
        page = door(query, controls=aware)
        assert (ids(page)[1], outcome(page) == "already_fair") == (MEN[1], False)
    finally:
        stack.collection.upsert([PEOPLE[MEN[1]].record])


def test_pinned_hits_stay_and_count_towards_the_bounds(door):
    query = in_order([*MEN[:12], *WOMEN[:12]]) | {"size": TOP_N}
    assert ids(door(query))[1] in WOMEN
    page = door(query, controls={"pinned": 3})
    assert (ids(page)[:3], outcome(page)) == (MEN[:3], "relaxed")
    assert len(set(ids(page)) & set(WOMEN)) == TOP_N / 2
    assert outcome(door(query, controls={"pinned": -1})) == "fallback: bad_controls"


def test_one_member_of_a_group_that_needs_six(door):
    response = door(in_order([*MEN[:40], WOMEN[0]]) | {"size": TOP_N})
    assert outcome(response) == "relaxed"
    assert WOMEN[0] in ids(response)[:2]
    assert len(set(ids(response))) == TOP_N


@pytest.mark.parametrize("fault", ["stopped", "hung"])
def test_without_redis_the_page_comes_in_opensearchs_order(stack, fault):
    page = {"from": 3, "size": 7}
    with RedisServer("appendonly yes", "appendfsync always") as redis:
        stack.load(redis.url)
        with stack.configured(redis=redis.url, timeout=20_000, deadline=300):
            redis.stop() if fault == "stopped" else redis.signal(signal.SIGSTOP)
            for door in DOORS:
                began, response = time.monotonic(), stack.search(door, page)
                assert time.monotonic() - began < 10, "it waited for Redis, not for its deadline"
                assert (
                    outcome(response)
                    == f"fallback: {'store_unavailable' if fault == 'stopped' else 'timeout'}"
                )
                assert without(response) == without(stack.search("direct", page))
                with pytest.raises(Exception, match="fails closed"):
                    stack.search(door, controls={"policy": "closed"})
            redis.start() if fault == "stopped" else redis.signal(signal.SIGCONT)
            for door in DOORS:
                wait_until(
                    lambda door=door: outcome(stack.search(door)) == "reranked",
                    "re-ranking to resume",
                )


STANDS_ASIDE = {
    "sorted": {"sort": [{"years": "desc"}]},
    "sorted ": {"sort": ["_score", {"years": "asc"}]},
    "sorted  ": {"sort": {"_score": "asc"}},
    "cursor": {"sort": [{"years": "asc"}], "search_after": [10]},
    "size_zero": {"size": 0, "aggs": {"jobs": {"terms": {"field": "job"}}}},
    "no_ids": {"stored_fields": "_none_"},
}


@pytest.mark.parametrize("reason", STANDS_ASIDE)
def test_stands_aside(stack, door, reason):
    response = door(STANDS_ASIDE[reason])
    assert outcome(response) == f"skipped: {reason.strip()}"
    assert without(response) == without(stack.search("direct", STANDS_ASIDE[reason]))


@pytest.mark.parametrize(
    ("controls", "expected"),
    [
        ({"bypass": True}, "skipped: bypassed"),
        ({"policy": "no such"}, "fallback: unknown_policy"),
        ({"bypas": True}, "fallback: bad_controls"),
    ],
)
def test_controls_that_leave_the_order_alone(stack, door, controls, expected):
    response = door(controls=controls)
    assert (outcome(response), without(response)) == (expected, without(stack.search("direct")))


def test_a_window_that_the_index_refuses(stack, door):
    response = door(index="narrow")
    assert outcome(response) == "fallback: window_refused"
    assert without(response) == without(stack.search("direct", index="narrow"))


@pytest.mark.parametrize(
    ("body", "index"),
    [
        ({"query": {"nonsense": {}}}, "people"),
        ({"size": 30}, "narrow"),
        ({"size": -2}, "people"),
        ({}, "absent"),
    ],
)
def test_opensearchs_own_errors_are_unchanged(stack, door, body, index):
    with pytest.raises(TransportError) as plain:
        stack.search("direct", body, index)
    with pytest.raises(TransportError) as fair:
        door(body, index)
    assert (fair.value.status_code, fair.value.info) == (plain.value.status_code, plain.value.info)


@pytest.mark.parametrize("body", [{}, RERANKED["all scores 0"][0]])
def test_descending_scores_survive_a_client_that_sorts_again(door, body):
    pages = [door(body | {"from": start}, controls={"policy": "descending"}) for start in (0, 10)]
    scores = [hit["_score"] for page in pages for hit in page["hits"]["hits"]]
    assert outcome(pages[0]) == "reranked"
    assert scores == sorted(set(scores), reverse=True)


def test_a_point_in_time_keeps_its_id(stack, door):
    pit = stack.direct.create_pit(index=stack.index("people"), keep_alive="1m")["pit_id"]
    response = door({"pit": {"id": pit}}, index=None)
    assert (outcome(response), response["pit_id"], ids(response)) == ("reranked", pit, ids(door()))


@pytest.mark.parametrize(
    "paths", ["hits.hits._source.job", "hits.hits._source,hits.total", "**._source.years", "took"]
)
def test_filter_path_cannot_hide_hits_from_the_stage(stack, door, paths):
    filtered = door(filter_path=paths)
    assert without(filtered) == without(
        stack.search("direct", in_order(ids(door())), filter_path=paths)
    ) | (
        {"hits": filtered["hits"] | {"total": door()["hits"]["total"]}} if "total" in paths else {}
    )
    if "total" in paths:
        assert filtered["hits"]["hits"] == [
            {"_source": PEOPLE[name].source} for name in ids(door())
        ]


def test_no_probability_is_in_a_response_even_if_the_body_asks(door):
    response = door({"query": ENGINEERS}, controls={"explain": True})
    assert response["ext"] == {"noisyrank": {"outcome": "reranked", "policy": "equal"}}
