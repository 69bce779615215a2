"""Judged NDCG, against trec_eval."""

import csv
import json
import unicodedata

import numpy as np
import pytest
import pytrec_eval

from noisyrank import InputError
from noisyrank_analysis import evaluate
from noisyrank_analysis._samples import Judgments
from tests.conftest import run

GRADES = {"senior_engineer": {"007": 2, "b": 0}, "nurse": {"b": 1}}
RATINGS = [
    {"query": "senior engineer", "ratings": [{"docId": "007", "rating": "2.000"}]},
    {"query": "senior engineer", "ratings": [{"docId": "b", "rating": 0}]},
    {"query": "nurse", "ratings": [{"docId": "b", "rating": "1"}]},
]


@pytest.mark.parametrize(
    "text",
    [
        "senior_engineer 0 007 2\nsenior_engineer 0 b 0\nnurse 0 b 1\n",
        "\ufeffsenior engineer\tQ0\t007\t2\r\n\r\nsenior engineer\tQ0\tb\t0\r\nnurse\tQ0\tb\t1",
        "query,id,grade\nsenior engineer,007,2\nsenior engineer,b,0\nnurse,b,1\nnurse,c,\n",
        "qid;docno;rating\nsenior engineer;007;2,0\nsenior engineer;b;0\nnurse;b;1\n",
        json.dumps({"senior engineer": {"007": 2, "b": 0}, "nurse": {"b": 1}}, indent=1),
        json.dumps({"name": "list", "judgmentRatings": RATINGS}),
        json.dumps({"hits": {"hits": [{"_source": {"judgmentRatings": RATINGS}}]}}, indent=1),
    ],
)
def test_every_format_reads_the_same(tmp_path, text):
    (tmp_path / "qrels").write_text(text, newline="")
    assert Judgments.read(tmp_path / "qrels").grades == GRADES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q 0 a 1\nq 0 a 2\n", "line 2: 'a' was given another grade"),
        ("q 0 a 1\nq a\n", "line 2: TREC's judgments are"),
        ("q 0 a 1\nq 0 b high\n", "line 2: the grade must be a number"),
        ('{"q": {"a": "high"}}', "query 'q': the grade must be a number"),
        ("query,id\nq,a\n", "no column named grade"),
        ('{"judgmentRatings": [{"query": "q"}]}', "query 1: it needs"),
        ('// A comment.\n{"judgmentRatings": []}', "line 1: it is not whole JSON"),
    ],
)
def test_bad_judgments_are_refused_by_place(tmp_path, text, message):
    (tmp_path / "qrels").write_text(text)
    with pytest.raises(InputError, match=message):
        Judgments.read(tmp_path / "qrels")


def test_the_workbenchs_reference_answers_are_not_part_of_a_query(tmp_path):
    texts = ["nurse#Works on a ward", "c# developer", "c# tester#Knows C#", 'chef#{"answer": "x"}']
    ratings = [
        {"query": text, "ratings": [{"docId": "a", "rating": grade}]}
        for grade, text in enumerate(texts, 1)
    ]
    (tmp_path / "qrels").write_text(json.dumps({"judgmentRatings": ratings}))
    judgments = Judgments.read(tmp_path / "qrels")
    queries = "nurse", "c# developer", "c# tester", "chef"
    assert [judgments.of(query, ["a"]).grades[0] for query in queries] == [1, 2, 3, 4]
    assert judgments.of("c", ["a"]) is None


def test_python_names_the_encoding(tmp_path):
    (tmp_path / "hits").write_bytes("query,id,g:a,g:b\nłąka,x,1,0\nłąka,y,0,1\n".encode("cp1250"))
    (tmp_path / "qrels").write_bytes("łąka 0 y 1\n".encode("cp1250"))
    files = {"hits": tmp_path / "hits", "qrels": tmp_path / "qrels", "only": "mc"}
    with pytest.raises(InputError, match="`encoding`"):
        evaluate(**files)
    assert evaluate(**files, encoding="cp1250").to_dict()["rows"][0]["judged_ndcg"]["mean"] > 0


