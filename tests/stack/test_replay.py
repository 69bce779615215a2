"""`noisyrank evaluate --replay`."""

import json

import numpy as np
import pytest

from noisyrank import metrics
from tests.conftest import run
from tests.stack.harness import PEOPLE, TOP_N, ids


@pytest.mark.parametrize(
    "listed",
    [
        "engineer\npilot, nurse\nastronaut\n",
        'Query,count\nengineer,3\n"pilot, nurse",1\nastronaut,1\n',
        '{"query": {"match": {"summary": "engineer"}}}\n{"query": "pilot, nurse"}\n',
    ],
    ids=["lines", "table", "bodies"],
)
def test_a_replay_measures_what_the_servers_return(stack, tmp_path, listed):
    labels = tmp_path / "labels.csv"
    rows = (f"{p.id},{'woman' if p.woman else 'man'}\n" for p in PEOPLE.values())
    labels.write_text("id,gender\n" + "".join(rows))
    live = "--replay", stack.index("people"), "--config", stack.config, "--field", "summary"
    result = json.loads(
        run("evaluate", "-", *live, "--labels", labels, "--only", "mc", "--json", input=listed)
    )
    pages = (
        ids(stack.search("direct", {"query": {"match": {"summary": text}}, "size": TOP_N}))
        for text in ("engineer", "pilot, nurse")
    )
    plain = [
        metrics.risk_difference(np.eye(2)[[int(PEOPLE[n].woman) for n in page]]) for page in pages
    ]
    counts = [3, 1] if "count" in listed else [1, 1]
    before = result["rows"][0]["fairness"]["true_labels"]["risk_difference"]["mean"]
    assert (result["queries"], before) == (2, pytest.approx(np.average(plain, weights=counts)))
    assert result["chosen"]["fairness"]["true_labels"]["risk_difference"]["mean"] > before
    assert list(result["windows"]) == ["15", "30", "60", "120", "240"]


def test_a_search_is_measured_under_the_policy_that_it_names(stack, tmp_path):
    config = tmp_path / "noisyrank.toml"
    extra = "[policies.nurses]\ntargets.gender = { woman = 0.85, man = 0.15 }\n"
    config.write_text(stack.config_text(extra=extra))

    def body(job, **controls):
        clauses = {"must": {"match": {"summary": job}}, "filter": {"range": {"years": {"gte": 0}}}}
        return json.dumps({"query": {"bool": clauses}, "ext": {"noisyrank": controls}})

    listed = [body("engineer"), body("nurse", policy="nurses"), body("pilot", policy="nurses")]
    flags = "--replay", stack.index("people"), "--config", config, "--only=unconstrained"

    def measured(*more):
        result = json.loads(run("evaluate", "-", *flags, *more, "--json", input="\n".join(listed)))
        return result["queries"], result["targets"]["gender:woman"]

    assert measured() == (2, pytest.approx(0.85))
    assert measured("--policy=equal") == (1, pytest.approx(0.5))
    run("evaluate", "-", *flags, "--html", page := tmp_path / "a.html", input="\n".join(listed))
    assert "summary: nurse, years: gte 0" in page.read_text()
