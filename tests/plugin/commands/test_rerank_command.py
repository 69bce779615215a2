import json
import subprocess
import sys

import pytest

from dev.processes import ROOT
from tests.conftest import run

HITS = "id,score,gender:woman,gender:man\n007,4,0,1\nb,3,0,1\n[bold]c,2,1,0\nd,1,1,0\n"


def test_shows_before_and_after_with_ids_as_text():
    shown = run("rerank", "-", input=HITS)
    assert ["2", "b", "3", "[bold]c", "2", "3"] in [line.split() for line in shown.splitlines()]
    assert "Outcome: reranked" in shown
    assert json.loads(run("rerank", "-", "--json", input=HITS))["order"] == [
        "007",
        "[bold]c",
        "b",
        "d",
    ]


def test_targets_come_from_flags():
    flags = ["--target", "gender:man=0", "--target", "gender:woman=100%", "--top-n", 2, "--json"]
    flags += ["--max-relevance-loss", 1]
    assert json.loads(run("rerank", "-", *flags, input=HITS))["order"][:2] == ["[bold]c", "d"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "e,1,1.7,0",
            "standard input, line 6: gender:woman is 1.7, but a probability lies between 0 and 1",
        ),
        ("e,NaN,1,0", "line 6: score is NaN"),
        ("e,1,0.7,0.7", "line 6: the groups of gender add up to more than 1"),
        ("b,1,1,0", "line 6: id 'b' is on line 3 too"),
    ],
)
def test_a_bad_row_is_named(row, message):
    assert message in run("rerank", "-", input=HITS + row, status=1)


def test_the_demo_without_java_says_so_and_runs_in_memory():
    program = "import dev.demo, dev.java; dev.java._version = lambda home: 0; dev.demo.main()"
    shown = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout
    assert "no JDK" in shown
    assert "rerank, in memory" in shown


def test_pinned_and_unknown_hits_keep_their_places():
    women = ["0", "0", "0", "", "0", "0", "1", "1", "1"]
    table = "id,score,gender:woman\n" + "".join(f"{n},{100 - n},{p}\n" for n, p in enumerate(women))
    flags = "--groups", "gender=woman,man", "--method", "risk_aware", "--pinned", 2, "--json"
    order = json.loads(run("rerank", "-", *flags, input=table))["order"]
    assert order[:4] == ["0", "1", "6", "3"]


def test_each_query_of_a_table_is_ranked_by_itself(tmp_path):
    header, *rows = HITS.splitlines()
    other = ["=x,4,0,1", "b,3,0,1", "y,2,1,0", "z,1,1,0"]
    lines = [f"query,{header}", *(f"one,{row}" for row in rows), *(f"two,{row}" for row in other)]
    table, saved = "\n".join(lines), tmp_path / "ranked.csv"
    result = json.loads(run("rerank", "-", "--json", "--output", saved, input=table))
    assert [(each["query"], each["order"]) for each in result["queries"]] == [
        ("one", ["007", "[bold]c", "b", "d"]),
        ("two", ["=x", "y", "b", "z"]),
    ]
    assert saved.read_text().splitlines()[5] == "two,1,'=x,4.0,1"
    one = json.loads(run("rerank", "-", "--query=two", "--json", input=table))
    assert one["order"] == result["queries"][1]["order"]
    assert "has no query “three”" in run("rerank", "-", "--query=three", input=table, status=1)
