"""The requests that the released log sent, replayed into a real node and reported on."""

import json
import os

from dev.redis_server import RedisServer
from tests.compatibility.test_released import RELEASED, restore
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
