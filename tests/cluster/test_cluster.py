"""Three real nodes with replicas, while the plugin is on some of them, on all, and on none."""

import contextlib
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from opensearchpy import OpenSearch

import dev.stack
from benchmarks.sync_drill import SyncDrill
from dev.cluster import SMALL_JVM
from dev.opensearch_node import RELEASES, OpenSearchNode
from dev.plugin import plugin_zip
from dev.processes import HOST, MissingTool, wait_until
from noisyrank_connectors import FairOpenSearch
from noisyrank_connectors._wire import matches_search, read_search
from tests.conftest import run
from tests.stack.harness import ENGINEERS, PEOPLE, ids, outcome, without
from tests.stack.test_pipeline import inline
from tests.tools import lacking

RELEASE = RELEASES["2"]
SETTINGS = dev.stack.POLICY + "[stage]\ndeadline_ms = 5000\n"
COLLAPSE = {"collapse": {"field": "team", "inner_hits": {"name": "rest", "size": 2}}}
BODIES = {
    "plain": {},
    "a later page": {"from": 7, "size": 5},
    "highlights": {"highlight": {"fields": {"summary": {}}}},
    "collapse": COLLAPSE,
}
DEFAULT = "index.search.default_pipeline"


class Running(contextlib.ExitStack):
    """The first two nodes have the plugin, and the third starts without it."""

    def start(self):
        self.current = plugin_zip(RELEASE)
        self.plugins = [self.current, self.current, None]
        self.stack = dev.stack.start(
            self, list(PEOPLE.values()), settings=SETTINGS, timeout=10, cluster=self.plugins
        )
        self.cluster, config = self.stack.cluster, self.stack.config
        self.nodes = [self.enter_context(node.client()) for node in self.cluster.nodes]
        self.proxy = self.enter_context(
            OpenSearch(self.stack.service.url, timeout=60, max_retries=0)
        )
        self.wrapper = self.enter_context(
            FairOpenSearch(self.cluster.urls, config=config, timeout=60)
        )

    def third_node(self, *, has_plugin):
        wanted = self.current if has_plugin else None
        if self.plugins[2] != wanted:
            self.cluster.restart_with(self.cluster.nodes[2], wanted)
            self.plugins[2] = wanted

    def pipeline(self, *arguments):
        return run("pipeline", *arguments, "--config", self.stack.config)

    def default(self):
        settings = self.nodes[0].indices.get_settings(index="people", flat_settings=True)
        return settings["people"]["settings"].get(DEFAULT)


@pytest.fixture(scope="module")
def running():
    with Running() as made:
        try:
            made.start()
        except MissingTool as missing:
            lacking(str(missing))
        yield made


@pytest.fixture
def partly(running):
    running.third_node(has_plugin=False)
    return running


@pytest.fixture
def fully(running):
    running.third_node(has_plugin=True)
    running.pipeline("install", "fair", "--default-for", "people")
    yield running
    running.pipeline("remove", "fair")


def search(client, body=None, index="people", **params):
    response = client.search(index=index, body={"query": ENGINEERS, **(body or {})}, params=params)
    assert response["_shards"]["failed"] == 0
    return response


def test_a_search_that_did_not_ask_for_us_does_not_notice_a_node_without_the_plugin(partly):
    with_plugin, _, stranger = partly.nodes
    on_stranger = {
        "preference": "_prefer_nodes:" + stranger.nodes.info(node_id="_local")["nodes"].popitem()[0]
    }
    shards = stranger.cat.shards(index="people", format="json")
    assert "node-2" in {shard["node"] for shard in shards}
    expected = without(search(stranger, COLLAPSE))
    for body in (COLLAPSE, COLLAPSE | {"ext": {"noisyrank": {"unit": "u"}}}):
        assert without(search(with_plugin, body, **on_stranger)) == expected


