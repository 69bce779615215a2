"""What `evaluate` and `diagnose` say of a table, against counts that are made here."""

import itertools
import json
import stat

import numpy as np
import pandas as pd
import pytest

from noisyrank import InputError, Policy, rerank
from noisyrank_analysis import diagnose, evaluate
from noisyrank_analysis._evaluation import query_name
from noisyrank_analysis._evaluation.judged import Change
from tests.conftest import run

ATTENTION = 1 / np.log2(np.arange(10) + 2)
ATTENTION /= ATTENTION.sum()
SCALE = 0.6
"""P gives women only this much of their true chance."""


def table(seed, queries=6, handicap=0.5):
    """Queries of 30 hits each, from 200 people. The column `g` has their true groups."""
    rng = np.random.default_rng(seed)
    chances = rng.beta(0.5, 0.5, 200)
    is_woman, guess = rng.random(200) < chances, (SCALE * chances).round(4)
    parts = []
    for number in range(queries):
        ids = rng.choice(200, 30, replace=False)
        columns = {"query": f"q{number}", "count": rng.integers(1, 50), "id": ids}
        columns["score"] = (9 + rng.random(30) - handicap * chances[ids]).round(8)
        columns |= {"g:woman": guess[ids], "g:man": (1 - guess[ids]).round(4)}
        parts.append(pd.DataFrame(columns | {"g": np.where(is_woman[ids], "woman", "man")}))
    return pd.concat(parts, ignore_index=True)


def exposure(hits, values):
    tops = [rows.nlargest(10, "score") for _, rows in hits.groupby("query")]
    shares = [ATTENTION @ values(top) for top in tops]
    return np.average(shares, weights=[top["count"].iloc[0] for top in tops])


def saved(hits, path):
    hits.to_csv(path, index=False)
    return path


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_a_command_and_its_function_agree_whatever_the_order_of_the_rows(tmp_path, seed):
    hits = table(seed, handicap=seed / 2)
    hits["g"] = hits["g"].where(hits["id"] % 3 < seed)
    people = hits.drop_duplicates("id")[["id", "g:woman", "g:man"]]
    path, everybody = saved(hits, tmp_path / "hits.csv"), saved(people, tmp_path / "people.csv")
    shuffled = hits.sample(frac=1, random_state=seed)
    assert evaluate(shuffled).to_dict() == json.loads(run("evaluate", path, "--json"))
    diagnosis = diagnose(shuffled, population=people.sample(frac=1, random_state=seed))
    printed = run("diagnose", path, "--population", everybody, "--json")
    assert diagnosis.to_dict() == json.loads(printed)


def test_a_column_of_counts_weights_the_queries_and_notes_are_kept(tmp_path):
    hits = table(0).drop(columns="g")
    result = json.loads(run("diagnose", saved(hits, tmp_path / "hits.csv"), "--json"))
    expected = exposure(hits, lambda top: top["g:woman"])
    assert result["groups"]["g:woman"]["page"]["mean"] == pytest.approx(expected, abs=1e-4)
    assert "varies within a query" in diagnose(hits.assign(count=hits["id"])).notes[0]
    unscored = evaluate(hits.drop(columns="score"), only="unconstrained")
    assert "its order is the ranking" in unscored.notes[0]
    assert unscored.notes[0] in repr(unscored)


def test_without_labels_no_interval_is_shown(tmp_path):
    path = saved(table(0).drop(columns="g"), tmp_path / "hits.csv")
    labels = saved(table(0).drop_duplicates("id")[["id", "g"]][:50], tmp_path / "labels.csv")
    for command in (["diagnose", path], ["evaluate", path, "--only=unconstrained"]):
        assert "95% intervals" not in run(*command)
        assert "95% intervals" in run(*command, "--labels", labels)
    shares = [diagnose(path, labels=each).to_dict()["groups"]["g:woman"] for each in (None, labels)]
    assert [each["page"]["about"] for each in shares] == ["probabilities", "truth"]


@pytest.mark.parametrize("shares", ["collection", "matches", "candidates", "equal"])
def test_labels_correct_a_target_that_came_from_p(shares):
    hits = table(1)
    hits["is_woman"] = hits["g"] == "woman"
    windows = hits.sort_values("score", ascending=False).groupby("query").head(20)
    counts = hits.groupby("query")["count"].first()
    truth = {
        "collection": hits.drop_duplicates("id")["is_woman"].mean(),
        "matches": np.average(hits.groupby("query")["is_woman"].mean(), weights=counts),
        "candidates": np.average(windows.groupby("query")["is_woman"].mean(), weights=counts),
        "equal": 0.5,
    }
    policy = Policy(targets={"g": ["woman", "man"]}, shares=shares, window=20)
    result = evaluate(hits, policy, only="unconstrained").to_dict()
    assert result["targets"]["g:woman"] == pytest.approx(truth[shares], abs=1e-3)


