"""Synthetic files in the shapes that public classifiers and spreadsheets write."""

import csv
import json
import os
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dev.service import NOISYRANK
from tests.conftest import run

INPUTS = Path(__file__).parent / "inputs"
RACES = {"white": "pctwhite", "black": "pctblack", "api": "pctapi", "aian": "pctaian"}
RACES |= {"two": "pct2prace", "hispanic": "pcthispanic"}
CENSUS = [f"--column=race:{group}={name}" for group, name in RACES.items()]
TWO = ["--groups", "gender=woman,man"]
CONFIDENT = [
    "--labels=gender=gender",
    "--confidence=gender=probability",
    "--groups=gender=female,male",
]
PACKED = ["--packed=gender=gender_scores_fair", "--groups=gender=man,woman"]
PACKED += ["--id-column=face_name_align"]
PERCENT = ["--column=gender:woman=Woman", *TWO]
FACE = "detected_faces/a2_face0.jpg"
SURNAMES = ["--lookup", f"surname={INPUTS / 'surnames.csv'}"]
NAMES = ["--lookup", f"name={INPUTS / 'census-table-raw-names.csv'}", *CENSUS]
FEMALE_FIRST = ["--groups=gender=female,male"]
REAL_NAN = ["--lookup", f"surname={INPUTS / 'missing-surnames-table.csv'}"]
ZIP_CODES = ["--lookup", f"zcta5={INPUTS / 'zip-codes-table.csv'}"]
ZIP_CODES += [f"--column=race:{group}={group}" for group in ("white", "black", "hispanic")]
IN_63110 = {f"{name} race:white": 0.6 for name in "cde"} | {"f race:hispanic": 0.99}

KINDS = [
    ("census-pct.csv", CENSUS, {"a1 race:white": 0.712, "a3 race:black": 0.002, "a4": None}),
    ("census-suppressed.csv", [], {"a3 race:black": 0.002, "a3 race:aian": 0.002}),
    ("percent-one-column.csv", [*PERCENT, "--percent"], {"a2 gender:woman": 0.009}),
    ("label-and-confidence.csv", CONFIDENT, {"a2 gender:male": 0.99, "a4": None}),
    ("fairface.csv", PACKED, {f"{FACE} gender:woman": 0.03}),
    ("deepface-fractions.jsonl", [], {"a2 gender:woman": 0.009}),
    ("people-names.csv", NAMES, {"a1 race:black": 0.228}),
    ("people-surnames.csv", SURNAMES, {"a1 race:white": 0.9, "a3 race:white": 0.05}),
    ("zero-shot.jsonl", ["--packed=gender=scores"], {"c gender:female": 0.01}),
    ("zero-shot.jsonl", ["--packed=gender=scores", *FEMALE_FIRST], {"c gender:female": 0.01}),
    (
        "label-score-list.jsonl",
        ["--packed=gender=pred"],
        {"a gender:female": 0.9, "b gender:female": 0.2},
    ),
    ("missing-surnames.jsonl", REAL_NAN, {"a race:white": 0.99, "b": None, "c": None}),
    ("zip-codes.csv", ZIP_CODES, {"a race:hispanic": 0.99, "b race:white": 0.5} | IN_63110),
    ("pandas-index.csv", [], {"a gender:woman": 0.9}),
    ("float-ids.csv", ["--float-ids", "whole"], {"101 gender:woman": 0.9, "101.0": None}),
    ("float-ids.csv", ["--float-ids", "keep"], {"101.0 gender:woman": 0.9, "101": None}),
]


