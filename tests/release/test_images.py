"""Both images, run together, and the compose file."""

import json
import subprocess

import httpx
import pytest

from dev.images import OPENSEARCH, SERVICE
from dev.processes import HOST, ROOT, listening, wait_until
from noisyrank_connectors._config import load_config
from noisyrank_connectors._config.settings import _ENVIRONMENT
from tests.release.conftest import TOKEN
from tests.release.containers import Container
from tests.stack.harness import ENGINEERS, ids, outcome
from tests.tools import optional_tool


def test_the_service_reranks_at_both_doors_unprivileged_and_stops_cleanly(servers):
    port = servers.service_port
    environment = {
        "NOISYRANK_OPENSEARCH_URL": servers.url,
        "NOISYRANK_REDIS_URL": servers.redis.url,
        "NOISYRANK_TOKEN": TOKEN,
    }
    flags = "--read-only", "--cap-drop=ALL", f"--volume={ROOT}/docker/config:/etc/noisyrank:ro"
    arguments = "serve", "--port", port
    with Container(port, lambda: listening(port)).running(
        SERVICE, arguments, environment, *flags
    ) as service:
        assert service.execute("id", "-u").stdout == "65532\n"
        assert "Read-only" in service.execute("touch", "/var/lib/file").stderr
        assert service.execute("noisyrank", "pipeline", "install").returncode == 0

        def through_the_proxy():
            url = f"http://{HOST}:{port}/people/_search"
            return httpx.post(url, json={"query": ENGINEERS}, timeout=60, trust_env=False).json()

        wait_until(lambda: outcome(through_the_proxy()) == "reranked", "a re-ranked search")
        piped = servers.client.search(
            index="people", body={"query": ENGINEERS}, search_pipeline="fair"
        )
        assert (outcome(piped), ids(piped)) == ("reranked", ids(through_the_proxy()))
        assert "a synthetic window takes" in service.execute("noisyrank", "doctor").stdout
        described = json.loads(subprocess.check_output(["podman", "image", "inspect", SERVICE]))
        check = described[0]["Healthcheck"]["Test"][1:]
        assert (
            service.execute(*(part.replace("19400", str(port)) for part in check)).returncode == 0
        )
        service.terminate()
        assert service.process.wait(30) == 0


@pytest.fixture
def services(monkeypatch):
    monkeypatch.delenv("NOISYRANK_TOKEN", raising=False)
    command = [
        optional_tool("docker-compose"),
        "-f",
        "docker/compose.yaml",
        "config",
        "--format=json",
    ]
    return json.loads(subprocess.check_output(command, cwd=ROOT))["services"]


def test_the_compose_file_needs_nothing_written_first(services):
    ours, node = services["noisyrank"], services["opensearch"]
    assert (ours["image"], node["image"]) == (SERVICE, OPENSEARCH)
    assert ours["environment"].keys() <= _ENVIRONMENT.keys()
    assert (
        ours["environment"]["NOISYRANK_TOKEN"]
        == node["environment"]["noisyrank.service.token"]
        != ""
    )
    assert load_config(f"{ours['volumes'][0]['source']}/noisyrank.toml").collections
    assert {port["host_ip"] for each in services.values() for port in each["ports"]} == {HOST}
