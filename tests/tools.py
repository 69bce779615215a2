"""Programs that only some tests need."""

import os
import shutil

import pytest

from dev.opensearch_node import RELEASES
from dev.processes import MissingTool


def optional_tool(*names):
    """The first of these on PATH. With none the test skips, except in CI, where it fails."""
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    return lacking(f"{' or '.join(names)} on PATH")


def require_java_for_opensearch_3():
    try:
        RELEASES["3"].java  # noqa: B018
    except MissingTool:
        lacking("a JDK from 21 to 25, for OpenSearch 3")


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")
