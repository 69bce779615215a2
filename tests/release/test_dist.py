"""A user who has only `dist/`, and no Maven or Java compiler."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import zipfile

import httpx

from dev import service
from dev.cluster import SMALL_JVM
from dev.dist import DIST, VERSION
from dev.opensearch_node import RELEASES, OpenSearchNode
from dev.processes import ROOT, wait_until
from dev.redis_server import RedisServer
from tests.tools import optional_tool


def test_every_file_has_the_one_version_and_its_checksum():
    subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=DIST, check=True)
    names = [line.split()[1] for line in (DIST / "SHA256SUMS").read_text().splitlines()]
    assert len(names) == 4, "a wheel, a plugin for each line of OpenSearch, and the chart"
    assert all(f"-{VERSION}" in name for name in names)
    assert f"noisyrank-{VERSION}-py3-none-any.whl" in names
    for path in DIST.glob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            assert f"\nversion={VERSION}\n".encode() in archive.read("plugin-descriptor.properties")


def test_the_workflow_passes_actionlint():
    subprocess.run([optional_tool("actionlint"), ".github/workflows/ci.yml"], cwd=ROOT, check=True)


def test_from_an_empty_folder_to_a_reranked_search(tmp_path, monkeypatch):
    def noisyrank(*arguments):
        return subprocess.check_output([programs / "noisyrank", *arguments], text=True)

    monkeypatch.chdir(tmp_path)
    shutil.copytree(DIST, "dist")
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    programs, release = tmp_path / "env/bin", RELEASES["2"]
    [wheel] = tmp_path.glob("dist/*.whl")
    assert wheel.name.endswith("-py3-none-any.whl")
    install = [programs / "pip", "install", "--quiet", "--only-binary=:all:", f"{wheel}[service]"]
    subprocess.run(install, check=True, env=os.environ | {"PATH": str(programs)})
    assert noisyrank("--version") == f"{VERSION}\n"
    noisyrank("deploy-files", "files")
    for name in ("alerts.yml", "dashboard.json", "roles.yml"):
        assert (tmp_path / "files" / name).read_bytes() == (ROOT / "deploy" / name).read_bytes()

    noisyrank("example", "try")
    config = tmp_path / "try/noisyrank.toml"
    config.write_text(config.read_text() + "\n[stage]\ndeadline_ms = 5000\n")
    monkeypatch.setattr(service, "NOISYRANK", [programs / "noisyrank"])
    with contextlib.ExitStack() as closing:
        running = service.Service(config)
        settings = {"url": running.url, "token": "t", "timeout": "10s"}
        node = OpenSearchNode(
            release,
            plugin=tmp_path / f"dist/noisyrank-{VERSION}-opensearch-{release.version}.zip",
            settings={f"noisyrank.service.{name}": value for name, value in settings.items()},
            jvm=SMALL_JVM,
        )
        client = closing.enter_context(closing.enter_context(node).client())
        variables = {"OPENSEARCH_URL": node.url, "TOKEN": "t", "CONFIG": str(config)}
        variables["REDIS_URL"] = closing.enter_context(RedisServer()).url
        for name, value in variables.items():
            monkeypatch.setenv(f"NOISYRANK_{name}", value)
        client.bulk(
            index="profiles", body=(tmp_path / "try/documents.ndjson").read_text(), refresh=True
        )
        noisyrank("backfill", "try/probabilities.csv", "--collection", "profiles")
        closing.enter_context(running)
        noisyrank("pipeline", "install", "--default-for", "profiles")

        def outcome():
            return client.search(index="profiles", q="summary:engineer")["ext"]["noisyrank"][
                "outcome"
            ]

        wait_until(lambda: outcome() in ("reranked", "relaxed"), "a re-ranked search")
        findings = json.loads(noisyrank("doctor", "--json"))
        assert "problem" not in {each["status"] for each in findings}
        live = httpx.get(f"{running.url}/_noisyrank/live", trust_env=False).json()
        assert live["version"] == VERSION
