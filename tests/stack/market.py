"""The synthetic marketplace on the stack, with a collection that is keyed by person."""

import contextlib
import json
import uuid

from opensearchpy import helpers

from dev.marketplace import Marketplace, query
from noisyrank_connectors import Collection
from tests.conftest import forget, run

SETTINGS = """
[collections.{name}]
indices = ["{name}"]
policy = "matches"
person_field = "person"
opt_out = "private"
{collection}
[collections.{name}.sources.gender]
groups = ["woman", "man"]
columns.woman = "p_woman"
declared = "gender"
population = "table"

[log]
queries_index = "{log}-queries"
events_index = "{log}-events"
losses_index = "{log}-losses"
{more}
"""
SHARDS = 3
STEEP = [0.7**j for j in range(20)]
POLICIES = {
    "matches": 'shares = "matches"\nturns = 16',
    "matches_aware": 'shares = "matches"\nturns = 16\nmethod = "risk_aware"',
    "capped": "max_per = { firm = 2 }\nturns = 4",
    "capped_aware": 'max_per = { firm = 2, person = 1 }\nmethod = "risk_aware"\nshares = "matches"',
    "by_title": "max_per = { title = 2 }",
    "steep": f'shares = "matches"\nmax_per = {{ firm = 3 }}\nattention = {STEEP}',
}


class Market(contextlib.ExitStack):
    def __init__(self, stack, people, bias):
        super().__init__()
        self.stack, self.name = stack, f"market-{uuid.uuid4().hex[:6]}"
        self.world = Marketplace.synthetic(people, bias=bias, tag=self.name[-6:])
        self.profiles = self.world.profiles
        self.world.index(stack.direct, self.name, SHARDS)
        self.callback(stack.direct.indices.delete, index=self.name)
        self.collection = self.enter_context(Collection(stack.redis_url, self.name))
        self.callback(forget, self.collection)
        self.callback(stack.configure)

    def configure(self, more="", collection=""):
        self.log = self.stack.index(f"log{uuid.uuid4().hex[:6]}")
        text = SETTINGS.format(name=self.name, log=self.log, more=more, collection=collection)
        for name, settings in POLICIES.items():
            text += f'[policies.{name}]\ntargets.gender = ["woman", "man"]\n{settings}\n'
        self.stack.configure(extra=text)

    def run(self, *words, **options):
        return run(*words, "--config", self.stack.config, **options)

    def result(self, *words, **options):
        return json.loads(self.run(*words, "--json", **options).splitlines()[0])

    def sync(self, *flags):
        self.stack.direct.indices.refresh(index=self.name)
        return self.result("store", "sync", "--index", self.name, "--collection", self.name, *flags)

    def search(self, door, title="engineer", city=None, body=None, params=None, **controls):
        body = {"query": query(title, city), **(body or {})}
        body |= {"ext": {"noisyrank": controls}} if controls else {}
        params = (params or {}) | ({"search_pipeline": "fair"} if door == "pipeline" else {})
        client = self.stack.direct if door == "pipeline" else getattr(self.stack, door)
        return client.search(index=self.name, body=body, params=params)

    def records(self):
        """Everything that has been logged. The service is started again."""
        self.stack.wrapper.close()
        self.stack.service.finish()
        self.stack.service.start()
        self.stack.direct.indices.refresh(index=f"{self.log}-*")
        hits = helpers.scan(self.stack.direct, index=f"{self.log}-queries")
        return [hit["_source"] for hit in hits]

    def field(self, name, response):
        return [self.profiles[hit["_id"]][name] for hit in response["hits"]["hits"]]
