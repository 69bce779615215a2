"""Generated searches at every door, while the documents are rewritten as they were."""

import contextlib
import random
import threading
from collections import Counter

import pytest
from opensearchpy import OpenSearch, helpers

from dev.processes import wait_until
from tests.stack.generator import Generator
from tests.stack.harness import ENGINEERS, outcome
from tests.stack.test_generated import RANKED, SEARCHES, SEED, Doors, create_indices, generated

DOORS_AND_LABELS = {"proxy": "proxy", "pipeline": "endpoint"}
# Rewriting a document moves scores and ties, so these may match other documents each time.
DEPEND_ON_SCORES = ("min_score", "terminate_after", "search_after", "more_like_this", "fuzzy")


@contextlib.contextmanager
def rewriting(url, index):
    client = OpenSearch(url, timeout=60)
    documents, stopped = list(helpers.scan(client, index=index)), threading.Event()

    def write():
        rng = random.Random(0)
        while not stopped.wait(0.03):
            helpers.bulk(client, rng.sample(documents, 40), refresh=True)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        yield {(each["_index"], each["_id"]): each["_source"] for each in documents}
        assert writer.is_alive()
    finally:
        stopped.set()
        writer.join()
        client.close()


def check(served, direct, sources, *, is_steady):
    hits = served["hits"].get("hits", [])
    names = [(hit.get("_index"), hit["_id"]) for hit in hits if "_id" in hit]
    assert len(set(names)) == len(names)
    for name, hit in zip(names, hits, strict=False):
        if name in sources and hit.get("_source", {}).keys() == sources[name].keys():
            assert hit["_source"]["summary"] == sources[name]["summary"]
    if is_steady:
        assert len(hits) == len(direct["hits"].get("hits", []))
        assert served["hits"].get("total") == direct["hits"].get("total")


def search_until_a_split_fails(doors, door, label, index, sources):
    """So that a document is known to have changed between two phases."""
    body = {"query": ENGINEERS, "size": 25, "highlight": {"fields": {"summary": {}}}}
    direct = doors.send("direct", index, body, {})

    def has_failed():
        for _ in range(10):
            check(doors.send(door, index, body, {}), direct, sources, is_steady=True)
        return (doors.stack.routes() - before)[label, "two_phase_failed"]

    before = doors.stack.routes()
    wait_until(has_failed, "a document to change between two phases", 90)


@pytest.mark.timeout(6 * SEARCHES)
def test_pages_are_whole_while_the_index_is_written_to(stack):
    doors, outcomes = Doors(stack), Counter()
    with (
        stack.configured(),  # Failed splits pause splitting, which no other test must meet.
        create_indices(stack) as indices,
        rewriting(stack.url, indices[0]) as sources,
    ):
        for number in range(SEARCHES // 2):
            seed = f"{SEED}writing {number}"
            (index, body, params, page), _ = generated(doors, indices, None, seed, Generator)
            if index in (None, indices[2]):
                continue
            direct = doors.send("direct", index, body | page, params)
            if isinstance(direct, tuple) or direct.get("_shards", {}).get("failed"):
                continue
            is_steady = not any(word in str(body | page) for word in DEPEND_ON_SCORES)
            for door in doors.names:
                served = doors.send(door, index, body | page, params)
                assert not isinstance(served, tuple), (seed, door, served)
                assert "error" not in outcome(served), (seed, door)
                check(served, direct, sources, is_steady=is_steady)
                outcomes[outcome(served)] += 1
        for door, label in DOORS_AND_LABELS.items():
            if door in doors.names:
                search_until_a_split_fails(doors, door, label, indices[0], sources)
    assert sum(outcomes[each] for each in RANKED) > 0.4 * outcomes.total(), outcomes
    print(dict(outcomes))
