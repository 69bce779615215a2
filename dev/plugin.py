"""Builds the OpenSearch plugin. `make plugin` builds both zips."""

import contextlib
import sys
from pathlib import Path

from dev.java import maven
from dev.opensearch_node import RELEASES, Release
from dev.processes import ROOT, MissingTool
from dev.production import RELEASE

SOURCE = ROOT / "plugin/opensearch"


def build_arguments(release: Release) -> list[str]:
    line = release.version.split(".")[0]
    return ["package", f"-Popensearch-{line}", f"-Dopensearch.version={release.version}"]


def plugin_zip(release: Release) -> Path:
    built = SOURCE / f"target/{release.version}/noisyrank-{release.version}.zip"
    sources = [SOURCE / "pom.xml", *(SOURCE / "src").rglob("*")]
    if not built.exists() or built.stat().st_mtime < max(path.stat().st_mtime for path in sources):
        maven(release.java, *build_arguments(release), folder=SOURCE)
    return built


if __name__ == "__main__":
    # Before the tests, so that two of them do not build the same zip at once.
    for_tests = "--if-possible" in sys.argv
    for each in [*RELEASES.values(), *[RELEASE] * for_tests]:
        with contextlib.suppress(*[MissingTool] * for_tests):
            print(plugin_zip(each).relative_to(ROOT))
            if for_tests:
                each.archive()
