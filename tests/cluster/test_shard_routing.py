"""`store sync` on real clusters that steer searches away from the primaries."""

import tempfile
from pathlib import Path

import pytest
from opensearchpy import AuthorizationException

from dev.cluster import Cluster
from dev.opensearch_node import RELEASES
from dev.processes import wait_until
from tests.stack.live import FIELDS, FIRST, Live
from tests.tools import require_java_for_opensearch_3

ZONES = {
    "cluster.routing.allocation.awareness.attributes": "zone",
    "cluster.routing.allocation.awareness.force.zone.values": "a,b",
}
NODES = {
    0: {"node.attr.zone": "a"},
    1: {"node.attr.zone": "b", "node.roles": ["search"]},
}


def remote_store(folder):
    """Search replicas copy their segments from a repository, and never from the primary."""
    kinds = "segment", "translog", "state"
    return {
        "path.repo": folder,
        "node.attr.remote_store.repository.shared.type": "fs",
        "node.attr.remote_store.repository.shared.settings.location": folder,
        "cluster.remote_store.state.enabled": True,
        **{f"node.attr.remote_store.{kind}.repository": "shared" for kind in kinds},
    }


@pytest.fixture(scope="module")
def cluster():
    require_java_for_opensearch_3()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)  # The nodes may run as another user.
        settings = (
            ZONES | remote_store(folder) | {"cluster.initial_cluster_manager_nodes": "node-0"}
        )
        with Cluster(RELEASES["3"], [None, None], settings, node_settings=NODES) as made:
            made.start()
            yield made


@pytest.fixture
def live(cluster, collection, redis_url):
    with cluster.client() as client:
        made = Live(client, collection, url=cluster.urls[0], redis_url=redis_url)
        yield made
        client.indices.delete(index=made.first)


def check_it_keeps_up(live):
    live.sync(*FIELDS)
    assert live.stored() == FIRST
    live.index({"5": 0.99, "new": 0.5})
    live.delete(["6"])
    live.sync(*FIELDS, "--erase")
    expected = FIRST | {"5": 0.99, "new": 0.5}
    del expected["6"]
    assert live.stored() == expected
    assert live.generation().number == 1
    live.verify(*FIELDS)
    live.backfill(*FIELDS)
    assert live.stored() == expected


def test_it_finds_the_primaries_beside_search_replicas(live):
    def listed():
        shards = live.client.search_shards(index=live.name)["shards"]
        return [(copy["primary"], copy["state"]) for copies in shards for copy in copies]

    live.client.indices.put_settings(index=live.first, body={"number_of_search_replicas": 1})
    wait_until(lambda: listed() == [(False, "STARTED")] * 2, "only search replicas to be listed")
    check_it_keeps_up(live)


@pytest.mark.parametrize("weights", [{"a": "1", "b": "0"}, {"a": "0", "b": "1"}], ids=str)
def test_it_reads_the_primaries_under_weighted_routing(live, weights):
    send, path = live.client.transport.perform_request, "/_cluster/routing/awareness/zone/weights"
    version = send("GET", path).get("_version", -1)
    send("PUT", path, body={"weights": weights, "_version": version})
    with pytest.raises(AuthorizationException, match="preference_based_search_not_allowed"):
        live.client.search(index=live.name, preference="_only_nodes:node-0")
    check_it_keeps_up(live)
