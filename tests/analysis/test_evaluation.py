import csv
import json
import re
import tomllib

import numpy as np
import pytest

from noisyrank import Policy, metrics, rerank
from noisyrank_analysis._paper import paper_data
from noisyrank_analysis._reports import plots
from noisyrank_analysis._reports.model import Panel, Series
from tests.browser import visible_text
from tests.conftest import spawn

HOSTILE = "<script>document.write('ran')</script> $\\x$ [bold]"


def lists(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        woman = rng.beta(0.3, 0.5, 60).round(3)
        yield np.sort(rng.random(60))[::-1] - woman * 0.3 + 1, woman, rng.random(60) < woman


def write(path, count=6, labels=True, group="woman"):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["query", "id", "score", f"gender:{group}", "gender:man", "gender"][: 5 + labels]
        )
        for number, columns in enumerate(lists(count)):
            for at, (score, p, woman) in enumerate(zip(*columns, strict=True)):
                row = [f"{HOSTILE}{number:03}", at, score, p, 1 - p, group if woman else "man"]
                writer.writerow(row[: 5 + labels])
    return path


def test_the_figures_are_the_librarys_and_the_goal_is_met(tmp_path):
    path = write(tmp_path / "hits.csv", count=20)
    halves = "--target=gender:woman=0.5", "--target=gender:man=0.5"
    flags = "--baselines", "--json"
    result = json.loads(spawn("evaluate", path, *halves, "--max-ndcg-loss=2%", *flags))
    policy = Policy(**result["chosen"]["policy"])
    fairness, ndcg = [], []
    for seed, (scores, p, woman) in enumerate(lists(20)):
        order = rerank(scores, paper_data.both(p), policy, seed=seed).order
        fairness.append(metrics.risk_difference(paper_data.both(1.0 * woman)[order[:10]]))
        ndcg.append(metrics.ndcg(scores, order, 10))
    measured = result["chosen"]["fairness"]["true_labels"]["risk_difference"]["mean"]
    assert (measured, result["chosen"]["ndcg"]["mean"]) == pytest.approx(
        (np.mean(fairness), np.mean(ndcg))
    )
    assert np.mean(ndcg) >= 0.98
    assert measured > result["rows"][0]["fairness"]["true_labels"]["risk_difference"]["mean"] + 0.1
    assert {"clean_fair", "fa_ir", "mc"} <= {row["method"] for row in result["rows"]}


def test_without_labels_it_says_that_it_is_circular_and_its_policy_can_be_pasted(tmp_path):
    path = write(tmp_path / "hits.csv", labels=False)
    printed = spawn("evaluate", path, "--max-ndcg-loss", "0.03", "--only", "risk_aware")
    assert "circular" in printed
    assert "on true labels" not in printed
    pasted = "[policies.chosen]" + printed.partition("[policies.chosen]")[2].partition("\n\n")[0]
    assert tomllib.loads(pasted)["policies"]["chosen"]["targets"] == {"gender": ["woman", "man"]}
    (tmp_path / "c.toml").write_text(pasted)
    assert "as given" in spawn("evaluate", path, "--config", tmp_path / "c.toml", "--only", "csv")


def test_the_report_loads_in_a_browser_and_text_stays_text(tmp_path):
    page, group = tmp_path / "report.html", "</text><script>$^$"
    spawn("evaluate", write(tmp_path / "hits.csv", group=group), "--html", page, "--only", "csv")
    text = visible_text(page)
    for expected in (HOSTILE, group, "Calibration", "Coverage", "larger window", "share by depth"):
        assert expected in text


def test_a_label_that_is_no_group_is_an_error(tmp_path):
    text = "query,id,score,g:a,g:b,g\nq,1,1,1,0,a\nq,2,1,1,0,c\n"
    assert "line 3: g is not one of a, b" in spawn("evaluate", "-", input=text, status=1)


def test_reproduce_needs_no_files_for_synthetic_data(tmp_path, monkeypatch):
    monkeypatch.delenv("NOISYRANK_DATA", raising=False)
    results = json.loads(spawn("reproduce", "--draws", 1, "--json", "--plots", tmp_path))
    assert len({result["experiment"] for result in results}) == 7
    assert {result["panel"] for result in results} == {"synthetic"}
    assert (tmp_path / "fairness-against-relevance.svg").exists()
    assert "--data" in spawn("reproduce", "overlapping", status=1)


def test_reproduce_runs_on_the_real_data(data_folder):
    names = "overlapping", "randomised-response"
    results = json.loads(spawn("reproduce", *names, "--draws", 8, "--json", "--data", data_folder))
    fairness = {(r["experiment"], r["x"], r["method"]): r["fairness"]["mean"] for r in results}
    assert fairness[names[0], 1, "noise_resilient"] > fairness[names[0], 1, "unconstrained"] + 0.1
    assert fairness[names[1], 0.1, "noise_resilient"] > fairness[names[1], 0.1, "csv"] + 0.1


def test_scrambling_swaps_labels_in_womens_occupations_only(data_folder):
    occupations = paper_data.Occupations.read(data_folder)
    intact = occupations.source().everyone.labels.mean(axis=0)
    drawn = occupations.scrambled()(np.random.default_rng(0), 50_000)
    womens = np.mean(
        [
            occupations.majority[name] == 0
            for name, p in zip(occupations.occupations, occupations.p_woman, strict=True)
            if name in occupations.majority and not np.isnan(p)
        ]
    )
    expected = womens / 2 + (1 - womens) * intact[1]
    assert drawn.labels[:, 1].mean() == pytest.approx(expected, abs=0.03)


