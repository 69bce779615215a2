"""The plugin's own JUnit tests, which need no node, against each line of OpenSearch."""

import asyncio
import json
import re
import shutil

import msgspec
import pytest

from dev.java import maven
from dev.opensearch_node import RELEASES
from dev.plugin import SOURCE, profile
from dev.processes import MissingTool
from noisyrank_plugin._service.pipeline import Call, Replay
from tests.connectors.stage.test_scenarios import SCENARIOS, Scripted
from tests.fakes import FakeServer
from tests.tools import lacking


class ScenarioService:
    """The real flow, with a scenario's decisions. The plugin's test plays OpenSearch's part."""

    def __call__(self, request):
        return 200, getattr(self, request.target.strip("/"))(request.body)

    def begin(self, body):
        asked = json.loads(body)
        scenario = SCENARIOS[asked["name"]]
        self.rankings = [step for step in scenario["steps"] if "rank" in step]
        stage = Scripted(scenario | {"steps": self.rankings})
        if not asked["forgets"]:
            stage.splits = self.stage.splits
        self.stage = stage
        return {}

    def step(self, body):
        replay = Replay(self.stage, msgspec.json.decode(body, type=Call))
        return msgspec.json.encode(asyncio.run(replay.next_step()))

    def end(self, body):
        ranked = [step["rank"] for step in self.stage.taken]
        assert ranked == [step["rank"] for step in self.rankings[: len(ranked)]]
        return {"unranked": len(self.stage.steps)}


@pytest.mark.parametrize("line", RELEASES)
def test_junit(line, monkeypatch):
    release = RELEASES[line]
    try:
        java = release.java
    except MissingTool:
        lacking(f"a JDK for OpenSearch {line}")
    reports = SOURCE / f"target/{release.version}/surefire-reports"
    shutil.rmtree(reports, ignore_errors=True)
    with FakeServer(ScenarioService()) as service:
        monkeypatch.setenv("SCENARIO_SERVICE", f"{service.url}/")
        maven(java, "test", *profile(release), folder=SOURCE)
    report = (reports / "org.noisyrank.opensearch.ConversationTest.txt").read_text()
    assert int(re.search(r"Tests run: (\d+)", report)[1]) > len(SCENARIOS)
