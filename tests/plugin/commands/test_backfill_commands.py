"""`calibrate`, `backfill` and `store`, run as a user would, against a real Redis."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dev.processes import ROOT
from noisyrank_connectors._backfill.dry_run import DryRunStore
from noisyrank_connectors._store.batch import Batch
from noisyrank_connectors._store.schema import Schema
from tests.conftest import run

HEADER = "id,gender:woman,gender:man\n"


@pytest.fixture
def cli(collection, redis_url, tmp_path):
    """Runs a command on this test's collection, with `text` as standard input."""

    def command(line, text=None, status=0):
        where = "--redis", redis_url, "--collection", collection.name
        return run(*line.split(), *where, input=text, status=status, cwd=tmp_path)

    return command


def test_the_stores_commands(cli, tmp_path):
    assert "Loaded 2 documents" in cli("backfill -", HEADER + "007,0.9,0.1\n=1+1,,\n")
    assert cli("store get 007 --json") == '{"gender": {"woman": 0.9, "man": 0.1}}\n'
    assert "no probabilities" in cli("store get 7 --json", status=1)
    cli("store export --output all.csv")
    exported = tmp_path / "all.csv"
    assert (exported.stat().st_mode & 0o77, "\n'=1+1," in exported.read_text()) == (0, True)
    assert "--overwrite" in cli("store export --output all.csv", status=1)
    before = sorted(cli("store export").splitlines())
    cli("backfill all.csv")
    assert sorted(cli("store export").splitlines()) == before

    assert "line 3" in cli("store upsert -", HEADER + "007,0,1\nb,2,0\n", status=1)
    assert sorted(cli("store export").splitlines()) == before
    cli("store upsert - --column gender:man=p --groups gender=man,woman", "id,p\n007,70%\nb,1\n")
    assert json.loads(cli("store get 007 --json")) == {"gender": {"woman": 0.3, "man": 0.7}}
    assert "Generation 1" in cli("store rollback")
    assert "Erased 3 stored copies of 2" in cli("store delete 007 --from-file -", "id\nb\n")
    assert "generations: 2." in cli("store prune")
    [entry] = json.loads(cli("store info --json"))
    assert (entry["state"], entry["documents"]) == ("live", 1)


def test_an_upsert_keeps_the_attributes_that_it_does_not_give(cli, collection):
    cli("backfill -", "id,gender:woman,gender:man,age:old,age:young\na,1,0,0.2,0.8\n")
    cli("store upsert -", HEADER + "a,0,1\n")
    assert collection.get("a") == {
        "gender": {"woman": 0, "man": 1},
        "age": {"old": 0.2, "young": 0.8},
    }


@pytest.mark.parametrize("flag", ["", "--dry-run"])
def test_bad_rows_stop_a_load_or_go_to_a_rejects_file(cli, collection, tmp_path, flag):
    text = HEADER + "a,1,0\na,1,0\nb,0.5,0.5\nb,0.4,0.6\n@c,1.7,0\n"
    assert "standard input, line 5: id 'b' is on an earlier line" in cli(
        f"backfill - {flag}", text, 1
    )
    assert collection.info() == []
    summary = json.loads(cli(f"backfill - --rejects bad.csv --json {flag}", text))
    assert [summary[key] for key in ("rows", "documents", "repeated", "rejected")] == [5, 2, 1, 2]
    with (tmp_path / "bad.csv").open() as file:
        assert [(r["id"], r["rejected line"]) for r in csv.DictReader(file)] == [
            ("b", "5"),
            ("'@c", "6"),
        ]
    assert len(collection.info()) == (not flag)


def test_a_rehearsal_agrees_with_a_dictionary():
    rng, seen = np.random.default_rng(0), {}
    rehearsal = DryRunStore(Schema.of({"a": "xy"}))
    for size in rng.integers(0, 60, 100):
        ids, shares = list(map(str, rng.integers(0, 900, size))), rng.integers(0, 2, size)
        known = len(seen)
        conflicts = [
            at for at, name in enumerate(ids) if seen.setdefault(name, shares[at]) != shares[at]
        ]
        batch = Batch(ids, np.column_stack([shares, 1.0 - shares]), range(size))
        found = rehearsal.insert(batch)
        assert len(found.repeats) == size - len(seen) + known - len(conflicts)
        assert found.conflicts == conflicts


def test_a_load_of_nothing_but_blanks_is_refused(cli):
    assert "every probability" in cli("backfill -", HEADER + "a,,\n", 1)
    assert "--force" in cli("backfill -", HEADER, 1)


