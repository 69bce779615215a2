"""The distribution, as other people install it."""

import re
import subprocess
import sys

import httpx
import pytest

from dev.floors import floors
from dev.processes import ROOT
from dev.redis_server import RedisServer
from tests.console import console
from tests.fakes import FakeServer
from tests.plugin.conftest import forty_hits

_SEARCH = """
import arq, sys
from noisyrank import Policy
from noisyrank_connectors import FairOpenSearch, backfill

node, redis = sys.argv[1:]
people = [{"id": f"d{n}", "gender": {"woman": float(n >= 20)}} for n in range(40)]
backfill(people, redis=redis, collection="people", groups={"gender": ["woman", "man"]})
policy = Policy(targets={"gender": ["woman", "man"]}, max_relevance_loss=1)
client = FairOpenSearch(node, policy=policy, store=redis, deadline_ms=10_000)
print(*(hit["_id"] for hit in client.search(index="people", size=4)["hits"]["hits"]))
"""


def test_the_floors_lock_holds_every_floor():
    def short(pin):
        return re.sub(r"(\.0)+$", "", pin.split()[0])

    locked = map(short, (ROOT / "floors.lock").read_text().splitlines())
    assert set(map(short, floors())) <= set(locked)


@pytest.mark.extended
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_beside_arq_and_reranks(source, tmp_path):
    wanted = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
        subprocess.run(build, check=True, capture_output=True)
        [wanted] = tmp_path.glob("*.whl")
    python = tmp_path / "env/bin/python"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    subprocess.run([*pip, wanted, "arq>=0.26"], check=True, cwd=tmp_path)
    with FakeServer(forty_hits) as node, RedisServer() as redis:
        printed = subprocess.check_output(
            [python, "-c", _SEARCH, node.url, redis.url], cwd=tmp_path
        )
    assert printed == b"d0 d20 d1 d21\n"
    command = [python.with_name("noisyrank")]
    subprocess.run([*command, "example", "try"], check=True, cwd=tmp_path)
    with console("try/queries.csv", command=command, cwd=tmp_path) as link:
        assert "function depthChart" in httpx.get(link, trust_env=False).text
        asked = {"query": "data engineer"}
        found = httpx.post(link.replace("?", "search?"), json=asked, trust_env=False).json()
    assert (found["outcome"], len(found["after"])) == ("reranked", 10)
