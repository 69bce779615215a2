"""Elasticsearch 8.19, through the proxy."""

import json
import logging

import pytest
from elasticsearch import Elasticsearch
from opensearchpy import helpers

from dev.elasticsearch_node import ElasticsearchNode
from noisyrank_connectors import Collection
from tests.conftest import run
from tests.stack.harness import ENGINEERS, PEOPLE, WINDOW, Stack, ids, outcome
from tests.stack.test_generated import Doors, check_generated, create_indices


@pytest.fixture(scope="module")
def stack(redis_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("elasticsearch")
    with ElasticsearchNode() as node, Stack("elasticsearch", node.url, redis_url, folder) as made:
        yield made


@pytest.fixture(scope="module")
def vectors(stack):
    index, people = stack.index("vectors"), list(PEOPLE.values())[:300]
    vector = {
        "type": "dense_vector",
        "dims": 2,
        "similarity": "l2_norm",
        "index_options": {"type": "flat"},
    }
    body = {"settings": {"number_of_shards": 2}, "mappings": {"properties": {"v": vector}}}
    stack.direct.indices.create(index=index, body=body)
    documents = (
        {"_id": p.id, "v": [p.p_woman, at / 1000], "p": p.p_woman} for at, p in enumerate(people)
    )
    helpers.bulk(stack.direct, documents, index=index, refresh=True)
    return index


def test_its_own_client_gets_reranked_pages(stack):
    expected = stack.search("proxy")
    with Elasticsearch(stack.service.url) as client:
        alone = client.search(index=stack.index("people"), query=ENGINEERS)
        several = client.msearch(index=stack.index("people"), searches=[{}, {"query": ENGINEERS}])
    assert outcome(expected) == "reranked"
    assert (
        ids(alone) == ids(several["responses"][0]) == ids(expected) != ids(stack.search("direct"))
    )


def test_a_top_level_knn_is_reranked_among_its_k_or_widened(stack, vectors):
    knn = {"field": "v", "query_vector": [0, 0], "k": 20, "num_candidates": 30}
    own = stack.direct.search(index=vectors, body={"knn": knn, "size": 30})
    fair = stack.proxy.search(index=vectors, body={"knn": knn, "size": 30})
    assert outcome(fair) in ("reranked", "relaxed", "already_fair")
    assert (sorted(ids(fair)), fair["hits"]["total"]) == (sorted(ids(own)), own["hits"]["total"])
    wider = {"knn": [knn], "ext": {"noisyrank": {"policy": "wide"}}}
    assert stack.proxy.search(index=vectors, body=wider)["hits"]["total"]["value"] == WINDOW


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ({"knn": {"field": "v", "query_vector": [0, 0]}}, "knn_without_k"),
        ({"retriever": {"standard": {"query": {"match_all": {}}, "sort": ["p"]}}}, "retriever"),
    ],
)
def test_it_stands_aside_where_a_window_would_be_another_search(stack, vectors, body, reason):
    own, served = (
        client.search(index=vectors, body=body) for client in (stack.direct, stack.proxy)
    )
    assert (outcome(served), served["hits"]) == (f"skipped: {reason}", own["hits"])


def test_backfill_and_sync_read_its_indices(stack, vectors, tmp_path):
    flags = ["--config", stack.config, "--collection", "es", "--groups", "gender=woman,man"]
    flags += ["--column", "gender:woman=p"]
    assert "Loaded 300 documents" in run("backfill", "--from-index", vectors, *flags)
    stack.direct.index(index=vectors, id="new", body={"p": 0.25})
    stack.direct.index(index=vectors, id="blank", body={})
    stack.direct.delete(index=vectors, id=next(iter(PEOPLE)), refresh=True)
    stack.direct.indices.refresh(index=vectors)
    more = "--erase", "--missing", tmp_path / "missing.csv", "--json"
    found = json.loads(run("store", "sync", "--index", vectors, *flags, *more))
    assert (found["erased"], found["missing"]) == (1, 1), found
    with Collection(stack.redis_url, "es") as collection:
        assert collection.get("new")["gender"]["woman"] == 0.25


def test_doctor_the_log_and_the_audit(stack):
    with stack.configured(extra="[log]\nsample = 1\n"):
        stack.search("proxy")
        stack.service.finish()
        findings = json.loads(run("doctor", "--config", stack.config, "--json", status=1))
        result = run("audit", "--config", stack.config, "--collection", stack.prefix, "--json")
    problems = [each["subject"] for each in findings if each["status"] == "problem"]
    assert problems == [f"collection {stack.prefix}-empty"], findings
    assert any("Elasticsearch 8.19" in each["detail"] for each in findings)
    assert list(json.loads(result)["by_query"]) == ["engineer"]


@pytest.mark.parametrize("id_field", [False, True])
def test_generated_searches_differ_only_in_their_order(stack, id_field, caplog):
    caplog.set_level(logging.ERROR, "opensearch")
    with create_indices(stack) as indices, stack.configured(id_field=id_field):
        path = f"/{','.join(indices[:2])}/_pit"
        pit = stack.direct.transport.perform_request("POST", path, {"keep_alive": "1h"})["id"]
        check_generated(Doors(stack, ["proxy"]), indices, pit, f"elasticsearch {id_field}")
