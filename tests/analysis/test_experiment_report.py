import json
from collections import Counter

import numpy as np
import pytest

from noisyrank_analysis._experiments.analysis import analyse
from noisyrank_analysis._experiments.analysis_report import experiment_report
from noisyrank_analysis._experiments.unit_table import read_units
from noisyrank_analysis._experiments.units import Units
from noisyrank_connectors._tables.options import ReadOptions
from tests.analysis.test_statistics import traffic
from tests.conftest import run

HEADER = "unit,arm,searches,clicks\n"


def table(**arms):
    """Each arm's size, and the factor on its clicks."""
    rng = np.random.default_rng(1)
    return HEADER + "".join(
        f"{arm}-{unit},{arm},{searches:.0f},{clicks:.0f}\n"
        for arm, shape in arms.items()
        for unit, (clicks, searches) in enumerate(zip(*traffic(rng, *shape), strict=True))
    )


def report(text, *flags):
    return json.loads(run("experiment", "report", "--from-file", "-", "--json", *flags, input=text))


def steady(control, treatment, factor):
    """Users who make about ten searches each."""
    rng = np.random.default_rng(0)
    rows = []
    for arm, size, scale in (("control", control, 1), ("treatment", treatment, factor)):
        searches = 1 + rng.poisson(rng.lognormal(2, 0.8, size))
        clicks = rng.binomial(searches, scale * rng.beta(3, 7, size))
        rows += map(f"{arm}-{{}},{arm},{{}},{{}}\n".format, range(size), searches, clicks)
    return HEADER + "".join(rows)


@pytest.mark.parametrize(
    ("shape", "verdict"),
    [
        ((10_000, 10_000, 1), "non_inferior"),
        ((10_000, 10_000, 0.8), "harmful"),
        ((10_000, 10_000, 0.95), "undecided"),
        ((11_000, 9_000, 1), "invalid"),
        ((20, 20, 0.1), "undecided"),
        ((500, 0, 1), "invalid"),
    ],
)
def test_verdicts(shape, verdict):
    result = report(steady(*shape), "--margin", "0.05")
    assert result["verdict"] == verdict
    if verdict == "invalid":
        assert result["arms"]["treatment"]["metrics"]["click-through rate"]["change"] is None


def test_an_uneven_split_that_was_meant_and_a_third_arm():
    def width(result):
        low, high = result["arms"]["b"]["metrics"]["click-through rate"]["change"]["sequential"]
        return high - low

    two = report(table(control=[6000], b=[3000]), "--split", "control=2", "--split", "b=1")
    text = table(control=[6000], b=[3000], c=[3000, 0.5])
    three = report(text, "--split", "control=2", "--split", "b=1", "--split", "c=1")
    assert (two["verdict"] != "invalid", three["verdict"]) == (True, "harmful")
    assert width(three) > 1.05 * width(two)


def test_a_units_rows_are_one_observation_and_units_in_two_arms_invalidate():
    text = table(control=[300], treatment=[300])
    once, twice = report(text), report(text + text.removeprefix(HEADER))
    assert once["arms"]["treatment"]["metrics"] == twice["arms"]["treatment"]["metrics"]
    crossed = report(text + "".join(f"control-{n},treatment,1,0\n" for n in range(20)))
    assert (crossed["verdict"], crossed["counts"]["units in several arms"]) == ("invalid", 20)


def test_a_report_is_the_same_to_the_last_digit_in_every_process(monkeypatch):
    text, reports = table(control=[3000], treatment=[3000]), []
    for seed in "123":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        reports.append(report(text))
    assert reports[0] == reports[1] == reports[2]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("u,contrl,1,0", "arm is not one of"),
        ("u,control,-1,0", "searches must be a whole number"),
        ("u,control,1,0.5", "clicks must be a whole number"),
        ("u,control,0,1", "it has clicks, but no searches"),
        (",control,1,1", "unit is blank"),
    ],
)
def test_a_bad_row_names_its_line(row, cause):
    printed = run("experiment", "report", "--from-file", "-", input=HEADER + row, status=1)
    assert f"line 2: {cause}" in printed


def test_a_plan_from_a_guess_agrees_with_one_from_such_traffic():
    rng = np.random.default_rng(0)
    searches = rng.geometric(1 / 3, 100_000)
    clicks = rng.poisson(searches * rng.gamma(4, 0.3 / 4, len(searches)))
    text = HEADER + "".join(map("{},control,{},{}\n".format, range(10**6), searches, clicks))
    past = json.loads(run("experiment", "plan", "--from-file", "-", "--json", input=text))
    guess = json.loads(run("experiment", "plan", "--ctr", 0.3, "--json"))
    assert guess["units"] == pytest.approx(past["units"], rel=0.05)
    assert guess["units_per_arm_one_look"] < guess["units_per_arm"]


def test_arms_may_be_numbers_and_a_weight_may_be_0():
    text = steady(10_000, 10_000, 1).replace(",control,", ",0,").replace(",treatment,", ",1.0,")
    result = report(text, "--control=0", "--split=0=1", "--split=1=1", "--split=2=0")
    assert [arm["verdict"] for arm in result["arms"].values()] == [None, "non_inferior", None]
    assert result["arms"]["2"]["metrics"]["click-through rate"]["value"] is None


def test_the_charts_dot_is_the_estimate(tmp_path):
    (tmp_path / "units.csv").write_text(table(control=[150], treatment=[150]))
    result = analyse(
        *read_units(tmp_path / "units.csv", {}, "control", ReadOptions(), {}), "control", 0.05, 0.05
    )
    moved = result.arms["treatment"].metrics["click-through rate"].change
    dot = experiment_report(result).sections[0].panels[0].series[0]
    assert dot.y == [100 * moved.value] != [50 * sum(moved.sequential)]
    assert dot.y_span == [tuple(100 * end for end in moved.sequential)]


def test_sums_by_unit_agree_with_a_dictionary_across_merges():
    rng, units, expected = np.random.default_rng(0), Units(["a"], ["clicks"]), Counter()
    for _ in range(20):
        names, clicks = rng.integers(0, 3000, 400).astype(str).tolist(), rng.integers(0, 9, 400)
        units.add(names, [0] * 400, {"clicks": clicks})
        for name, count in zip(names, clicks, strict=True):
            expected[name] += count
        assert sorted(units.column("a", "clicks")) == sorted(expected.values())


def test_a_crawler_is_named_and_the_rule_that_is_offered_restores_the_verdict():
    text = steady(10_000, 10_000, 0.85)
    assert (report(text)["verdict"], report(text)["dominant"]) == ("harmful", [])
    text += "crawler,control,10000,0\n"
    spoilt = report(text)
    assert spoilt["verdict"] == "undecided"
    assert [(each["unit"], each["searches"]) for each in spoilt["dominant"]] == [
        ("crawler", 10_000)
    ]
    mended = report(text, f"--max-searches={spoilt['suggested_max_searches']}")
    assert mended["verdict"] == "harmful"
    assert sum(arm["units"] for arm in mended["arms"].values()) >= 19_990
