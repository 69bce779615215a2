"""Ranking on keys and then fetching the page gives what one search gives."""

import json

import pytest
from opensearchpy import helpers

from noisyrank_connectors import FairOpenSearch
from tests.stack.harness import (
    DOORS,
    ENGINEERS,
    PEOPLE,
    WINDOW,
    ids,
    index_heavy,
    outcome,
    searches_of,
    without,
)

POSTS = {
    "nested": {"path": "posts", "query": {"match": {"posts.title": "engineer"}}, "inner_hits": {}}
}
NAMED = {"match": {"summary": {"query": "engineer", "_name": "job"}}}
CASES = {
    "plain": ({}, {}),
    "a later page": ({"from": 7, "size": 5}, {}),
    "across the window's end": ({"from": WINDOW - 3, "size": 6}, {}),
    "highlights": ({"highlight": {"fields": {"*": {}}, "require_field_match": False}}, {}),
    "aggregations": (
        {"aggs": {"top": {"top_hits": {"size": 2}}, "y": {"sum": {"field": "years"}}}},
        {},
    ),
    "inner hits": ({"query": {"bool": {"must": [ENGINEERS, POSTS]}}}, {}),
    "named queries": ({"query": NAMED}, {"include_named_queries_score": "true"}),
    "a post filter": ({"post_filter": {"range": {"years": {"gte": 9}}}, "min_score": 0.5}, {}),
    "fields": ({"fields": ["job"], "docvalue_fields": ["years"], "version": True}, {}),
    "sequence numbers": ({"seq_no_primary_term": True}, {}),
    "a query in the URL": ({}, {"q": "summary:engineer AND years:>3", "_source_excludes": "team"}),
    "suggestions": ({"suggest": {"s": {"text": "enginer", "term": {"field": "summary"}}}}, {}),
    "a total as an integer": ({}, {"rest_total_hits_as_int": "true"}),
    "global frequencies": ({}, {"search_type": "dfs_query_then_fetch"}),
    "ties broken": ({"sort": ["_score", {"key": "desc"}]}, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_two_searches_give_the_response_of_one(stack, door, case):
    body, params = CASES[case]
    index, controls = stack.index("heavy"), {"policy": "ties"}
    # `terminate_after` cannot be divided, and here ends nothing.
    one = door(body | {"terminate_after": 10**6}, "heavy", controls, **params)
    before = searches_of(stack.direct, index)
    two = door(body, "heavy", controls, **params)
    assert searches_of(stack.direct, index) - before >= 4, "two searches, of two shards each"
    assert outcome(two) == "reranked"
    assert json.dumps(without(two)) == json.dumps(without(one, "terminated_early"))


@pytest.mark.parametrize("name", DOORS)
def test_an_item_of_an_msearch_takes_two_searches_too(stack, name):
    index, body = stack.index("heavy"), {"query": ENGINEERS}
    client = stack.direct if name == "pipeline" else getattr(stack, name)
    item = body | {"search_pipeline": "fair"} if name == "pipeline" else body
    before = searches_of(stack.direct, index)
    [response] = client.msearch(body=[{"index": index}, item])["responses"]
    assert searches_of(stack.direct, index) - before == 4, "two searches, of two shards each"
    assert without(response, "status") == without(stack.search(name, body, "heavy"))


def test_small_documents_take_one_search(stack, door):
    door()
    before = searches_of(stack.direct, stack.index("people"))
    assert outcome(door()) == "reranked"
    assert searches_of(stack.direct, stack.index("people")) == before + 1


@pytest.mark.parametrize("change", ["deleted", "no longer matching", "rewritten"])
def test_a_refresh_between_the_searches_gives_the_page_that_is_true_after_it(stack, change):
    index, body = stack.index("heavy-changing"), {"query": ENGINEERS}
    index_heavy(stack.direct, index, list(PEOPLE.values())[:400])
    with FairOpenSearch(stack.url, config=stack.config) as client:
        victim, decide = ids(client.search(index=index, body=body))[1], client._stage.decide

        def decide_then_change(jobs):
            client._stage.decide = decide
            if change == "deleted":
                stack.direct.delete(index=index, id=victim, refresh=True)
            else:
                edit = {"years": 99} if change == "rewritten" else {"summary": "pilot"}
                stack.direct.update(index=index, id=victim, body={"doc": edit}, refresh=True)
            return decide(jobs)

        client._stage.decide = decide_then_change
        during, after = (client.search(index=index, body=body) for _ in range(2))
    stack.direct.indices.delete(index=index)
    assert (outcome(during), len(ids(during)), without(during)) == ("reranked", 10, without(after))


@pytest.mark.parametrize("key", [None, "another"])
def test_an_id_field_that_is_missing_or_wrong_still_gives_whole_pages(stack, key):
    index, people = stack.index("heavy-wrong"), list(PEOPLE.values())[:400]
    index_heavy(stack.direct, index, people)
    expected = ids(stack.search("wrapper", index="heavy-wrong"))
    stack.direct.update(index=index, id=expected[0], body={"doc": {"key": key}}, refresh=True)
    one = stack.search("wrapper", {"terminate_after": 10**6}, "heavy-wrong")
    pages = [stack.search(door, index="heavy-wrong")["hits"] for door in DOORS]
    stack.direct.indices.delete(index=index)
    assert (outcome(one), pages) == ("reranked", [one["hits"]] * len(DOORS))


@pytest.fixture(scope="module", params=[1, 3], ids=["one shard", "three shards"])
def too_long(stack, request):
    """The window's last hit is too long to highlight. It is a man's, so it stays last."""
    index = stack.index("long")
    settings = {"number_of_shards": request.param, "highlight.max_analyzed_offset": 100}
    stack.direct.indices.create(index=index, body={"settings": settings})
    names = sorted(PEOPLE, key=lambda name: PEOPLE[name].p_woman)
    order = [*names[1:21], *names[-20:], names[0]]
    documents = (
        {"_id": name, "rank": 1000 - at, "text": "word " * (99 if name == names[0] else 1)}
        for at, name in enumerate(order)
    )
    helpers.bulk(stack.direct, documents, index=index, refresh=True)
    scoring = {"query": {"match": {"text": "word"}}, "field_value_factor": {"field": "rank"}}
    query = {"function_score": scoring | {"boost_mode": "replace"}}
    yield {"query": query, "highlight": {"fields": {"text": {}}}}
    stack.direct.indices.delete(index=index)


def test_a_hit_that_cannot_be_fetched_does_no_harm_off_the_page(door, too_long):
    response = door(too_long, "long")
    assert (outcome(response), response["_shards"]["failed"], len(ids(response))) == (
        "reranked",
        0,
        10,
    )


def test_a_window_that_loses_a_shard_ends_in_the_users_own_page(stack, door, too_long):
    body = too_long | {"terminate_after": 10**6}
    for params in ({}, {"filter_path": "-_shards"}):
        response = door(body, "long", **params)
        assert outcome(response) in ("fallback: partial_window", "fallback: window_refused")
        assert without(response) == without(stack.search("direct", body, "long", **params))
