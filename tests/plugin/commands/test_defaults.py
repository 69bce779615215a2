"""Every command finds the one configuration, and a load with no settings goes live right."""

import json
import subprocess
import tomllib
from importlib import resources

import numpy as np
import pytest
import yaml

from dev.processes import ROOT
from dev.service import NOISYRANK
from noisyrank import Policy
from tests.conftest import documents_of, run

HITS = "query,id,score,g:a,g:b\n" + "".join(
    f"q{n % 3},d{n},{100 - n / 10},{int(n % 5 == 4)},{int(n % 5 < 4)}\n" for n in range(60)
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hits.csv").write_text(HITS)
    return tmp_path


def test_every_configuration_that_we_ship_has_only_its_targets(folder):
    run("example", "try")
    texts = [
        resources.files("noisyrank_plugin").joinpath("template.toml").read_text(),
        (folder / "try/noisyrank.toml").read_text(),
        (ROOT / "docker/config/noisyrank.toml").read_text(),
        yaml.safe_load((ROOT / "deploy/helm/noisyrank/values.yaml").read_text())["config"],
    ]
    for text in texts:
        policy = Policy(**tomllib.loads(text)["policies"]["default"])
        assert policy == Policy(targets=policy.targets)


def test_a_load_goes_to_the_redis_of_the_configuration_in_its_folder(folder, collection, redis_url):
    (folder / "noisyrank.toml").write_text(f'redis.url = "{redis_url}"')
    run("backfill", "hits.csv", "--collection", collection.name)
    assert collection.get("d4") == {"g": {"a": 1, "b": 0}}
    assert json.loads(run("store", "get", "d4", "--collection", collection.name, "--json"))


def test_the_flag_comes_before_the_variable_and_that_before_the_folder(folder, monkeypatch):
    def target(*flags):
        printed = run("evaluate", "hits.csv", "--only", "unconstrained", "--json", *flags)
        return json.loads(printed)["targets"]["g:a"]

    def write(name, share):
        (folder / name).write_text(f"policies.p.targets.g = {{ a = {share}, b = {1 - share} }}")
        return name

    assert target() == pytest.approx(0.2), "the table's own people"
    write("noisyrank.toml", 0.25)
    assert target() == 0.25
    monkeypatch.setenv("NOISYRANK_CONFIG", write("named.toml", 0.5))
    assert target() == 0.5
    assert target("--config", write("flagged.toml", 0.75)) == 0.75


def test_with_no_configuration_it_says_where_the_targets_come_from(folder):
    done = subprocess.run([*NOISYRANK, "rerank", "hits.csv"], capture_output=True, text=True)
    assert "the table's own shares" in done.stderr


@pytest.mark.parametrize(
    ("people", "setting", "expected"),
    [(3000, "", 0.4), (3000, 'population = "table"', 0.194), (600, "", 0.194)],
)
def test_the_population_is_estimated(folder, collection, redis_url, people, setting, expected):
    """A tenth of the table's people are in group a, and four tenths of ours."""
    (folder / "names.csv").write_text(
        "name,count,g:a,g:b\nOak,17,0.4706,0.5294\nElm,83,0.0241,0.9759\n"
    )
    oaks = round(people * (0.4 * 0.8 + 0.6 * 0.1))
    rows = (f"{n},{'Oak' if n < oaks else 'Elm'}\n" for n in range(people))
    (folder / "people.csv").write_text("id,name\n" + "".join(rows))
    (folder / "noisyrank.toml").write_text(f"""
        redis.url = "{redis_url}"
        policies.p.targets.g = ["a", "b"]
        collections.{collection.name}.policy = "p"
        [collections.{collection.name}.sources.g]
        groups = ["a", "b"]
        lookups = [{{ field = "name", table = "names.csv", count = "count" }}]
        {setting}
    """)
    printed = run("backfill", "people.csv", "--collection", collection.name)
    mean = np.mean([each["g"]["a"] for each in documents_of(collection)])
    assert mean == pytest.approx(expected, abs=0.005)
    assert ("estimated to be 40.0% a" in printed) == (expected == 0.4)


@pytest.mark.parametrize("falling", [True, False])
def test_a_packed_list_that_is_sorted_in_every_row_is_refused(folder, falling):
    lists = (sorted([p, 1 - p], reverse=falling) for p in np.linspace(0.01, 0.99, 500).tolist())
    rows = (json.dumps({"id": n, "p": each}) + "\n" for n, each in enumerate(lists))
    (folder / "people.jsonl").write_text("".join(rows))
    flags = "--packed", "gender=p", "--groups", "gender=woman,man", "--collection", "c", "--dry-run"
    assert "--packed-labels gender=" in run("backfill", "people.jsonl", *flags, status=1)
