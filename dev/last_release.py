"""The last release's service and plugin, from git's history, for testing upgrades."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

from dev.java import maven
from dev.opensearch_node import CACHE, Release
from dev.plugin import build_arguments
from dev.processes import ROOT, MissingTool

COMMIT = "161d14d"


def source() -> Path:
    folder = CACHE / f"noisyrank-{COMMIT}"
    if not folder.exists():
        result = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
        if result.returncode:
            raise MissingTool(f"the commit {COMMIT} is not in this checkout's history")
        with tarfile.open(fileobj=io.BytesIO(result.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return folder


def service_environment() -> dict[str, str]:
    """With these variables, `python -m noisyrank_plugin` is that release's."""
    folders = (source() / name for name in ("", "connectors", "analysis", "plugin"))
    return {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def plugin_zip(release: Release) -> Path:
    folder = source() / "plugin/opensearch"
    built = folder / f"target/{release.version}/noisyrank-{release.version}.zip"
    if not built.exists():
        maven(release.java, *build_arguments(release), folder=folder)
    return built
