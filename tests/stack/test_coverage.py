"""Searches that are easy to miss: other spellings, remote indices, and other processors."""

import pytest

from noisyrank import Policy
from noisyrank_connectors import FairOpenSearch, MemoryStore
from tests.conftest import run
from tests.stack.harness import DOORS, ENGINEERS, PEOPLE, WINDOW, ids, outcome


def test_a_collection_named_after_its_index_is_found_by_any_spelling(stack):
    store, policy = MemoryStore(), Policy(targets={"gender": ["woman", "man"]}, shares="equal")
    store.load(stack.index("people"), (person.record for person in PEOPLE.values()))
    with FairOpenSearch(stack.url, policy=policy, store=store, deadline_ms=5000) as client:
        own, *others = (
            client.search(index=stack.index(name), body={"query": ENGINEERS})
            for name in ("people", "alias", "peop*")
        )
    assert outcome(own) == "reranked"
    assert [ids(other) for other in others] == [ids(own)] * 2


def test_a_remote_index_has_a_reason_of_its_own(stack):
    [node] = stack.direct.nodes.info(metric="transport")["nodes"].values()
    index, seeds = f"far:{stack.index('people')}", [node["transport"]["publish_address"]]
    stack.direct.cluster.put_settings(body={"persistent": {"cluster.remote.far.seeds": seeds}})
    policy = Policy(targets={"gender": ["woman", "man"]}, shares="equal")
    with FairOpenSearch(stack.url, policy=policy, store=stack.redis_url) as by_index:
        clients = [(by_index, {}), (stack.wrapper, {}), (stack.proxy, {})]
        clients += [(stack.direct, {"search_pipeline": "fair"})] * ("pipeline" in DOORS)
        reasons = {outcome(client.search(index=index, params=more)) for client, more in clients}
    stack.direct.cluster.put_settings(body={"persistent": {"cluster.remote.far.seeds": None}})
    assert reasons == {"skipped: remote_index"}


@pytest.mark.parametrize("order", ["as installed", "truncating first", "without ours"])
def test_pages_join_though_another_processor_truncates_the_hits(stack, order):
    if stack.line != "3":
        pytest.skip("2.19's test distribution has no other processors")
    truncate = {"response_processors": [{"truncate_hits": {"target_size": 10}}]}
    stack.direct.search_pipeline.put(id="short", body=truncate)
    if order != "without ours":
        run("pipeline", "install", "short", "--config", stack.config)
    if order == "truncating first":
        definition = stack.direct.search_pipeline.get(id="short")["short"]
        definition["response_processors"].reverse()
        stack.direct.search_pipeline.put(id="short", body=definition)
    door = "proxy" if order == "without ours" else "direct"
    pages = [
        name
        for start in range(0, 70, 7)
        for name in ids(stack.search(door, {"from": start, "size": 7}, search_pipeline="short"))
    ]
    stack.direct.search_pipeline.delete(id="short")
    assert sorted(pages) == sorted(ids(stack.search("direct", {"size": 70})))
    assert order != "as installed" or pages[:WINDOW] == ids(stack.search("proxy", {"size": WINDOW}))


def test_the_outcome_can_be_left_to_the_headers(stack):
    with stack.configured(service="outcome_in_body = false"):
        run("pipeline", "install", "quiet", "--config", stack.config)
        for client, params in ((stack.proxy, {}), (stack.direct, {"search_pipeline": "quiet"})):
            path = f"/{stack.index('people')}/_search"
            params = params | {"q": "summary:engineer"}
            _, headers, text = client.transport.get_connection().perform_request(
                "GET", path, params
            )
            assert (headers["x-noisyrank-outcome"], "noisyrank" in text) == ("reranked", False)
    stack.direct.search_pipeline.delete(id="quiet")