@pytest.mark.parametrize(("in_hits", "in_judgments"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_accents_match_however_they_were_saved(tmp_path, in_hits, in_judgments):
    rows = (f"{query},d{n},{9 - n},1,0\n" for query in ("café", "unjudged") for n in range(2))
    hits = unicodedata.normalize(in_hits, "query,id,score,g:a,g:b\n" + "".join(rows))
    (tmp_path / "hits.csv").write_text(hits, encoding="utf-8")
    judgments = unicodedata.normalize(in_judgments, "café 0 d1 1\n")
    (tmp_path / "qrels").write_text(judgments, encoding="utf-8")
    flags = "--qrels", tmp_path / "qrels", "--only", "unconstrained"
    printed = run("evaluate", tmp_path / "hits.csv", *flags)
    assert f"Judged NDCG goes from {1 / np.log2(3):.3f}" in printed
    assert "leaves out 1 of the 2 queries" in printed


def write_case(folder, seed):
    """Scores tie, hits are unjudged, and some relevant documents were not retrieved."""
    rng, qrels, hits = np.random.default_rng(seed), {}, [["query", "id", "score", "g:a", "g:b"]]
    for query in (f"q{n}" for n in range(12)):
        size = rng.integers(4, 40)
        scores = np.sort(rng.integers(10, 16, size))[::-1]
        for name, score, p in zip(rng.permutation(size), scores, rng.random(size), strict=True):
            hits.append([query, f"d{name}", score, p**3, 1 - p**3])
        qrels[query] = {f"d{n}": int(rng.integers(4)) for n in range(50) if rng.random() < 0.6}
    qrels["q0"] = dict.fromkeys(qrels["q0"], 0)
    with (folder / "hits.csv").open("w", newline="") as file:
        csv.writer(file).writerows(hits)
    lines = (f"{q} 0 {name} {grade}\n" for q in qrels for name, grade in qrels[q].items())
    (folder / "qrels").write_text("".join(lines))
    return qrels


@pytest.mark.parametrize("seed", range(3))
def test_judged_ndcg_is_trec_evals_of_our_run_files(tmp_path, seed):
    qrels = write_case(tmp_path, seed)
    flags = "--qrels", tmp_path / "qrels", "--runs", tmp_path / "runs", "--only", "det_greedy"
    result = json.loads(run("evaluate", tmp_path / "hits.csv", *flags, "--json"))
    oracle, expected = pytrec_eval.RelevanceEvaluator(qrels, {"ndcg_cut.10"}), {}
    for name in ("unconstrained", "chosen"):
        with (tmp_path / "runs" / f"{name}.run").open() as file:
            lists = pytrec_eval.parse_run(file)
        expected[name] = np.array([each["ndcg_cut_10"] for each in oracle.evaluate(lists).values()])
    original, chosen = result["rows"][0]["judged_ndcg"], result["chosen"]["judged_ndcg"]
    changes = expected["chosen"] - expected["unconstrained"]
    assert original["mean"] == pytest.approx(expected["unconstrained"].mean(), abs=1e-6)
    assert chosen["mean"] == pytest.approx(expected["chosen"].mean(), abs=1e-6)
    assert changes.any()
    margin = 2.201 * changes.std(ddof=1) / np.sqrt(12)  # Student's t, with 11 degrees of freedom.
    assert chosen["change"]["high"] == pytest.approx(changes.mean() + margin, abs=margin / 100)
    top = [sorted(lists[q], key=lists[q].get)[-10:] for q in qrels]
    unjudged = [
        np.mean([n not in qrels[q] for n in page]) for q, page in zip(qrels, top, strict=True)
    ]
    assert chosen["unjudged"] == pytest.approx(np.mean(unjudged))


def test_the_goal_applies_to_judged_ndcg(tmp_path):
    """The engine's scores hardly differ, but only its top ten are any good."""
    cases = [(f"q{q}", f"{q}-{n}", n) for q in range(8) for n in range(30)]
    hits = (f"{q},{name},{1000 - n},{int(n < 10)},{int(n >= 10)}\n" for q, name, n in cases)
    (tmp_path / "hits.csv").write_text("query,id,score,g:a,g:b\n" + "".join(hits))
    (tmp_path / "qrels").write_text(
        "".join(f"{q} 0 {name} {int(n < 10)}\n" for q, name, n in cases)
    )
    command = "evaluate", tmp_path / "hits.csv", "--max-ndcg-loss", "2%", "--only", "risk_aware"
    assert "Recommended: risk_aware" in run(*command)
    assert "keep the original order" in run(*command, "--qrels", tmp_path / "qrels")
