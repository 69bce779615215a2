"""An alias that changes, and the collection that follows it."""

import contextlib
import json
import subprocess
import uuid

from opensearchpy import helpers

from dev.service import NOISYRANK
from tests.conftest import documents_of, run

FIELDS = "--groups", "gender=woman,man", "--column", "gender:woman=p"
FIRST = {str(n): n / 100 for n in range(40)}


class Live:
    """An alias of one index with two shards, which holds `FIRST`, and a collection."""

    def __init__(self, client, collection, *, url, redis_url, prefix="live"):
        self.client, self.collection = client, collection
        self.url, self.redis = url, redis_url
        self.name = f"{prefix}-{uuid.uuid4().hex[:6]}"
        self.first = self.create("1")
        self.index(FIRST)

    def create(self, suffix, shards=2, alias=None):
        settings = {"number_of_shards": shards, "number_of_replicas": 0, "refresh_interval": -1}
        body = {"settings": settings, "aliases": {self.name: alias or {}}}
        body["mappings"] = {"properties": {"p": {"type": "float", "ignore_malformed": True}}}
        return self.client.indices.create(index=f"{self.name}-{suffix}", body=body)["index"]

    def index(self, values, into=None, refresh=True):
        documents = ({"_id": str(name), "p": p} for name, p in values.items())
        helpers.bulk(self.client, documents, index=into or self.first, refresh=refresh)

    def delete(self, names):
        actions = ({"_op_type": "delete", "_id": str(name)} for name in names)
        helpers.bulk(self.client, actions, index=self.first, refresh=True)

    def command(self, *flags):
        places = "--opensearch", self.url, "--redis", self.redis, "--index", self.name
        return ["store", "sync", *places, "--collection", self.collection.name, *flags]

    def sync(self, *flags):
        return json.loads(run(*self.command(*flags, "--json")))

    def refusal(self, *flags):
        return run(*self.command(*flags), status=1)

    def verify(self, *flags, status=0):
        _, _, *rest = self.command(*flags, "--json")
        return json.loads(run("store", "verify", *rest, status=status).splitlines()[0])

    def backfill(self, *flags, status=0):
        places = "--opensearch", self.url, "--redis", self.redis, "--from-index", self.name
        return run("backfill", *places, "--collection", self.collection.name, *flags, status=status)

    def alias(self, *actions):
        named = [{kind: {"alias": self.name, **rest}} for kind, rest in actions]
        self.client.indices.update_aliases(body={"actions": named})

    def generation(self):
        return next(e.generation for e in self.collection.info() if e.state == "live")

    def stored(self):
        exported = documents_of(self.collection)
        return {each["id"]: each.get("gender", {}).get("woman") for each in exported}


@contextlib.contextmanager
def following(live, *flags):
    command = [*NOISYRANK, *live.command(*FIELDS, "--follow", *flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "with a lag of" in process.stdout.readline()
            yield process
        finally:
            process.kill()
