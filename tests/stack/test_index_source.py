"""Backfilling from the fields of an index."""

import contextlib

from opensearchpy import ConnectionTimeout, helpers

from dev.processes import wait_until
from tests.conftest import run


def test_every_document_of_every_shard_is_read_once(stack, collection):
    for name, shards in (("source-a", 3), ("source-b", 1)):
        settings = {"number_of_shards": shards, "number_of_replicas": 0, "max_result_window": 70}
        stack.direct.indices.create(index=stack.index(name), body={"settings": settings})
        documents = (
            {
                "_id": f"{name}-{n}",
                "id": "other",
                "ML": {"pWoman": n / 1000},
                "g": {"x": 0.5, "y": 0.5},
            }
            for n in range(1000)
        )
        helpers.bulk(stack.direct, documents, index=stack.index(name), refresh=True)
    where = "--opensearch", stack.url, "--redis", stack.redis_url, "--collection", collection.name
    fields = "--column=gender:woman=ML.pWoman", "--groups=gender=woman,man", "--groups=g=x,y"
    command = "backfill", "--from-index", stack.index("source-*"), *where, *fields
    pits = len(stack.direct.get_all_pits()["pits"])
    printed = run(*command)
    assert "Loaded 2,000 documents" in printed
    assert "already" not in printed
    assert collection.get("source-a-250") == {
        "gender": {"woman": 0.25, "man": 0.75},
        "g": {"x": 0.5, "y": 0.5},
    }
    run(*command, "--index-column", "_index")
    assert collection.get(f"{stack.index('source-b')}/source-b-1")

    bad = {"ML": {"pWoman": 7}}
    stack.direct.index(index=stack.index("source-b"), id="odd", body=bad, refresh=True)
    assert "document odd: ML.pWoman is 7" in run(*command, status=1)
    assert len(stack.direct.get_all_pits()["pits"]) <= pits


def test_an_index_that_lacks_a_shard_is_not_loaded(stack, collection):
    index = stack.index("red")
    settings = {
        "number_of_shards": 3,
        "number_of_replicas": 0,
        "routing.allocation.total_shards_per_node": 2,
    }
    stack.direct.indices.create(index=index, body={"settings": settings}, wait_for_active_shards=0)
    wait_until(lambda: stack.direct.cluster.health(index=index)["active_shards"] == 2, "two shards")
    documents = ({"_id": n, "g": {"x": 0.5, "y": 0.5}} for n in range(30))
    helpers.bulk(
        stack.direct,
        documents,
        index=index,
        raise_on_error=False,
        timeout="100ms",
        request_timeout=60,
    )
    with contextlib.suppress(ConnectionTimeout):  # It would wait a minute for the missing shard.
        stack.direct.indices.refresh(index=index, request_timeout=2)
    where = "--opensearch", stack.url, "--redis", stack.redis_url, "--collection", collection.name
    printed = run("backfill", "--from-index", index, *where, "--groups=g=x,y", status=1)
    stack.direct.indices.delete(index=index)
    assert "only 2 of the 3 shards" in printed
    assert collection.info() == []