def test_the_people_picked_to_improve_p_are_not_taken_for_a_sample(tmp_path):
    hits = table(0)
    path, picks = saved(hits.drop(columns="g"), tmp_path / "hits.csv"), tmp_path / "picks.csv"
    run("label", path, "--improve", "--count=20", "--output", picks)
    answers = pd.read_csv(picks)
    answers["g"] = answers["id"].map(hits.groupby("id")["g"].first())
    with pytest.raises(InputError, match="no random sample"):
        diagnose(path, labels=answers)


def test_one_popular_query_gives_an_interval_as_wide_as_one_query_varies():
    rng, weights, held = np.random.default_rng(0), [1000] + [1] * 11, []
    for _ in range(1000):
        changes = rng.normal(0.1, 0.03, 12)
        found = Change.of(changes, weights)
        assert found.mean == pytest.approx(np.average(changes, weights=weights))
        assert found.high - found.low < 6 * changes.std(ddof=1)
        held.append(found.low <= 0.1 <= found.high)
    assert 0.93 < np.mean(held) < 0.98


def test_by_default_evaluate_shows_four_methods(tmp_path):
    printed = run("evaluate", saved(table(0), tmp_path / "hits.csv"))
    rows = printed.partition("The methods.")[2].split("\n\n")[1].splitlines()[2:]
    shown = ["unconstrained", "noise_resilient", "risk_aware", "random_rotation"]
    assert sorted(row.split()[0] for row in rows) == sorted(shown)


@pytest.mark.slow
def test_the_remedy_that_is_named_is_the_one_that_works(tmp_path):
    """A group of 6% is owed no place on a page of ten, so only tuning lifts it."""
    run("example", tmp_path)
    result = diagnose(tmp_path / "queries.csv", population=tmp_path / "probabilities.csv")
    finding = result.to_dict()["findings"]["group:dune"]
    cure = finding["remedies"]
    assert cure["tuning"] > -0.7 * finding["gap"] > 2 * cure["larger_budget"]
    assert "For group:dune, tuning" in result.to_html()


def test_knowing_every_group_is_the_mean_over_all_the_ways_that_they_could_fall(monkeypatch):
    monkeypatch.setattr("noisyrank_analysis._diagnosis.diagnosis._FALSE_ALARMS", 0.99)
    women, scores = np.array([0.1] * 3 + [0.4] * 5), 10 - np.arange(8) / 100
    hits = pd.DataFrame({"query": "q", "id": range(8), "score": scores, "g:woman": women})
    people = pd.DataFrame({"id": range(100, 200), "g:woman": [0, 1] * 50})
    hits["g:man"], people["g:man"] = 1 - hits["g:woman"], 1 - people["g:woman"]
    hits = pd.concat(hits.assign(query=f"q{n}") for n in range(6))
    cure = diagnose(hits, population=people, top_n=3).to_dict()["findings"]["g:woman"]["remedies"]
    policy = Policy(targets={"g": {"woman": 0.5, "man": 0.5}}, method="risk_aware", top_n=3)
    seen, exact = ATTENTION[:3] / ATTENTION[:3].sum(), 0
    for world in map(np.array, itertools.product([0.0, 1.0], repeat=8)):
        order = rerank(scores, np.c_[world, 1 - world], policy).order
        chance = np.where(world, women, 1 - women).prod()
        exact += chance * seen @ (world[order[:3]] - world[:3])
    assert cure["better_probabilities"] > 0
    assert cure["reranking"] + cure["better_probabilities"] == pytest.approx(exact, abs=0.03)


def test_a_gap_that_is_known_exactly_may_still_be_luck_and_the_report_says_why():
    hits = table(2, queries=2, handicap=0)
    result = diagnose(hits)
    shares, finding = (result.to_dict()[key]["g:woman"] for key in ("groups", "findings"))
    page = shares["page"]
    assert page["low"] == pytest.approx(exposure(hits, lambda top: top["g"] == "woman"))
    assert (page["high"], finding["verdict"]) == (pytest.approx(page["low"]), "unclear")
    assert abs(finding["gap"]) < finding["by_chance"]
    assert f"could be {100 * finding['by_chance']:.1f} points off" in result.to_html()


def test_only_its_owner_can_read_a_report(tmp_path):
    run("diagnose", saved(table(0), tmp_path / "hits.csv"), "--html", page := tmp_path / "a.html")
    assert stat.S_IMODE(page.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ({"multi_match": {"query": "nurse", "fields": ["a"]}}, "nurse"),
        ({"match": {"job": {"query": "pilot", "operator": "and"}}}, "job: pilot"),
        (
            {"bool": {"filter": [{"terms": {"city": [1, 2]}}], "must_not": {"term": {"a": "b"}}}},
            "city: 1 or 2, not a: b",
        ),
        ({"match_all": {}}, '{"query": {"match_all": {}}}'),
    ],
)
def test_a_body_is_named_by_what_it_asks_for(query, name):
    assert query_name(json.dumps({"query": query})) == name
