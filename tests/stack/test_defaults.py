"""With no settings, a response gives nobody away, and an experiment keeps the launched policy."""

import json

import pytest

from noisyrank import metrics
from tests.conftest import run
from tests.stack.harness import DOORS, PEOPLE, TOP_N, ids, outcome, without
from tests.stack.test_experiment import Trial
from tests.stack.test_reranker import hits, route

PLAIN = {"policy": "plain"}
NAMES = list(PEOPLE)[:30]
ELSE = 'arms.control = {}\narms.treatment = { policy = "aware" }'


def scores(response):
    return [hit["_score"] for hit in response["hits"]["hits"]]


def test_scores_fall_down_the_page_and_the_budget_holds(stack, door):
    window, response = stack.search("direct", {"size": 100}), door(controls=PLAIN)
    assert ids(response) != ids(window)[:10]
    assert scores(response) == sorted(scores(response), reverse=True)
    assert scores(response) == pytest.approx(scores(window)[:10], rel=1e-3)
    order = [ids(window).index(name) for name in ids(response)]
    assert metrics.ndcg(scores(window), order, 10) >= 0.95


def test_a_sort_by_score_and_then_a_key_is_reranked(door):
    assert outcome(door({"sort": ["_score", "key"]}, controls=PLAIN)) in ("reranked", "relaxed")


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ({"query": {"ids": {"values": NAMES}}}, "named_ids"),
        ({"query": {"terms": {"_id": NAMES}}}, "named_ids"),
        ({"query": {"bool": {"filter": {"terms": {"key": NAMES}}}}}, "named_ids"),
        ({"query": {"bool": {"should": [{"term": {"_id": n}} for n in NAMES]}}}, "named_ids"),
        ({"query": {"match_all": {}}, "post_filter": {"ids": {"values": NAMES}}}, "named_ids"),
        ({"query": {"range": {"key": {"lte": NAMES[3]}}}}, "few_hits"),
        ({"query": {"match": {"summary": "nobody"}}}, "few_hits"),
    ],
)
def test_a_search_for_ids_or_for_a_few_is_left_alone(stack, door, body, reason):
    response = door(body, "heavy", PLAIN)
    assert outcome(response) == f"skipped: {reason}"
    assert without(response) == without(stack.search("direct", body, "heavy"))


def test_a_real_search_among_named_ids_is_reranked(door):
    query = {
        "must": {"match": {"summary": "engineer"}},
        "filter": {"ids": {"values": list(PEOPLE)}},
    }
    assert outcome(door({"query": {"bool": query}})) == "reranked"


def test_the_route_sorts_by_score_and_keeps_the_budget(stack):
    names, logits = hits(0)
    given = (logits - logits.min() + 1).tolist()
    order = route(stack, ids=names, scores=given, size=10, **PLAIN)["order"]
    assert metrics.ndcg(given, order, 10) >= 0.95


@pytest.fixture
def experiment(stack):
    def start(settings):
        made = Trial(stack)
        log = "".join(f'{k}_index = "{made.log}-{k}"\n' for k in ("queries", "events", "losses"))
        stack.configure(extra=f'[log]\n{log}[experiments.trial]\nsalt = "s"\n{settings}\n')
        return made

    yield start
    stack.configure()


def test_a_shadow_test_of_another_policy_serves_the_launched_one(stack, experiment):
    page = {"size": TOP_N}
    launched, tried = (
        stack.search("wrapper", page, controls={"policy": n}) for n in ("equal", "plain")
    )
    assert ids(launched) != ids(tried)
    trial = experiment('shadow = true\narms.treatment = { policy = "plain" }')
    for door in DOORS:
        response = stack.search(door, page)
        assert (outcome(response), response["hits"]) == ("reranked", launched["hits"])
    records = [each["query_attributes"] for each in trial.records().values()]
    assert [(r["noisyrank_policy"], r["noisyrank_shadow_keys"]) for r in records] == [
        ("equal", ids(tried))
    ] * len(DOORS)
    assert trial.report()["arms"]["treatment"]["searches"] == len(DOORS)


def test_those_outside_an_experiment_on_another_policy_get_the_launched_one(stack, experiment):
    launched = ids(stack.search("wrapper"))
    experiment(f"traffic = 0\n{ELSE}")
    for door in DOORS:
        for controls in ({"unit": "somebody"}, None):
            assert ids(stack.search(door, controls=controls)) == launched
    findings = json.loads(
        run("doctor", "--config", stack.config, "--json", status=1).splitlines()[0]
    )
    assert any("with no unit, get the policy equal" in each["detail"] for each in findings)
