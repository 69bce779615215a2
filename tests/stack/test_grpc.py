"""Searches over gRPC, of an index whose default pipeline is ours."""

import contextlib

import grpc
import pytest
from opensearch.protobufs import schemas, services

from dev.cluster import SMALL_JVM
from dev.grpc_node import GrpcNode
from dev.opensearch_node import RELEASES
from dev.people import index_people
from dev.plugin import plugin_zip
from dev.processes import HOST, free_port, wait_until
from tests.conftest import run
from tests.stack.harness import ENGINEERS, PEOPLE, TOKEN, ids, outcome


def test_a_grpc_search_is_reranked_with_no_setting(stack, monkeypatch):
    if stack.line != "3":
        pytest.skip("only OpenSearch 3 searches over gRPC")
    port, index = free_port(), stack.index("people")
    settings = {
        "aux.transport.types": ["transport-grpc"],
        "aux.transport.transport-grpc.port": port,
        "noisyrank.service.url": stack.service.url,
        "noisyrank.service.token": TOKEN,
        "noisyrank.service.timeout": "10s",
    }
    release = RELEASES["3"]
    node = GrpcNode(release, plugin=plugin_zip(release), settings=settings, jvm=SMALL_JVM)
    with node, contextlib.closing(node.client()) as client:
        index_people(client, index, list(PEOPLE.values()))
        original = ids(client.search(index=index, body={"query": ENGINEERS}))
        monkeypatch.setenv("NOISYRANK_OPENSEARCH_URL", node.url)
        run("pipeline", "install", "fair", "--default-for", index, "--config", stack.config)

        def over_rest():
            return client.search(index=index, body={"query": ENGINEERS})

        wait_until(lambda: outcome(over_rest()) == "reranked", "the JVM to warm up")
        match = schemas.MatchQuery(field="summary", query=schemas.FieldValue(string="engineer"))
        body = schemas.SearchRequestBody(query=schemas.QueryContainer(match=match))
        with grpc.insecure_channel(f"{HOST}:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
            request = schemas.SearchRequest(index=[index], search_request_body=body)
            response = services.SearchServiceStub(channel).Search(request, timeout=60)
        assert [hit.x_id for hit in response.hits.hits] == ids(over_rest()) != original