@pytest.mark.parametrize("case", BODIES)
def test_every_door_works_while_only_some_nodes_have_the_plugin(partly, case):
    body = BODIES[case] | {"ext": {"noisyrank": {"pinned": 1}}}
    expected = search(partly.wrapper, body)
    assert outcome(expected) == "reranked"
    for _ in partly.nodes:
        assert search(partly.proxy, body)["hits"] == expected["hits"]
    assert search(partly.nodes[0], body | inline({"window": 200}))["hits"] == expected["hits"]


def test_a_pipeline_is_not_installed_until_every_node_has_the_plugin(partly):
    arguments = "pipeline", "install", "--config", partly.stack.config
    assert "is not on node-2" in run(*arguments, status=1)


def test_every_door_and_every_node_give_one_page(fully):
    for body in BODIES.values():
        expected = search(fully.wrapper, body)
        plain = search(fully.nodes[0], body | {"from": 0, "size": 200}, search_pipeline="_none")
        unscored = [hit | {"_score": None} for hit in plain["hits"]["hits"]]
        assert all(hit | {"_score": None} in unscored for hit in expected["hits"]["hits"])
        for client in [fully.proxy] * 3 + fully.nodes:
            response = search(client, body)
            assert (outcome(response), response["hits"]) == ("reranked", expected["hits"])


def test_every_replica_gives_the_same_sample_of_matches(fully):
    request = matches_search(read_search(("people",), {}, b""), "key", None, 2)

    def sample(copy):
        params = {"preference": copy, "search_pipeline": "_none"}
        return fully.nodes[0].search(index="people", body=request.body.decode(), params=params)

    assert sample("_primary")["hits"] == sample("_replica")["hits"]
    assert len(sample("_replica")["hits"]["hits"]) < len(PEOPLE)


def test_a_cluster_without_the_plugin_can_search_an_index_whose_default_is_ours(fully):
    ours = fully.nodes[0].nodes.info(node_id="_local")["nodes"].popitem()[1]["transport_address"]
    remote = {"cluster.remote.ours": {"mode": "proxy", "proxy_address": ours}}
    assert ours.startswith(HOST)
    with OpenSearchNode(RELEASE, settings=remote, jvm=SMALL_JVM) as node, node.client() as stranger:
        for body in BODIES.values():
            own = search(fully.nodes[0], body, search_pipeline="_none")
            for fewest_trips in ("true", "false") if body is not COLLAPSE else ("true",):
                found = search(stranger, body, "ours:people", ccs_minimize_roundtrips=fewest_trips)
                assert (ids(found), "ext" in found) == (ids(own), False)


def test_the_proxy_answers_every_search_while_a_node_is_frozen_or_dead(fully):
    def timed(_):
        began, response = time.monotonic(), search(fully.proxy)
        return ids(response), time.monotonic() - began < 30

    expected, node = ids(search(fully.wrapper)), fully.cluster.nodes[1]
    node.signal(signal.SIGSTOP)
    try:
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(timed, range(12))) == [(expected, True)] * 12
        node.stop()
        assert list(map(timed, range(6))) == [(expected, True)] * 6
    finally:
        node.stop()
        node.start()
        fully.cluster.wait_until_green()


def test_a_follower_that_is_killed_ends_level_with_the_index(running):
    equal, lags = SyncDrill(running.stack).run(kills=2)
    print("lags", lags)
    assert equal


def test_once_the_pipeline_is_removed_the_plugin_can_be_uninstalled(fully):
    assert "no longer the default of people" in fully.pipeline("remove", "fair")
    assert fully.default() is None
    fully.third_node(has_plugin=False)
    stranger = fully.nodes[2]
    expected = without(search(stranger, search_pipeline="_none"))
    wait_until(lambda: "fair" in stranger.search_pipeline.get(), "the cluster's state")
    for client in fully.nodes:
        for params in ({}, {"search_pipeline": "fair"}):
            response = search(client, **params)
            assert (without(response), "ext" in response) == (expected, False)
