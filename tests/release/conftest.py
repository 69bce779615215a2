"""These tests need the files in `dist/` and the images, which `make test-release` builds."""

import contextlib

import pytest
from opensearchpy import OpenSearch, helpers

from dev.cluster import SMALL_JVM
from dev.images import OPENSEARCH
from dev.people import index_people, synthetic_people
from dev.processes import HOST, free_port, listening
from dev.redis_server import RedisServer
from noisyrank_connectors import backfill
from tests.release.containers import Container

TOKEN = "release-token"


class Servers(contextlib.ExitStack):
    """The OpenSearch image and a Redis, with the index `people` and its probabilities."""

    def start(self):
        port, self.service_port = free_port(), free_port()
        self.url, self.redis = f"http://{HOST}:{port}", self.enter_context(RedisServer())
        settings = {
            "network.host": HOST,
            "http.port": port,
            "transport.port": free_port(),
            "discovery.type": "single-node",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
            "noisyrank.service.url": f"http://{HOST}:{self.service_port}",
            "noisyrank.service.token": TOKEN,
            "noisyrank.service.timeout": "10s",
        }
        flags = [f"-E{name}={value}" for name, value in settings.items()]
        node = Container(port, lambda: listening(port))
        self.enter_context(node.running(OPENSEARCH, flags, {"OPENSEARCH_JAVA_OPTS": SMALL_JVM}))
        self.client = self.enter_context(OpenSearch(self.url, timeout=60))
        self.client.cluster.health(wait_for_status="yellow")
        people = synthetic_people(500)
        index_people(self.client, "people", people)
        chances = ({"_op_type": "update", "_id": p.id, "doc": {"p": p.p_woman}} for p in people)
        helpers.bulk(self.client, chances, index="people", refresh=True)
        backfill((person.record for person in people), redis=self.redis.url, collection="people")


@pytest.fixture(scope="session")
def servers():
    with Servers() as made:
        made.start()
        yield made
