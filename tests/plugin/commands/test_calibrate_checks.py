"""`calibrate` on classifiers that are broken, and on scores that are packed into one cell."""

import json

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from tests.conftest import run

RNG = np.random.default_rng(0)
WOMAN = RNG.random(400) < 0.4
SCORES = (1 / (1 + np.exp(-RNG.normal(2 * WOMAN - 1)))).round(2)
LABELS = np.where(WOMAN, "woman", "man")


def arguments(tmp_path, scores, labels=LABELS):
    rows = (f"{score},{label}" for score, label in zip(scores, labels, strict=True))
    (path := tmp_path / "sample.csv").write_text("\n".join(["s,gender", *rows]))
    return "calibrate", path, "--score", "gender:woman=s", "--output", tmp_path / "c.json"


def test_it_reports_the_area_under_the_roc_curve(tmp_path):
    expected = mannwhitneyu(SCORES[WOMAN], SCORES[~WOMAN]).statistic / WOMAN.sum() / (~WOMAN).sum()
    found = json.loads(run(*arguments(tmp_path, SCORES), "--json"))
    assert found["auc"] == {"woman": pytest.approx(expected)}


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (1 - SCORES, "falls as woman gets likelier"),
        (RNG.permutation(SCORES), "tells nothing"),
        (np.full(400, 0.5), "tells nothing"),
    ],
)
def test_a_broken_score_is_refused_unless_forced(tmp_path, scores, message):
    assert message in run(*arguments(tmp_path, scores), status=1)
    assert not (tmp_path / "c.json").exists()
    assert (
        message in json.loads(run(*arguments(tmp_path, scores), "--force", "--json"))["warnings"][0]
    )


def test_it_warns_when_calibrating_makes_things_worse(tmp_path):
    found = json.loads(run(*arguments(tmp_path, SCORES), "--method=binning", "--bins=1", "--json"))
    assert any("made the held-out Brier score worse" in text for text in found["warnings"])


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_a_packed_dictionary_names_its_groups_and_can_be_calibrated(
    tmp_path, form, collection, redis_url
):
    cells = [{"Woman": score, "Man": round(1 - score, 2)} for score in SCORES.tolist()]
    rows = [
        {"id": n, "out": c, "truth": str(t)}
        for n, (c, t) in enumerate(zip(cells, LABELS, strict=True))
    ]
    lines = ["id,out,truth", *(f'{row["id"]},"{row["out"]}",{row["truth"]}' for row in rows)]
    (path := tmp_path / "scores").write_text(
        "\n".join(lines if form == "csv" else map(json.dumps, rows))
    )
    load = "backfill", path, "--redis", redis_url, "--collection", collection.name
    run(*load, "--packed", "gender=out")
    assert collection.get("0")["gender"]["woman"] == pytest.approx(SCORES[0])
    run(
        "calibrate",
        path,
        "--packed=gender=out",
        "--label-column=truth",
        "--output",
        tmp_path / "c.json",
    )
    run(*load, "--calibrator", tmp_path / "c.json")
    women = np.array([collection.get(str(n))["gender"]["woman"] for n in range(400)])
    assert women.mean() == pytest.approx(WOMAN.mean(), abs=0.01)
    assert women[WOMAN].mean() > women[~WOMAN].mean() + 0.4
