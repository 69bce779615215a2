"""What is particular to the plugin, under OpenSearch's own installer, launcher and sandbox."""

import contextlib
import json

import httpx
import pytest
from opensearchpy import TransportError

from noisyrank_connectors import FairOpenSearch
from tests.conftest import run
from tests.fakes import FakeServer
from tests.stack.harness import (
    ADMIN_TOKEN,
    ENGINEERS,
    NEEDS_OWN_NODE,
    ids,
    outcome,
)

pytestmark = NEEDS_OWN_NODE
PAGE = {"from": 3, "size": 4}


def inline(window=None, **others):
    steps = {
        "request_processors": [{"noisyrank_window": window or {}}],
        "response_processors": [{"noisyrank_rerank": {}}],
    }
    return {"search_pipeline": steps | others}


def test_removing_a_pipeline_keeps_the_users_processors_and_defaults(stack):
    def pipeline(*arguments, **options):
        return run("pipeline", *arguments, "--config", stack.config, **options)

    def defaults():
        found = stack.direct.indices.get_settings(index=[ours, theirs], flat_settings=True)
        return [found[i]["settings"].get("index.search.default_pipeline") for i in (ours, theirs)]

    ours, theirs = stack.index("shards"), stack.index("unloaded")
    rename = [{"rename_field": {"field": "job", "target_field": "role"}}] * (stack.line == "3")
    own = {"description": "Mine", "request_processors": [], "response_processors": rename}
    stack.direct.search_pipeline.put(id="own", body=own)
    stack.direct.indices.put_settings(index=theirs, body={"search.default_pipeline": "own"})
    try:
        for _ in range(2):
            pipeline("install", "own", "--default-for", ours, "--default-for", theirs)
        assert (defaults(), outcome(stack.search("direct", index="shards"))) == (
            ["own"] * 2,
            "reranked",
        )
        assert "also remove fair" in pipeline("remove", "own")
        pipeline("remove", "own")
        assert (defaults(), stack.direct.search_pipeline.get(id="own")) == (
            [None, "own"],
            {"own": own},
        )
        assert "there is no pipeline absent" in pipeline("remove", "absent", status=1)
    finally:
        stack.direct.indices.put_settings(
            index=[ours, theirs], body={"search.default_pipeline": None}
        )
        stack.direct.search_pipeline.delete(id="own")


def test_no_request_can_point_the_plugin_elsewhere(stack):
    with FakeServer() as bystander:
        for key in ("url", "noisyrank.service.url", "endpoint"):
            with pytest.raises(TransportError, match="doesn't support"):
                stack.search("direct", inline({key: bystander.url}))
            response = stack.search("pipeline", controls={key: bystander.url})
            assert outcome(response) == "fallback: bad_controls"
        response = stack.search("direct", inline({"policy": bystander.url}))
        assert outcome(response) == "fallback: unknown_policy"
        with pytest.raises(TransportError, match="not dynamically updateable"):
            stack.direct.cluster.put_settings(
                body={"transient": {"noisyrank.service.url": bystander.url}}
            )
        assert bystander.connections == 0


def test_neither_the_token_nor_a_probability_comes_out_of_the_node(stack):
    assert "test-token" not in json.dumps(stack.direct.nodes.info())
    url = f"{stack.url}/{stack.index('people')}/_search?search_pipeline=fair"
    body = {"query": ENGINEERS, "ext": {"noisyrank": {"explain": True}}}
    reply = httpx.post(url, json=body, headers={"X-NoisyRank-Token": ADMIN_TOKEN}, trust_env=False)
    assert reply.json()["ext"] == {"noisyrank": {"outcome": "reranked", "policy": "equal"}}
    assert reply.headers["x-noisyrank-outcome"] == "reranked"


def test_a_search_through_every_door_is_reranked_once(stack):
    def searches():
        text = httpx.get(f"{stack.service.url}/_noisyrank/metrics", trust_env=False).text
        lines = (line for line in text.splitlines() if line.startswith("noisyrank_searches_total"))
        return sum(float(line.split()[-1]) for line in lines)

    expected, before = stack.search("wrapper", PAGE), searches()
    twice = stack.search("proxy", PAGE, search_pipeline="fair")
    assert searches() == before + 1
    with contextlib.closing(FairOpenSearch(stack.service.url, config=stack.config)) as client:
        thrice = client.search(
            index=stack.index("people"), body={"query": ENGINEERS} | PAGE, search_pipeline="fair"
        )
    assert searches() == before + 1
    for response in (twice, thrice):
        assert (response["hits"], response["ext"]) == (expected["hits"], expected["ext"])