def test_the_synthetic_sets_have_the_error_rates_that_they_claim():
    def rates(case):
        guess = case.probabilities.argmax(axis=1)
        return [1 - case.labels[guess == g, g].mean() for g in range(case.labels.shape[1])]

    rng = np.random.default_rng(0)
    assert np.diff(rates(paper_data.uneven_errors(0.1, rng, 10**5))) == pytest.approx(
        [0.1], abs=0.01
    )
    assert rates(paper_data.many_groups(4, rng, 10**5)) == pytest.approx(
        [0.1, 0.2, 0.3, 0.4], abs=0.03
    )


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    spawn("example", folder := tmp_path_factory.mktemp("example"))
    return folder


def evaluated(example, *flags):
    given = example / "queries.csv", "--config", example / "noisyrank.toml", "--only=risk_aware"
    return json.loads(spawn("evaluate", *given, "--json", *flags))


def test_it_tunes_on_half_and_recommends_nothing_that_harms_on_the_rest(example):
    result = evaluated(example, "--labels", example / "labels.csv", "--max-ndcg-loss", "3%")
    chosen, before, tuned = result["chosen"], result["held_out"], result["tuned"]
    assert chosen["queries"] == before["queries"] == tuned["queries"] == result["queries"] / 2
    assert Policy(**tuned["policy"]).prices.exposure
    assert chosen["method"] != "unconstrained"
    for group, target in result["targets"].items():
        old, new = (row["scorecard"][group]["exposure"]["mean"] for row in (before, chosen))
        assert new > old if old < target else new > 0.85 * target


def test_picked_labels_and_their_weights_correct_the_estimate(example, tmp_path):
    picks, config = tmp_path / "picks.csv", ["--config", example / "noisyrank.toml"]
    spawn("label", example / "queries.csv", *config, "--output", picks)
    truth = dict(csv.reader((example / "labels.csv").read_text().splitlines()))
    header, *rows = picks.read_text().splitlines()
    assert (header, len(set(rows))) == ("id,sampling_weight,group", 200)
    picks.write_text("\n".join([header, *(row + truth[row.split(",")[0]] for row in rows)]))
    few, every = (
        evaluated(example, "--no-tune", "--labels", f) for f in (picks, example / "labels.csv")
    )
    for group, standing in few["chosen"]["scorecard"].items():
        exact = every["chosen"]["scorecard"][group]["exposure"]
        assert exact["low"] == pytest.approx(exact["high"], abs=1e-6)
        assert standing["exposure"]["low"] < exact["mean"] < standing["exposure"]["high"]
    for name in ("closeness", "risk_difference"):
        estimate, exact = (
            r["rows"][0]["fairness"]["true_labels"][name]["mean"] for r in (few, every)
        )
        assert estimate == pytest.approx(exact, abs=0.04)


def test_a_method_keeps_its_colour_whatever_it_is_drawn_beside():
    def colour(*labels):
        panel = Panel("", "", "", [Series(label, [0], [0]) for label in labels])
        return plots._COLOURS[plots.styles([panel])[labels[-1]] % len(plots._COLOURS)]

    assert colour("risk_aware") == colour("csv", "mc", "risk_aware, same NDCG") != colour("csv")


def two_queries(path, counts):
    """The small group leads one query, and is at the bottom of the other."""
    lines = ["query,searches,id,score,g:large,g:small"]
    for (query, small), count in zip(
        {"leads": range(4), "trails": range(16, 20)}.items(), counts, strict=True
    ):
        lines += [
            f"{query},{count},{query}{n},{10 - n / 50},{int(n not in small)},{int(n in small)}"
            for n in range(20)
        ]
    path.write_text("\n".join(lines))
    return path, "--target=g:large=0.8", "--target=g:small=0.2", "--method=risk_aware", "--only=csv"


def test_it_lists_the_query_in_which_a_group_loses_and_says_who_gains(tmp_path):
    given = two_queries(tmp_path / "hits.csv", [1, 1])
    printed = spawn("evaluate", *given)
    assert "In 1 of 2 queries the policy takes over a tenth" in printed
    assert re.search(r"g:small +leads +56% to \d+% +g:large", printed)
    assert "16 turns" not in printed
    assert "16 turns" in spawn("evaluate", *given, "--only=risk_aware")
    assert "gives it to the largest" not in spawn("evaluate", *given, "--protected=g:small")


def test_queries_are_weighted_by_their_counts(tmp_path):
    given = two_queries(tmp_path / "hits.csv", [9, 1])
    result = json.loads(spawn("evaluate", *given, "--count-column=searches", "--json"))
    attention = 1 / np.log2(np.arange(10) + 2)
    before = result["rows"][0]["scorecard"]["g:small"]
    assert before["first"]["mean"] == pytest.approx(0.9)
    assert before["exposure"]["mean"] == pytest.approx(0.9 * attention[:4].sum() / attention.sum())
    assert [each["first_gap"][0] for each in result["by_query"]] == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize("goal", ["1%", "3%"])
def test_it_prints_one_policy_under_the_users_name_that_keeps_the_goal(example, goal):
    given = example / "queries.csv", "--config", example / "noisyrank.toml", "--only=risk_aware"
    printed = spawn("evaluate", *given, "--max-ndcg-loss", goal)
    assert re.findall(r"\[policies\.(.*)\]", printed) == ["default"]
    assert float(re.search(r"It costs ([\d.]+)%", printed)[1]) <= float(goal[:-1])
