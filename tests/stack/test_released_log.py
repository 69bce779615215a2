"""The requests that the released log sent, replayed into a real node and reported on."""

import json
import os

from opensearchpy import helpers

from dev.redis_server import RedisServer
from tests.compatibility.test_released import FOURTH, RELEASED, holds, restore
from tests.conftest import run


def test_a_released_log_is_reported_whole(stack):
    for method, path, body in json.loads((RELEASED / "log.json").read_text()):
        stack.direct.transport.perform_request(method, path, body=body)
    with RedisServer() as redis:
        restore(redis)
        servers = {"NOISYRANK_REDIS_URL": redis.url, "NOISYRANK_OPENSEARCH_URL": stack.url}
        flags = "--config", RELEASED / "full.toml", "--until", "2100-01-01", "--json"
        report = json.loads(run("experiment", "report", *flags, env=os.environ | servers))
    stack.direct.indices.delete(index="released-*")
    clicks = {
        name: (arm["searches"], round(arm["metrics"]["click-through rate"]["value"], 2))
        for name, arm in report["arms"].items()
    }
    assert clicks == {"control": (6, 0.33), "treatment": (2, 1)}


def test_the_fourth_releases_log_is_audited_as_it_was(stack):
    log = json.loads((FOURTH / "log.json").read_text())
    expected = json.loads((FOURTH / "expected.json").read_text())
    stack.direct.indices.create(index="released-queries", body={"mappings": log["mappings"]})
    helpers.bulk(stack.direct, log["records"], index="released-queries", refresh=True)
    with RedisServer() as redis:
        restore(redis, FOURTH)
        servers = {"NOISYRANK_REDIS_URL": redis.url, "NOISYRANK_OPENSEARCH_URL": stack.url}
        flags = "--config", FOURTH / "full.toml", "--since=2027-01-01", "--until=2100-01-01"
        site, plain = (
            json.loads(run("audit", *flags, *chosen, "--json", env=servers))
            for chosen in ([], ["--policy=plain"])
        )
        people = {
            name: json.loads(run("person", "show", name, *flags[:2], "--json", env=servers))
            for name in expected["people"]
        }
    stack.direct.indices.delete(index="released-*")
    # That release's totals were those of the collection's own policy.
    assert holds(plain | {"policies": site["policies"]}, expected["audit"])
    # What d1 has declared since the first generation now holds in that one too.
    first, second = expected["people"]["d1"]["collections"]["released"]["copies"]
    first |= second | {"generation": 1}
    assert holds(people, expected["people"])
