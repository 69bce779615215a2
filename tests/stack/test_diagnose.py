"""`diagnose`, on indices in which a bias is planted at one stage."""

import json

import numpy as np
import pytest
from opensearchpy import helpers

from noisyrank_analysis import audit
from tests.conftest import fill, record, run
from tests.stack.harness import ids, outcome
from tests.stack.test_audit_policies import HALF, JOBS, Site, matching, womens_exposure

TOPICS, SIZE, WINDOW = 30, 4000, 100
ATTENTION = 1 / np.log2(np.arange(2, 12))


def planted(stage):
    """Who is a woman, and each topic's matches from best to worst."""
    rng = np.random.default_rng(0)
    is_woman, rankings = rng.random(SIZE) < 0.4, []
    for _ in range(TOPICS):
        chance = np.where(is_woman, 0.08, 0.2) if stage == "matches" else 0.2
        ranked = rng.permutation(np.flatnonzero(rng.random(SIZE) < chance))
        depth = {"matches": 0, "window": len(ranked), "page": WINDOW}[stage]
        merit = rng.normal(size=depth) - 0.8 * is_woman[ranked[:depth]]
        ranked[:depth] = ranked[:depth][np.argsort(-merit)]
        if stage == "window":
            rng.shuffle(ranked[:WINDOW])
        rankings.append(ranked)
    return is_woman, rankings


@pytest.mark.parametrize("stage", ["matches", "window", "page"])
def test_it_names_the_stage_and_counts_as_we_do(stack, collection, tmp_path, stage):
    is_woman, rankings = planted(stage)
    documents = [{"_id": str(n)} for n in range(SIZE)]
    for topic, ranked in enumerate(rankings):
        for rank, n in enumerate(ranked):
            documents[n][f"t{topic}"] = 2000 - rank
    index = stack.index(f"planted-{stage}")
    helpers.bulk(stack.direct, documents, index=index, refresh=True)
    fill(collection, (record(str(n), float(woman)) for n, woman in enumerate(is_woman)))
    with (tmp_path / "queries").open("w") as file:
        for field in (f"t{topic}" for topic in range(TOPICS)):
            scored = {"query": {"exists": {"field": field}}, "field_value_factor": {"field": field}}
            print(json.dumps({"query": {"function_score": scored}}), file=file)
    places = "--opensearch", stack.url, "--redis", stack.redis_url, "--collection", collection.name
    command = "diagnose", tmp_path / "queries", "--replay", index, *places
    result = json.loads(run(*command, "--json"))
    finding = result["findings"]["gender:woman"]
    expected = ("unclear", None) if stage == "matches" else ("under", stage)
    assert (finding["verdict"], finding["stage"]) == expected
    assert finding["steps"]["matches"]["is_clear"] == (stage == "matches")
    assert finding["from_population"]["is_clear"]
    shares = result["groups"]["gender:woman"]
    counted = {
        "population": is_woman.mean(),
        "window": np.mean([is_woman[ranked[:WINDOW]] for ranked in rankings]),
        "page": np.mean([np.average(is_woman[r[:10]], weights=ATTENTION) for r in rankings]),
    }
    assert {name: shares[name]["mean"] for name in counted} == pytest.approx(counted, abs=1e-4)
    matches = np.mean([is_woman[ranked].mean() for ranked in rankings])
    # The matches are sampled afresh in each run, so allow five standard errors.
    error = (shares["matches"]["high"] - shares["matches"]["low"]) / 2 / 1.96
    assert 0 < error < 0.004
    assert shares["matches"]["mean"] == pytest.approx(matches, abs=5 * error)


def test_traffic_that_is_only_measured_is_left_alone_and_can_be_diagnosed(stack, tmp_path):
    site = Site(stack, tmp_path)
    responses = site.serve(f'{HALF}\nmethod = "unconstrained"', matching(JOBS))
    assert {outcome(response) for response in responses} == {"skipped: measuring"}
    plain = [stack.search("direct", {"query": query}) for query in matching(JOBS)]
    assert list(map(ids, responses)) == list(map(ids, plain))
    result = site.command("diagnose", "--since", "1h")
    shares = result["groups"]["gender:woman"]
    assert list(shares) == ["population", "window", "page"]
    assert shares["page"]["mean"] == pytest.approx(womens_exposure(responses), abs=1e-4)
    assert list(result["left_out"]) == ["matches"]
    audited = audit(site.config, since="1h")
    assert audited.to_dict()["after"] == site.command("audit")["after"]
    assert all(len(audited.table(name)) for name in audited.tables)
