"""The plugin's own JUnit tests, which need no node, against each line of OpenSearch."""

import re
import shutil

import pytest

from dev.java import maven
from dev.opensearch_node import RELEASES
from dev.plugin import SOURCE, profile
from dev.processes import MissingTool
from tests.connectors.stage.test_scenarios import SCENARIOS
from tests.tools import lacking


@pytest.mark.parametrize("line", RELEASES)
def test_junit(line):
    release = RELEASES[line]
    try:
        java = release.java
    except MissingTool:
        lacking(f"a JDK for OpenSearch {line}")
    reports = SOURCE / f"target/{release.version}/surefire-reports"
    shutil.rmtree(reports, ignore_errors=True)
    maven(java, "test", *profile(release), folder=SOURCE)
    report = (reports / "org.noisyrank.opensearch.SearchFlowTest.txt").read_text()
    assert int(re.search(r"Tests run: (\d+)", report)[1]) > len(SCENARIOS)
