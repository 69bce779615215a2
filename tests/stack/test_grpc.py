"""Searches over OpenSearch 3's gRPC transport, whose converter refuses a response with an `ext`."""

import json

import grpc
import pytest
from google.protobuf.json_format import ParseDict
from opensearch.protobufs.schemas.common_pb2 import SearchRequest
from opensearch.protobufs.services.search_service_pb2_grpc import SearchServiceStub

from dev.processes import HOST, wait_until
from tests.stack.harness import ids, outcome

ENGINEERS = {"match": {"field": "summary", "query": {"string": "engineer"}}}
HIGHLIGHT = {"highlight": {"fields": {"summary": {}}}}


@pytest.fixture
def stub(stack):
    if stack.line != "3":
        pytest.skip("only OpenSearch 3 searches over gRPC")
    with grpc.insecure_channel(f"{HOST}:{stack.grpc_port}") as channel:
        yield SearchServiceStub(channel)


@pytest.fixture
def ours_by_default(stack):
    def set_default(pipeline):
        indices = [stack.index("people"), stack.index("heavy")]
        stack.direct.indices.put_settings(index=indices, body={"search.default_pipeline": pipeline})

    set_default("fair")
    yield
    set_default(None)


def request(stack, index, **body):
    fields = {"index": [stack.index(index)], "search_request_body": {"query": ENGINEERS, **body}}
    return ParseDict(fields, SearchRequest())


def names(response):
    return [hit.x_id for hit in response.hits.hits]


@pytest.mark.parametrize("index", ["people", "heavy"], ids=["one phase", "two phases"])
@pytest.mark.parametrize("body", [{}, {"from": 55, "size": 10}, {"from": 70}, HIGHLIGHT], ids=str)
def test_a_default_pipeline_gives_the_page_that_rest_does(
    stack, stub, ours_by_default, index, body
):
    over_rest = stack.search("direct", body, index)
    over_grpc = stub.Search(request(stack, index, **body))
    assert outcome(over_rest) == ("skipped: beyond_window" if body == {"from": 70} else "reranked")
    assert names(over_grpc) == ids(over_rest)
    assert over_grpc.hits.total.total_hits.value == over_rest["hits"]["total"]["value"]
    for theirs, hit in zip(over_rest["hits"]["hits"], over_grpc.hits.hits, strict=True):
        assert json.loads(hit.x_source) == theirs["_source"]
        assert hit.x_score.double == pytest.approx(theirs["_score"])
        assert list(hit.highlight) == list(theirs.get("highlight", {}))
        assert not hit.HasField("x_seq_no")


def test_opensearch_ignores_any_pipeline_that_the_search_names(stack, stub):
    original = ids(stack.search("direct"))
    assert original != ids(stack.search("pipeline"))
    for name in ("fair", "absent"):
        assert names(stub.Search(request(stack, "people", search_pipeline=name))) == original


def test_without_the_service_it_gets_the_original_order(stack, stub, ours_by_default):
    original = ids(stack.search("direct", search_pipeline="_none"))
    stack.service.stop()
    try:
        assert names(stub.Search(request(stack, "people"))) == original
    finally:
        stack.service.start()
        wait_until(lambda: outcome(stack.search("pipeline")) == "reranked", "re-ranking")


def test_it_can_give_no_controls_and_gets_no_outcome(stack, stub, ours_by_default):
    bypass = [("x-noisyrank-bypass", "true")]
    response, call = stub.Search.with_call(request(stack, "people"), metadata=bypass)
    assert names(response) == ids(stack.search("pipeline"))
    assert call.initial_metadata() == call.trailing_metadata() == ()
    with pytest.raises(grpc.RpcError, match="ext param is not supported"):
        stub.Search(request(stack, "people", ext={"fields": {}}))
