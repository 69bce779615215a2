"""What is particular to FairOpenSearch."""

import asyncio
import contextlib
import json

import numpy as np
import pytest
from opensearchpy import MultiSearch, Search, helpers

from noisyrank import InputError, Policy, metrics
from noisyrank_analysis._paper.paper_data import Occupations
from noisyrank_connectors import AsyncFairOpenSearch, Collection, FairOpenSearch, MemoryStore
from tests.conftest import fill, forget, record
from tests.stack.harness import (
    ENGINEERS,
    PEOPLE,
    TOP_N,
    WINDOW,
    expected_women,
    ids,
    outcome,
    without,
)


def test_msearch_decides_for_each_item(stack):
    lines = [
        *({}, {"query": ENGINEERS, "from": 2, "size": 5}),
        *({}, {"query": ENGINEERS, "sort": "years"}),
        *({"index": stack.index("absent")}, {}),
        *({"index": [stack.index("narrow")]}, {"query": ENGINEERS}),
    ]
    text = "".join(json.dumps(line) + "\n" for line in lines)
    plain = stack.direct.msearch(index=stack.index("people"), body=lines)["responses"]
    for body in (lines, text):
        fair = stack.wrapper.msearch(index=stack.index("people"), body=body)["responses"]
        assert ids(fair[0]) == ids(stack.search("wrapper"))[2:7]
        assert list(map(without, fair[1:])) == list(map(without, plain[1:]))
        assert [outcome(fair[at]) for at in (0, 1, 3)] == [
            "reranked",
            "skipped: sorted",
            "fallback: window_refused",
        ]


def test_the_dsl_and_scan_keep_working(stack):
    index, expected = stack.index("people"), ids(stack.search("wrapper"))
    search = Search(using=stack.wrapper, index=index).query("match", summary="engineer")
    assert [hit.meta.id for hit in search[2:6]] == expected[2:6]
    assert [
        hit.meta.id for hit in MultiSearch(using=stack.wrapper).add(search).execute()[0]
    ] == expected
    assert search.params(noisyrank={"bypass": True}).execute().ext.noisyrank.reason == "bypassed"
    for ordered in (False, True):
        scanned = helpers.scan(stack.wrapper, index=index, size=100, preserve_order=ordered)
        assert sorted(hit["_id"] for hit in scanned) == sorted(PEOPLE)


def test_the_async_twin_agrees(stack):
    async def search():
        client = AsyncFairOpenSearch(stack.url, config=stack.config)
        try:
            single = await client.search(index=stack.index("people"), body={"query": ENGINEERS})
            multi = await client.msearch(
                body=[{"index": stack.index("narrow")}, {"query": ENGINEERS}]
            )
            return single, multi["responses"][0]
        finally:
            await client.close()

    single, narrow = asyncio.run(search())
    assert (ids(single), outcome(narrow)) == (
        ids(stack.search("wrapper")),
        "fallback: window_refused",
    )


def test_the_librarys_caller_can_have_an_explanation(stack):
    response = stack.wrapper.search(
        index=stack.index("people"), q="summary:engineer", size=TOP_N, noisyrank={"explain": True}
    )
    explanation = response["ext"]["noisyrank"]["explanation"]
    assert explanation["expected_counts"]["gender:woman"]["after"] == pytest.approx(
        expected_women(ids(response)), abs=0.01
    )
    assert (explanation["candidates"], explanation["coverage"]) == (WINDOW, 1)
    with pytest.raises(InputError, match="bypass"):
        stack.wrapper.search(noisyrank={"bypas": True})


def test_an_ignored_error_is_returned_as_it_came(stack):
    arguments = {"index": stack.index("absent"), "ignore": 404}
    assert stack.wrapper.search(**arguments) == stack.direct.search(**arguments)


def test_memory_gives_the_order_that_redis_gives(stack):
    store = MemoryStore()
    store.load(stack.index("people"), (person.record for person in PEOPLE.values()))
    policy = Policy(
        targets={"gender": ["woman", "man"]}, shares="equal", top_n=TOP_N, window=WINDOW
    )
    with contextlib.closing(
        FairOpenSearch(stack.url, policy=policy, store=store, deadline_ms=5000)
    ) as client:
        response = client.search(index=stack.index("people"), body={"query": ENGINEERS})
    assert (outcome(response), ids(response)) == ("reranked", ids(stack.search("wrapper")))


def test_occupations_get_fairer(stack, data_folder):
    data, index = Occupations.read(data_folder), stack.index("occupations")
    mappings = {"properties": {"occupation": {"type": "keyword"}, "relevance": {"type": "float"}}}
    stack.direct.indices.create(index=index, body={"mappings": mappings})
    rows = zip(data.ids, data.occupations, data.ranks, strict=True)
    images = (
        {"_id": name, "occupation": job, "relevance": 100 / (rank + 1)} for name, job, rank in rows
    )
    helpers.bulk(stack.direct, images, index=index)
    stack.direct.indices.refresh(index=index)
    labels = dict(zip(data.ids, data.labels, strict=True))

    def fairness(client):
        results = []
        for job in data.majority:
            scoring = {"field_value_factor": {"field": "relevance"}, "boost_mode": "replace"}
            query = {"function_score": {"query": {"term": {"occupation": job}}, **scoring}}
            top = ids(client.search(index=index, body={"query": query}))
            results.append(metrics.risk_difference([labels[name] for name in top]))
        return np.mean(results)

    policy = Policy(targets={"gender": {"woman": 0.5, "man": 0.5}}, max_relevance_loss=1)
    with Collection(stack.redis_url, index) as collection:
        fill(
            collection,
            (record(name, p) for name, p in zip(data.ids, data.p_woman, strict=True) if p >= 0),
        )
        with contextlib.closing(
            FairOpenSearch(stack.url, policy=policy, store=stack.redis_url, deadline_ms=5000)
        ) as fair:
            before, after = fairness(stack.direct), fairness(fair)
        forget(collection)
    print(f"{len(data.majority)} occupations: RD {before:.3f} plain, {after:.3f} fair")
    assert after > before + 0.15
