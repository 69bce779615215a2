"""The manual's examples run, its links lead somewhere, and its tables keep up with the code.

The examples of the last release's manual run too, since users' programs were written from them.
"""

import contextlib
import importlib
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dev.stack
from dev.people import synthetic_people
from dev.processes import ROOT, free_port
from noisyrank import Policy
from noisyrank_connectors._config import settings as _config
from noisyrank_connectors._config.assignment import Experiment
from noisyrank_connectors._config.sources import LookupSettings
from noisyrank_connectors._wire.outcome import Fault, Skip
from tests.compatibility.test_released import FOURTH
from tests.conftest import run

MODULES = [
    *("noisyrank", "noisyrank.metrics", "noisyrank.calibration"),
    *("noisyrank_connectors", "noisyrank_analysis"),
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHER_PAGES = [ROOT / "CHANGELOG.md", *sorted((ROOT / "contributing").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```\n(?:```text\n(.*?)^```)?", re.M | re.S)
BASH = ["bash", "-eo", "pipefail"]
RELEASED = sorted((FOURTH / "manual").glob("*.md"))
BREAKS = {"released-policies-0": "The budget of 0.05 holds under `noise_resilient` too"}
"""The released examples whose output has changed, each with words of the changelog that say so."""


def examples():
    """One that has not changed since the release runs once."""
    names = {}
    for prefix, pages in (("", PAGES), ("released-", RELEASED)):
        for page in pages:
            blocks = [] if page.name == TUTORIAL.name else BLOCK.findall(page.read_text())
            for number, block in enumerate(blocks):
                names.setdefault(block, f"{prefix}{page.stem}-{number}")
    return [
        pytest.param(language, code, "" if name in BREAKS else output, id=name)
        for (language, code, output), name in names.items()
    ]


def tutorials():
    pages = {"today's": TUTORIAL, "released": FOURTH / "manual" / TUTORIAL.name}
    names = {}
    for name, page in pages.items():
        names.setdefault("".join(code for _, code, _ in BLOCK.findall(page.read_text())), name)
    marks = {"today's": (), "released": pytest.mark.extended}
    return [pytest.param(steps, id=name, marks=marks[name]) for steps, name in names.items()]


@pytest.fixture(scope="module")
def up():
    """What `make up` starts, on free ports."""
    with contextlib.ExitStack() as closing:
        settings = dev.stack.POLICY + "[stage]\ndeadline_ms = 5000\n"
        yield dev.stack.start(closing, synthetic_people(), settings=settings, workers=1)


def execute(command, code, up, folder):
    ports = up.node.port, up.redis.port, up.service.port, free_port()
    moved = dict(zip(map(str, (*dev.stack.PORTS, 19401)), map(str, ports), strict=True))
    code = re.sub("|".join(moved), lambda port: moved[port[0]], code)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1", "BROWSER": "true"}
    return subprocess.check_output([*command, "-c", code], cwd=folder, env=environment, text=True)


@pytest.mark.parametrize(("language", "code", "output"), examples())
def test_an_example(up, tmp_path, language, code, output):
    if language == "toml":
        assert _config.parse_config(code.encode(), "the example").policies
        return
    if "try/" in code:
        run("example", tmp_path / "try")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".run").symlink_to(up.config.parent)
    printed = execute(BASH if language == "sh" else [sys.executable], code, up, tmp_path)
    assert printed == output if output else printed


@pytest.mark.parametrize("steps", tutorials())
def test_the_tutorial(up, tmp_path, steps):
    with up.node.client() as client:
        client.search_pipeline.delete(id="fair", ignore=404)
    tidying = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n"
    # A reader spends a while in the console.
    printed = execute(
        BASH, tidying + steps.replace("kill $console", "sleep 5; kill $console"), up, tmp_path
    )
    expected = (
        *(
            "documents into profiles",
            "opted out",
            "points under",
            "The console is at",
            "[policies.default]",
            "▲ gains",
            "Had the shadow orders of treatment been served",
        ),
        *("treatment is undecided", "treatment is non-inferior"),
        *("Erased 0 documents", "Who gained and who lost"),
    )
    assert [text for text in expected if text not in printed] == [], printed


def test_the_changelog_gives_every_break():
    changelog = " ".join((ROOT / "CHANGELOG.md").read_text().split())
    assert [name for name, words in BREAKS.items() if words not in changelog] == []


@pytest.mark.parametrize("page", [*PAGES, *OTHER_PAGES], ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / path if path else page).read_text(errors="replace")
        headings = {
            re.sub(r"[^\w -]", "", h).lower().replace(" ", "-")
            for h in re.findall(r"(?m)^#+ (.*)", text)
        }
        assert not anchor or anchor in headings, f"{path}#{anchor}"


def test_every_setting_and_reason_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    sections = [model for name, model in vars(_config).items() if name.endswith("Settings")]
    sections.append(LookupSettings)
    keys = [key for model in (Policy, Experiment, *sections) for key in model.model_fields]
    assert [
        name for name in (*keys, *Skip, *Fault, *_config._ENVIRONMENT) if f"`{name}`" not in manual
    ] == []


def test_every_public_name_is_in_both_references():
    written = set(re.findall(r"`(\w+)", (ROOT / "docs/python.md").read_text()))
    listed = set(re.findall(r"(?m)^::: (.*)", (ROOT / "docs/api.md").read_text()))
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            assert listed & {module.__name__, f"{module.__name__}.{name}"}, name
            assert name in written
            member = getattr(module, name)
            assert member.__doc__ or not (inspect.isclass(member) or inspect.isfunction(member)), (
                name
            )