def test_noisy_labels_become_probabilities_by_bayes_rule(cli, collection, tmp_path):
    labels = ["Woman"] * 35 + ["man"] * 65 + [""]
    text = "id,said\n" + "".join(f"{at},{label}\n" for at, label in enumerate(labels))
    # Flipping a fifth of a quarter of women, and of the rest, gives 35% who say woman.
    cli("backfill - --labels gender=said --groups gender=woman,man --flip-rate gender=0.2", text)
    assert collection.get("0")["gender"]["woman"] == pytest.approx(0.25 * 0.8 / 0.35, abs=1e-4)
    assert collection.get("100") is None
    (tmp_path / "confusion.csv").write_text("group,woman,man,none\nf,60,30,10\nm,10,170,20\n")
    line = "backfill - --labels g=said --confusion g=confusion.csv --sizes g=0.5,0.5"
    cli(f"{line} --force", text + "101,None\n")
    assert collection.get("0")["g"]["f"] == pytest.approx(0.6 / 0.65, abs=1e-4)
    assert collection.get("101") == {"g": {"f": 0.5, "m": 0.5}}
    assert "line 2: said is not one of" in cli(line, "id,said\na,girl\n", 1)


def test_a_lookup_table_is_joined_on_a_column(cli, collection, tmp_path):
    (tmp_path / "names.csv").write_text("Surname;race:a;race:b\nMUÑOZ;0,75;0,25\nNULL;0;1\n")
    text = "id,surname,gender:woman,gender:man\n1, Mun\u0303oz,1,0\n2,Null,,\n3,Other,0,1\n"
    cli("backfill - --lookup surname=names.csv", text)
    assert collection.get("1") == {"gender": {"woman": 1, "man": 0}, "race": {"a": 0.75, "b": 0.25}}
    assert collection.get("2") == {"race": {"a": 0, "b": 1}}
    assert collection.get("3") == {"gender": {"woman": 0, "man": 1}}


def test_a_calibrator_is_fitted_on_three_groups_and_applied(cli, collection, tmp_path):
    rng = np.random.default_rng(0)
    truth = rng.dirichlet([1, 1, 1], 4000)
    rows = (
        f"{at},{','.join(map(str, p**3))},{rng.choice(list('abc'), p=p)}\n"
        for at, p in enumerate(truth)
    )
    (tmp_path / "sample.csv").write_text("id,x,y,z,race\n" + "".join(rows))
    line = "calibrate sample.csv --score race:a=x --score race:b=y --score race:c=z --output c.json"
    report = json.loads(run(*line.split(), "--json", cwd=tmp_path))
    assert report["after"]["calibration_error"] < report["before"]["calibration_error"] / 4
    assert "<svg" in (tmp_path / "c-reliability.svg").read_text()
    cli("backfill sample.csv --calibrator c.json")
    stored = [list(collection.get(str(at))["race"].values()) for at in range(100)]
    assert np.abs(stored - truth[:100]).mean() < 0.04


def test_a_version_1_calibrator_stays_readable(cli, collection, tmp_path):
    saved = (
        '{"version": 1, "attribute": "g", "groups": ["a", "b"], "columns": ["s"], "calibrator":'
        '{"method": "isotonic", "curves": [{"scores": [0, 10], "values": [0.2, 0.6]}]}}'
    )
    (tmp_path / "c.json").write_text(saved)
    cli("backfill - --calibrator c.json", "id,s\nx,5\ny,\n")
    assert (collection.get("x"), collection.get("y")) == ({"g": {"a": 0.4, "b": 0.6}}, None)
    (tmp_path / "c.json").write_text(saved.replace(": 1,", ": 4,"))
    assert "upgrade" in cli("backfill - --calibrator c.json", "id,s\n", 1)


def test_calibrating_lowers_the_held_out_error_on_chess(data_folder, tmp_path):
    line = "--score race:nonwhite=p_nonwhite --groups race=nonwhite,white --label-column nonwhite"
    arguments = *line.split(), "--output", tmp_path / "race.json", "--json"
    report = json.loads(run("calibrate", data_folder / "chess.csv", *arguments))
    assert report["after"]["calibration_error"] < report["before"]["calibration_error"] / 3
    assert report["after"]["brier_score"] < report["before"]["brier_score"]


@pytest.mark.skipif("NOISYRANK_TEST_SPARK" not in os.environ, reason="opt in: it needs pyspark")
def test_the_spark_example(collection, redis_url, tmp_path):
    for part in range(4):
        rows = [{"id": f"{part}-{n}", "p_woman": n / 4000 if n else None} for n in range(4001)]
        pq.write_table(pa.Table.from_pylist(rows), tmp_path / f"{part}.parquet")
    environment = os.environ | {
        "PYSPARK_PYTHON": sys.executable,
        "PYSPARK_SUBMIT_ARGS": "--master local[2] --conf spark.ui.enabled=false pyspark-shell",
        "SPARK_LOCAL_IP": "127.0.0.1",
    }
    script = ROOT / "examples/spark_backfill.py"
    subprocess.run(
        [sys.executable, script, tmp_path, redis_url, collection.name], env=environment, check=True
    )
    assert collection.info()[0].documents == 16_000
    assert collection.get("3-1000") == {"gender": {"woman": 0.25, "man": 0.75}}