def test_a_search_that_the_proxy_cannot_read_is_left_to_the_pipeline(stack):
    url = f"{stack.service.url}/{stack.index('people')}/_search?search_pipeline=fair"
    body = "/* a comment */" + json.dumps({"query": ENGINEERS})
    headers = {"content-type": "application/json"}
    reply = httpx.post(url, content=body, headers=headers, trust_env=False)
    assert (ids(reply.json()), outcome(reply.json())) == (ids(stack.search("wrapper")), "reranked")
    assert reply.headers.get_list("x-noisyrank-outcome") == ["reranked"]


def test_an_indexs_default_pipeline_serves_search_and_msearch(stack):
    index, expected = stack.index("shards"), ids(stack.search("wrapper", index="shards"))
    run("pipeline", "install", "--config", stack.config, "--default-for", index)
    try:
        assert ids(stack.search("direct", index="shards")) == expected
        items = stack.direct.msearch(index=index, body=[{}, {"query": ENGINEERS}] * 3)["responses"]
        assert [(ids(item), outcome(item)) for item in items] == [(expected, "reranked")] * 3
        arguments = "pipeline", "install", "other", "--config", stack.config, "--default-for", index
        assert "has the default pipeline fair" in run(*arguments, status=1)
    finally:
        stack.direct.indices.put_settings(index=index, body={"search.default_pipeline": None})


def test_pages_agree_under_a_window_narrower_than_the_policys(stack):
    narrow = inline({"window": 25})
    pages = [
        ids(stack.search("direct", narrow | {"from": at, "size": 7})) for at in range(0, 42, 7)
    ]
    joined, plain = (
        [name for page in pages for name in page],
        ids(stack.search("direct", {"size": 42})),
    )
    assert joined == ids(stack.search("direct", narrow | {"size": 42})) != plain
    assert (sorted(joined[:25]), joined[25:]) == (sorted(plain[:25]), plain[25:])
    assert joined != ids(stack.search("pipeline", {"size": 42})), "the wider window gives another"


def test_the_rest_of_the_response_is_kept(stack):
    response = stack.search("pipeline", {"profile": True}, phase_took="true")
    assert (outcome(response), ids(response)) == ("reranked", ids(stack.search("wrapper")))
    assert response["profile"]["shards"]
    assert {"query", "fetch"} <= response["phase_took"].keys()


def test_other_processors_stay_and_work(stack):
    if stack.line != "3":
        pytest.skip("2.19's test distribution has no other processors")
    rename = {"rename_field": {"field": "job", "target_field": "role"}}
    stack.direct.search_pipeline.put(id="mixed", body={"response_processors": [rename]})
    for _ in range(2):
        run("pipeline", "install", "mixed", "--config", stack.config)
    definition = stack.direct.search_pipeline.get(id="mixed")["mixed"]
    assert [next(iter(step)) for step in definition["response_processors"]] == [
        "rename_field",
        "noisyrank_rerank",
    ]
    response = stack.search("direct", search_pipeline="mixed")
    assert ids(response) == ids(stack.search("wrapper"))
    assert "role" in response["hits"]["hits"][0]["_source"]
    stack.direct.search_pipeline.delete(id="mixed")


def test_doctor(stack, tmp_path):
    config = tmp_path / "noisyrank.toml"

    def findings(text, status):
        config.write_text(text)
        printed = run("doctor", "--config", config, "--json", status=status)
        return {entry["subject"]: entry["detail"] for entry in json.loads(printed)}

    text = stack.config_text().replace(f'"{stack.prefix}-*"', f'"{stack.index("people")}"')
    found = findings(text, 1)
    assert "noisyrank backfill" in found[f"collection {stack.prefix}-empty"]
    assert "covering 100% of 500" in found[f"collection {stack.prefix}"]
    empty = f'[collections.{stack.prefix}-empty]\nindices = ["{stack.index("unloaded")}"]\n'
    healthy = text.replace(empty + 'policy = "equal"\n', "")
    assert findings(healthy, 0)["pipeline fair"] == "searches through it reach the service"
    assert (
        "out of date"
        in findings(healthy.replace("window = 60", "window = 120"), 1)["pipeline fair"]
    )
    other_groups = healthy.replace('"man"]', '"other"]').replace("man = 0", "other = 0")
    assert "the policy needs" in findings(other_groups, 1)[f"collection {stack.prefix}"]
