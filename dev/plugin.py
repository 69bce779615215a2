"""Builds the OpenSearch plugin. `make plugin` builds both zips."""

import contextlib
import sys
from collections.abc import Iterable
from pathlib import Path

from dev.java import maven
from dev.opensearch_node import RELEASES, Release
from dev.processes import ROOT, MissingTool
from dev.production import RELEASE

SOURCE = ROOT / "plugin/opensearch"


def profile(release: Release) -> list[str]:
    line = release.version.split(".")[0]
    return [f"-Popensearch-{line}", f"-Dopensearch.version={release.version}"]


def plugin_zip(release: Release) -> Path:
    built = SOURCE / f"target/{release.version}/noisyrank-{release.version}.zip"
    sources = [SOURCE / "pom.xml", *(SOURCE / "src/main").rglob("*")]
    if not built.exists() or built.stat().st_mtime < max(path.stat().st_mtime for path in sources):
        maven(release.java, "package", "-Dmaven.test.skip", *profile(release), folder=SOURCE)
    return built


def build_all(releases: Iterable[Release], *, for_tests: bool) -> None:
    """The tests build first, so that two of them do not build the same zip at once."""
    for each in releases:
        with contextlib.suppress(*[MissingTool] * for_tests):
            print(plugin_zip(each).relative_to(ROOT))
            if for_tests:
                each.archive()


if __name__ == "__main__":
    if "--lint" in sys.argv:
        maven(RELEASES["2"].java, "spotless:check", "checkstyle:check", folder=SOURCE)
    elif "--for-test" in sys.argv:
        build_all([RELEASES["2"]], for_tests=True)
    elif "--for-test-all" in sys.argv:
        build_all([*RELEASES.values(), RELEASE], for_tests=True)
    else:
        build_all(RELEASES.values(), for_tests=False)
