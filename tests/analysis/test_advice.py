"""Each sentence of evaluate's recommendation, against the figures of the same report."""

import re

import numpy as np
import pandas as pd
import pytest

import noisyrank_analysis
from noisyrank import Policy

KINDS = {"exposure": "exposure", "first places": "first"}


def report(seed):
    rng = np.random.default_rng(seed)
    names = [f"g{n}" for n in range(rng.integers(2, 4))]
    shares, count = rng.dirichlet(np.full(len(names), 3)), rng.choice([3, 10, 40])
    chances = rng.dirichlet(shares * rng.choice([0.3, 30]), count * 20)
    hits = pd.DataFrame(chances, columns=[f"a:{name}" for name in names])
    hits["query"], hits["id"] = np.repeat(range(count), 20), range(count * 20)
    hits["score"] = 3 + rng.random(len(hits)) + rng.choice([0, 1]) * chances[:, 0]
    policy = Policy(targets={"a": dict(zip(names, shares, strict=True))}, top_n=5)
    goal = rng.choice([0.001, 0.02, 0.1])
    methods = ["risk_aware", "noise_resilient"]
    result = noisyrank_analysis.evaluate(hits, policy, max_ndcg_loss=goal, only=methods, tune=False)
    return result.summary, result.to_dict()


def closeness(row):
    return row["fairness"]["expected_under_p"]["closeness"]["mean"]


def name_of(row):
    return f"{row['method']} ({row['setting']})"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_every_sentence_agrees_with_the_figures(seed):
    summary, data = report(seed)
    chosen, gain = data["chosen"], data["closeness_gain"]
    before = data["held_out"] if chosen["queries"] < data["queries"] else data["rows"][0]
    rows = {name_of(row): row for row in data["rows"]}
    shares = {
        (group, kind): [row["scorecard"][group][key]["mean"] for row in (before, chosen)]
        for group in data["targets"]
        for kind, key in KINDS.items()
    }
    assert summary.startswith("Recommended: ")
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", summary):
        if sentence == "Recommended: keep the original order.":
            assert chosen["method"] == "unconstrained"
        elif found := re.fullmatch(
            r"Recommended: (.*), for .* at most (.*)% of score NDCG.", sentence
        ):
            assert found[1] == name_of(chosen)
            assert 1 - chosen["ndcg"]["mean"] <= float(found[2]) / 100 + 1e-9
        elif found := re.match(
            r"Over (\d+) (held-out )?queries, .* from (\S+) to (\S+),", sentence
        ):
            assert int(found[1]) == chosen["queries"] == before["queries"]
            assert bool(found[2]) == (chosen["queries"] < data["queries"])
            assert found.groups()[2:] == (f"{closeness(before):.1%}", f"{closeness(chosen):.1%}")
        elif sentence.startswith("It costs"):
            assert f" {1 - chosen['ndcg']['mean']:.1%} " in sentence
        elif "change in closeness" in sentence:
            assert gain["mean"] == pytest.approx(closeness(chosen) - closeness(before))
            assert sentence.startswith("Chance could") == (gain["low"] <= 0 <= gain["high"])
        elif sentence.startswith("It widens no gap"):
            for (group, _), (old, new) in shares.items():
                least, most = sorted([old, data["targets"][group]])
                assert least - 0.01 <= new <= most + 0.01
            for gap in ("exposure_gap", "first_gap"):
                assert chosen[gap]["mean"] <= before[gap]["mean"] + 0.01
        elif found := re.match(r"Among the settings, (.*) is closer and costs no more", sentence):
            rival, own = rows[found[1]], rows[name_of(chosen)]
            assert closeness(rival) > closeness(own)
            assert rival["ndcg"]["mean"] >= own["ndcg"]["mean"]
        elif found := re.match(r"Each of the (\d+) settings", sentence):
            counts = map(int, re.findall(r"for (\d+),", sentence))
            assert int(found[1]) == len(data["passed_over"]) == sum(counts)
        elif sentence == "No group's exposure moves by half a point.":
            exposures = (shares[group, "exposure"] for group in data["targets"])
            assert all(abs(new - old) < 0.005 for old, new in exposures)
        elif sentence.startswith(("Gaining exposure", "Losing exposure")):
            for group, *said in re.findall(r"(a:\w+) \((\S+) to (\S+)\)", sentence):
                old, new = shares[group, "exposure"]
                assert said == [f"{old:.1%}", f"{new:.1%}"]
                assert (new > old) == sentence.startswith("Gaining")
        else:
            pytest.fail(f"nothing checks this sentence: {sentence}")


@pytest.mark.parametrize(("chance", "says"), [(0.5, "infer nothing"), (1.0, "beats a random")])
def test_guesses_are_compared_with_a_rotation_that_uses_no_groups(chance, says):
    """At 0.5 the guesses say nothing of the true groups."""
    rng = np.random.default_rng(0)
    is_a = rng.random(30 * 30) < 0.5
    guess = np.where(rng.random(len(is_a)) < chance, is_a, ~is_a)
    hits = pd.DataFrame({"query": np.repeat(range(30), 30), "id": range(len(is_a))})
    hits["score"] = 3 + rng.random(len(is_a)) + 0.3 * is_a
    hits["g:a"], hits["g:b"] = 0.05 + 0.9 * guess, 0.95 - 0.9 * guess
    hits["g"] = np.where(is_a, "a", "b")
    policy = Policy(
        targets={"g": ["a", "b"]}, shares="equal", method="risk_aware", max_relevance_loss=0.02
    )
    result = noisyrank_analysis.evaluate(hits, policy, only=["risk_aware", "random_rotation"])
    assert says in result.to_html()
    rotation = result.table("methods").set_index("method").loc["random_rotation"]
    assert rotation["ndcg"] == pytest.approx(result.to_dict()["chosen"]["ndcg"]["mean"], abs=0.005)