@pytest.fixture
def load(redis_url, collection):
    def loaded(path, *flags):
        store = "--redis", redis_url, "--collection", collection.name
        command = [*NOISYRANK, "backfill", INPUTS / path, *store, *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    return loaded


def refused(name, *flags):
    return run("backfill", INPUTS / name, "--collection=c", "--dry-run", *flags, status=1)


@pytest.mark.parametrize(("name", "flags", "expected"), KINDS, ids=[kind[0] for kind in KINDS])
def test_it_loads_and_ranks(load, collection, tmp_path, name, flags, expected):
    load(name, *flags)
    for place, value in expected.items():
        key, _, column = place.partition(" ")
        if value is None:
            assert not collection.get(key)
        else:
            attribute, group = column.split(":")
            assert collection.get(key)[attribute][group] == pytest.approx(value, abs=1e-4)
    assert "outcome" in json.loads(run("rerank", INPUTS / name, *flags, "--json"))
    if name.endswith(".csv"):
        header, *rows = (INPUTS / name).read_text().splitlines()
        (tmp_path / name).write_text("\n".join([f"query,{header}", *(f"q,{row}" for row in rows)]))
        result = json.loads(run("evaluate", tmp_path / name, *flags, "--only=mc", "--json"))
        assert result["queries"] == 1


def test_what_was_assumed_is_noted(load):
    assert "percentages" in load("census-pct.csv", *CENSUS)
    assert "region" in load("deepface-fractions.jsonl", "--force")


def test_every_surname_matches_and_those_that_do_not_are_written_out(load, collection, tmp_path):
    people = tmp_path / "people.csv"
    people.write_text((INPUTS / "people-surnames.csv").read_text().rstrip() + "\na8,=Nobody\n")
    load(people, *SURNAMES, "--unmatched", tmp_path / "unmatched.csv")
    assert [bool(collection.get(f"a{n}")) for n in range(1, 9)] == [True] * 7 + [False]
    assert (tmp_path / "unmatched.csv").read_text().lower().split() == ["surname", "'=nobody"]


@pytest.mark.parametrize("cell", ['{"Man": 0.97, "Woman": 0.03}', "{'woman': 0.03, 'man': 0.97}"])
def test_dictionaries_in_cells_are_read_and_never_evaluated(load, collection, tmp_path, cell):
    path, ran = tmp_path / "faces.csv", tmp_path / "ran"
    rows = [["id", "scores"], ["a", cell], ["b", f"{{'man': open({str(ran)!r}, 'w')}}"]]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    load(path, "--packed=gender=scores", *TWO, "--rejects", tmp_path / "rejects.csv")
    assert (collection.get("a")["gender"]["woman"], collection.get("b")) == (0.03, None)
    assert not ran.exists()


def test_an_ambiguous_file_names_its_cause_and_its_flag(tmp_path):
    assert "--percent" in refused("percent-one-column.csv", *PERCENT)
    assert "--percent" in refused("percent-one-column.csv", *PERCENT, "--rejects", tmp_path / "r")
    printed = refused("float-ids.csv")
    assert all(part in printed for part in ("101.0", "--float-ids whole", "--float-ids keep"))
    assert "#DIV/0!" in refused("error-cell.xlsx", "--column=gender:woman=p", *TWO)
    assert "query is blank" in run("evaluate", INPUTS / "blank-query.csv", status=1)


def test_a_stray_cell_far_away_takes_little_memory():
    # A child's peak starts at its parent's size, so a small process stands between.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:]); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    flags = "--collection=c", "--dry-run", "--column=gender:woman=p", *TWO
    command = [sys.executable, "-c", measure, *NOISYRANK, "backfill", INPUTS / "stray100m.xlsx"]
    done = subprocess.run([*command, *flags], capture_output=True, text=True, check=True)
    assert int(done.stdout) * (1 if sys.platform == "darwin" else 1024) < 300e6
    assert "Clear any stray" in done.stderr


def test_the_first_of_nearly_tied_hits_stays_first(tmp_path):
    shares = {"white": 0.58, "black": 0.13, "hispanic": 0.16, "asian": 0.10, "other": 0.03}
    flags = [f"--target=e:{group}={share}" for group, share in shares.items()]
    for method in ("risk_aware", "noise_resilient"):
        output = tmp_path / f"{method}.csv"
        run("rerank", INPUTS / "first-place.csv", *flags, "--method", method, "--output", output)
        assert next(csv.DictReader(output.read_text().splitlines()))["id"] == "black-1"


def test_an_export_is_utf8_whatever_the_terminal(load, redis_url, collection):
    load("non-ascii-ids.csv")
    command = [*NOISYRANK, "store", "export", "--redis", redis_url, "--collection", collection.name]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert {json.loads(line)["id"] for line in printed.decode().splitlines()} >= {
        "café-1",
        "文書-2",
    }


def test_other_labels_are_listed_and_can_be_mapped_or_left_out(tmp_path):
    flags = ["--score=gender:woman=score_woman", *TWO, "--output", tmp_path / "c.json"]
    flags += ["--overwrite", "--json"]
    printed = run("calibrate", INPUTS / "lab.csv", *flags, status=1)
    assert all(part in printed for part in ("F", "M", "--label-map"))
    mapped = json.loads(run("calibrate", INPUTS / "lab.csv", *flags, "--label-map=F=woman,M=man"))
    assert mapped["left_out"] == 0
    assert "--skip-other-labels" in run("calibrate", INPUTS / "lab3.csv", *flags, status=1)
    skipped = json.loads(run("calibrate", INPUTS / "lab3.csv", *flags, "--skip-other-labels"))
    assert skipped["left_out"] == 2


def report(name, *flags, status=0):
    printed = run(
        "experiment", "report", "--from-file", INPUTS / name, "--json", *flags, status=status
    )
    return printed if status else json.loads(printed)


def test_other_arms_and_other_columns():
    assert "--control" in report("units-ab.csv", status=1)
    assert list(report("units-ab.csv", "--control", "A")["arms"]) == ["a", "b"]
    assert "--column unit=" in report("units-names.csv", status=1)
    named = report("units-names.csv", "--column", "unit=user_id", "--column", "arm=variant")
    assert named["arms"]["treatment"]["units"] > 0


def test_a_stray_arm_is_counted_and_too_many_are_invalid(tmp_path):
    result = report("units-stray-arm.csv")
    assert (result["verdict"] != "invalid", result["counts"]["units in other arms"]) == (True, 1)
    strays = "".join(f"x{n},undefined,1,0\n" for n in range(5))
    (tmp_path / "more.csv").write_text((INPUTS / "units-stray-arm.csv").read_text() + strays)
    assert report(tmp_path / "more.csv")["verdict"] == "invalid"


def test_spaces_of_any_kind_do_not_split_a_query():
    spellings = ["a b", "a\u00a0b", "a\u2028b", " a  b", "a\u3000b"]
    rows = "".join(f"{text},{n},{n},0.5,0.5\n" for n, text in enumerate(spellings))
    printed = run("evaluate", "-", "--only=mc", "--json", input=f"query,id,score,g:a,g:b\n{rows}")
    assert json.loads(printed)["queries"] == 1


def test_parquet_with_nested_structs_and_timestamps(load, collection, tmp_path):
    row = {"id": "a", "gender": {"woman": 0.9, "man": 0.1}, "face": {"box": {"x": 1, "y": 2}}}
    table = pa.Table.from_pylist([row | {"seen": datetime(2026, 1, 1)}])
    table = table.append_column("exact", pa.array([1], pa.timestamp("ns", "Europe/Paris")))
    pq.write_table(table, tmp_path / "faces.parquet")
    load(tmp_path / "faces.parquet")
    assert collection.get("a") == {"gender": row["gender"]}


@pytest.mark.parametrize("line", ['{{"id": "a", "g:a": 1, "g:b": 0, "x": "{}"}}', "id,g:a,g:b\n{}"])
def test_the_limit_on_a_line_holds(tmp_path, line):
    (tmp_path / "long").write_text(line.format("x," * (2**21 + 9)) + "\n")
    assert "4 MiB" in refused(tmp_path / "long")


def test_a_list_that_falls_in_every_row_is_not_read_in_order_without_a_word(load, tmp_path):
    (tmp_path / "s.jsonl").write_text('{"id":"a","s":[0.9,0.1]}\n{"id":"b","s":[0.8,0.2]}\n')
    assert "If the classifier sorts" in load(
        tmp_path / "s.jsonl", "--packed=gender=s", *FEMALE_FIRST
    )


def test_cells_that_look_missing_but_match_a_name_are_counted(load, tmp_path):
    (tmp_path / "n.csv").write_text("id,surname\na,NA\nb,NA\nc,Smith\n")
    assert "2 rows have the surname NA" in load(tmp_path / "n.csv", *REAL_NAN)


def test_labels_that_a_spreadsheet_has_rewritten_still_match(load, collection, tmp_path):
    (tmp_path / "l.csv").write_text("id,g,p\na,1.0,0.9\nb,02,0.8\n")
    load(tmp_path / "l.csv", "--labels=g=g", "--confidence=g=p", "--groups=g=1,2")
    assert [collection.get(name)["g"]["1"] for name in "ab"] == [0.9, 0.2]
    (tmp_path / "l.csv").write_text("id,g,p\na,3,0.9\nb,4.0,0.8\n")
    flags = "--labels=g=g", "--confidence=g=p", "--groups=g=1,2", "--dry-run", "--collection=c"
    assert "3 (1), 4.0 (1)" in run("backfill", tmp_path / "l.csv", *flags, status=1)


def test_a_woman_whose_race_is_unknown_is_lifted_for_her_gender():
    halves = "--target=gender:woman=0.5", "--target=gender:man=0.5"
    races = "--target=race:a=0.5", "--target=race:b=0.5"
    flags = *halves, *races, "--method=risk_aware", "--top-n=2", "--json"
    assert json.loads(run("rerank", INPUTS / "partly-known.csv", *flags))["order"] == [
        "m1",
        "w1",
        "m2",
    ]
