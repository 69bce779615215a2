"""`diagnose`, on synthetic populations whose bias is known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from noisyrank import Policy
from noisyrank_analysis._diagnosis import Drawn, diagnose_searches, from_hits
from noisyrank_analysis._diagnosis.diagnosis import Step
from noisyrank_analysis._diagnosis.report import sentence
from noisyrank_analysis._evaluation import make_query
from noisyrank_connectors._store import Lookup, Schema
from tests.analysis.test_evaluation import HOSTILE, write
from tests.browser import visible_text
from tests.conftest import run


def diagnosed(seed, handicap=0.0):
    """Queries share documents, and some documents score well for every query."""
    rng = np.random.default_rng(seed)
    names = [f"g{n}" for n in range(rng.integers(2, 6))]
    policy = Policy(targets={"a": names}, window=40)
    size, shares = 1500, rng.dirichlet(np.full(len(names), 4))
    chances = rng.dirichlet(shares * rng.choice([0.3, 3]), size)
    quality = rng.normal(size=size) - handicap * chances[:, 0]

    def query(text, rows, scores):
        found = Lookup(Schema({"a": names}), chances[rows], chances.mean(axis=0))
        return make_query(text, list(map(str, rows)), scores, found, policy, None)

    queries = []
    for number in range(12):
        rows = rng.choice(size, rng.integers(60, 200), replace=False)
        scores = 10 + quality[rows] + rng.normal(size=len(rows))
        order = np.argsort(-scores)
        queries.append(query(str(number), rows[order], scores[order]))
    everybody = Drawn(query("", np.arange(size), np.zeros(size)).candidates, size)
    return diagnose_searches(from_hits(queries, policy, everybody))


@pytest.mark.slow
def test_unbiased_populations_raise_few_false_alarms():
    alarms = sum(diagnosed(seed).biased for seed in range(200))
    print("false alarms:", alarms)
    assert alarms <= 10


@pytest.mark.parametrize("seed", range(3))
def test_a_handicap_is_found_and_the_remedies_add_up_to_the_gap(seed):
    finding = diagnosed(seed, handicap=3).findings["a:g0"]
    assert (finding.verdict, finding.stage) == ("under", "window")
    cure = finding.remedies
    extras = cure.tuning, cure.larger_budget, cure.larger_window, cure.better_probabilities
    assert cure.reranking > 0
    assert min(extras) >= 0
    assert cure.reranking + max(extras) + cure.only_retrieval == pytest.approx(-finding.gap)


@pytest.mark.parametrize(
    ("on_the_page", "ending"),
    [
        (-0.01, "It loses most, 2.0 points, in the cut to the best 40 hits."),
        (+0.03, "It loses most, 2.0 points, in the cut to the best 40 hits."),
        (-0.03, "It loses 3.0 points in the order of the top 10, but chance could explain that."),
    ],
)
def test_a_stage_is_said_to_lose_most_only_if_no_other_loses_more(on_the_page, ending):
    result = diagnosed(0)
    group, finding = next(iter(result.findings.items()))
    steps = {"window": Step(-0.02, is_clear=True), "page": Step(on_the_page, is_clear=False)}
    finding = replace(finding, verdict="under", gap=-0.05, stage="window", steps=steps)
    said = sentence(replace(result, findings={group: finding}, left_out={}), group)
    assert said.endswith(ending)
    assert "2.0 points" in said


def test_labels_correct_the_figures_and_missing_stages_have_a_reason(tmp_path):
    rows = [f"q,{n},{100 - n},0.5,0.5,{'woman' if n >= 10 else 'man'}\n" for n in range(20)]
    path = tmp_path / "hits.csv"
    path.write_text("query,id,score,gender:woman,gender:man,gender\n" + "".join(rows))
    result = json.loads(run("diagnose", path, "--json"))
    shares = result["groups"]["gender:woman"]
    assert (shares["window"]["mean"], shares["page"]["mean"]) == pytest.approx((0.5, 0), abs=1e-6)
    assert set(result["left_out"]) == {"population", "matches"}
    assert "--population" in result["left_out"]["population"]


def test_exposure_at_equal_relevance_compares_hits_of_one_grade(tmp_path):
    rows = [f"q,{n},{9 - n},{n % 2},{1 - n % 2}\n" for n in range(4)]
    (tmp_path / "hits.csv").write_text("query,id,score,g:b,g:a\n" + "".join(rows))
    (tmp_path / "qrels").write_text("q 0 0 2\nq 0 1 2\nq 0 2 0\n")
    flags = "--qrels", tmp_path / "qrels", "--json"
    findings = json.loads(run("diagnose", tmp_path / "hits.csv", *flags))["findings"]
    second = 1 / np.log2(3)
    ratio = findings["g:b"]["at_equal_relevance"]["mean"]
    assert ratio == pytest.approx(second / ((1 + second) / 2))


def test_the_page_names_who_is_short_and_text_stays_text(tmp_path):
    page = tmp_path / "diagnosis.html"
    run("diagnose", write(tmp_path / "hits.csv", 40, labels=False), "--html", page)
    text = visible_text(page)
    assert "gender:woman gets" in text
    assert HOSTILE in text
