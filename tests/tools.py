"""Programs that only some tests need."""

import os
import shutil

import pytest


def optional_tool(*names):
    """The first of these on PATH. With none the test skips, except in CI, where it fails."""
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    return lacking(f"{' or '.join(names)} on PATH")


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")
