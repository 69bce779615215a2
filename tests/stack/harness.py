"""A real OpenSearch and a real Redis with test data in them, and each door onto the stage."""

import contextlib
import json
import os
import uuid

import pytest
from opensearchpy import OpenSearch, helpers

from dev.opensearch_node import RELEASES, OpenSearchNode
from dev.people import index_people, synthetic_people
from dev.plugin import plugin_zip
from dev.processes import free_port, wait_until
from dev.service import Service
from noisyrank_connectors import Collection, FairOpenSearch
from tests.conftest import fill, forget, run

EXISTING = os.environ.get("NOISYRANK_TEST_OPENSEARCH")
NEEDS_OWN_NODE = pytest.mark.skipif(
    bool(EXISTING), reason="needs a node that calls this test's service"
)
DOORS = ["wrapper", "proxy"] + ([] if EXISTING else ["pipeline"])
TOKEN, ADMIN_TOKEN = "test-token", "test-admin-token"
PLUGIN_TIMEOUT = 3
ENGINEERS = {"match": {"summary": "engineer"}}
PEOPLE = {person.id: person for person in synthetic_people(1500)}
WINDOW, TOP_N = 60, 12

CONFIG = """
[redis]
url = "{redis}"
timeout_ms = {timeout}

[stage]
deadline_ms = {deadline}

[opensearch]
urls = {urls}
{opensearch}

[service]
token = "{token}"
admin_token = "test-admin-token"
{service}

[collections.{prefix}-empty]
indices = ["{prefix}-unloaded"]
policy = "equal"

[collections.{prefix}-keyed]
indices = ["{prefix}-heavy*"]
policy = "equal"
{heavy_id_field}

[collections.{prefix}]
indices = ["{prefix}-*", "_pit"]
policy = "equal"
{id_field}
"""
_AS_IN_THE_PAPER = {
    "shares": '"equal"',
    "max_relevance_loss": "1",
    "descending_scores": "false",
    "tie_breakers": "false",
    "widen_knn": "false",
}
"""With these, hits can be compared whole with OpenSearch's, and bounds are met if they can be."""
POLICIES = {
    "equal": {},
    "descending": {"descending_scores": "true"},
    "aware": {"method": '"risk_aware"', "max_relevance_loss": "0.2"},
    "ties": {"tie_breakers": "true"},
    "rotating": {"method": '"risk_aware"', "turns": "4", "max_relevance_loss": "0.05"},
    "wide": {"widen_knn": "true"},
    "closed": {"fail_closed": "true"},
    "demanding": {"min_coverage": "1.0"},
    "unknown_are_women": {"prior.gender": "{ woman = 1, man = 0 }"},
}


class Stack(contextlib.ExitStack):
    def __init__(self, line, existing, redis_url, folder):
        super().__init__()
        self.line, self.url, self.redis_url = line, existing, redis_url
        self.prefix = f"test-{uuid.uuid4().hex[:8]}"
        self.config = folder / "noisyrank.toml"
        self.wrapper = None

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def _start(self):
        self.service = Service(self.config)
        self.push(self.service)
        self.node = None if self.url else self.enter_context(self._node())
        self.url = self.url or self.node.url
        self.proxy = self.enter_context(
            contextlib.closing(OpenSearch(self.service.url, timeout=60))
        )
        self.direct = self.enter_context(contextlib.closing(OpenSearch(self.url, timeout=60)))
        self.callback(self.direct.indices.delete, index=self.index("*"))
        people = list(PEOPLE.values())
        index_people(self.direct, self.index("people"), people)
        index_people(self.direct, self.index("shards"), people, number_of_shards=3)
        index_people(self.direct, self.index("narrow"), people, max_result_window=20)
        index_people(self.direct, self.index("unloaded"), people[:200])
        self.direct.indices.put_alias(index=self.index("people"), name=self.index("alias"))
        self.collection = self.enter_context(Collection(self.redis_url, self.prefix))
        self.callback(forget, self.collection)
        self.load(self.redis_url)
        index_heavy(self.direct, self.index("heavy"), people, number_of_shards=2)
        keyed = self.enter_context(Collection(self.redis_url, self.index("keyed")))
        self.callback(forget, keyed)
        fill(keyed, (person.record for person in people))
        self.configure()
        self.callback(lambda: self.wrapper.close())
        if self.node:
            run("pipeline", "install", "fair", "--config", self.config)
            wait_until(lambda: outcome(self.search("pipeline")) == "reranked", "the JVM to warm up")

    def _node(self):
        settings = {
            "noisyrank.service.url": self.service.url,
            "noisyrank.service.token": TOKEN,
            "noisyrank.service.timeout": f"{PLUGIN_TIMEOUT}s",
        }
        if self.line == "3":
            self.grpc_port = free_port()
            settings["aux.transport.types"] = ["transport-grpc"]
            settings["aux.transport.transport-grpc.port"] = self.grpc_port
        release = RELEASES[self.line]
        return OpenSearchNode(release, plugin=plugin_zip(release), settings=settings)

    def index(self, name):
        return f"{self.prefix}-{name}"

    def load(self, redis_url):
        with Collection(redis_url, self.prefix) as collection:
            fill(collection, (person.record for person in PEOPLE.values()))

    def config_text(
        self,
        redis=None,
        timeout=2000,
        deadline=2500,
        extra="",
        urls=None,
        opensearch="",
        service="",
        id_field=None,
        token=TOKEN,
    ):
        """Deadlines are long by default, so that a busy machine cannot cause a fallback.

        Only the heavy indices have an `id_field`, unless that is set for all or for none.
        """
        line = 'id_field = "key"'
        text = CONFIG.format(
            prefix=self.prefix,
            redis=redis or self.redis_url,
            timeout=timeout,
            deadline=deadline,
            urls=json.dumps(urls or [self.url]),
            opensearch=opensearch,
            service=service,
            token=token,
            id_field=line if id_field else "",
            heavy_id_field="" if id_field is False else line,
        )
        for name, setting in POLICIES.items():
            text += f'[policies.{name}]\ntargets.gender = ["woman", "man"]\n'
            text += f"top_n = {TOP_N}\nwindow = {WINDOW}\n"
            text += "".join(f"{k} = {v}\n" for k, v in (_AS_IN_THE_PAPER | setting).items())
        text += '[policies.plain]\ntargets.gender = ["woman", "man"]\n'
        return text + extra

    def configure(self, **settings):
        self.config.write_text(self.config_text(**settings))
        if self.wrapper:
            self.wrapper.close()
        self.wrapper = FairOpenSearch(self.url, config=self.config, timeout=60)
        self.service.stop()
        self.service.start()

    @contextlib.contextmanager
    def configured(self, **settings):
        self.configure(**settings)
        try:
            yield
        finally:
            self.configure()

    def routes(self):
        return self.service.counter("routes", "door", "route")

    def search(self, door, body=None, index="people", controls=None, **params):
        body = {"query": ENGINEERS, **(body or {})} | (
            {"ext": {"noisyrank": controls}} if controls else {}
        )
        client = self.direct if door == "pipeline" else getattr(self, door)
        params |= {"search_pipeline": "fair"} if door == "pipeline" else {}
        return client.search(index=index and self.index(index), body=body, params=params)


def index_heavy(client, index, people, **settings):
    """Documents large enough to be fetched in a second search, with nested posts."""
    index_people(client, index, [], **settings)
    posts = {"type": "nested", "properties": {"title": {"type": "text"}}}
    client.indices.put_mapping(index=index, body={"properties": {"posts": posts}})
    more = ({"about": "filler " * 300, "posts": [{"title": p.source["job"]}] * 2} for p in people)
    documents = ({"_id": p.id, **p.source, **m} for p, m in zip(people, more, strict=True))
    helpers.bulk(client, documents, index=index, refresh=True)


def searches_of(client, index):
    """How many query phases the index's shards have run."""
    return client.indices.stats(index=index)["_all"]["total"]["search"]["query_total"]


def ids(response):
    return [hit["_id"] for hit in response["hits"]["hits"]]


def outcome(response):
    report = response["ext"]["noisyrank"]
    return f"{report['outcome']}: {report['reason']}" if "reason" in report else report["outcome"]


def expected_women(names):
    return sum(PEOPLE[name].p_woman for name in names)


def without(response, *keys):
    """A response less `took`, our report, and the given keys."""
    ext = {key: value for key, value in response.get("ext", {}).items() if key != "noisyrank"}
    rest = {key: value for key, value in response.items() if key not in ("took", "ext", *keys)}
    return rest | ({"ext": ext} if ext else {})
