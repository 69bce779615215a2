"""Every kind of relevance search, through each door that can see it."""

import contextlib
import json
import signal
import uuid
from datetime import UTC, datetime

import pytest

from dev.people import embedding, index_people
from dev.processes import wait_until
from tests.production.conftest import DOORS, EXPERIMENT, PEOPLE, WINDOW
from tests.production.test_security import HIGHLIGHT, doctor, logged, run_as
from tests.stack.harness import ENGINEERS, expected_women, ids, outcome, without

TIES = {"sort": [{"_score": "desc"}, {"years": "asc"}, "key"]}
KNN = {"knn": {"vector": {"vector": embedding("engineer"), "k": 10}}}
HYBRID = {"query": {"hybrid": {"queries": [ENGINEERS, KNN]}}}
NORMALISE = {"phase_results_processors": [{"normalization-processor": {}}]}


def paged(door, body, stop, **options):
    return [door(body | {"from": at, "size": 7}, **options) for at in range(0, stop, 7)]


def joined(pages):
    return [name for page in pages for name in ids(page)]


@pytest.mark.parametrize("more", [{}, HIGHLIGHT, {"query": {"bool": {"filter": ENGINEERS}}}])
def test_a_cursor_walks_the_list_that_pages_do_and_loses_nothing(production, door, more):
    body, walk, cursor = TIES | more, [], {}
    for _ in range(12):
        walk.append(door(body | {"size": 7} | cursor))
        cursor = {"search_after": walk[-1]["hits"]["hits"][-1]["sort"]}
    plain = production.search("direct", body | {"size": 84})
    assert [outcome(page) for page in walk] == ["reranked"] * 9 + ["skipped: beyond_window"] * 3
    assert [page["hits"] for page in walk] == [page["hits"] for page in paged(door, body, 84)]
    assert sorted(joined(walk)) == sorted(ids(plain)) != joined(walk) != ids(plain)
    sorts = [hit["sort"] for page in walk for hit in page["hits"]["hits"]]
    assert sorts == [hit["sort"] for hit in plain["hits"]["hits"]]


def test_a_cursor_whose_hit_has_gone_loses_nothing(door):
    whole = door(TIES | {"size": WINDOW})
    score = whole["hits"]["hits"][4]["sort"][0]
    start = [hit["sort"][0] for hit in whole["hits"]["hits"]].index(score)
    assert ids(door(TIES | {"search_after": [score, 0, "gone"]})) == ids(whole)[start : start + 10]


def test_a_policy_may_leave_tie_breakers_and_k_alone(production, door):
    controls = {"policy": "narrow"}
    assert outcome(door(TIES, controls=controls)) == "skipped: sorted"
    assert (
        outcome(door(TIES | {"search_after": [9, 0, ""]}, controls=controls)) == "skipped: cursor"
    )
    plain = production.search("direct", {"query": KNN})
    assert sorted(ids(door({"query": KNN}, controls=controls))) == sorted(ids(plain))


@pytest.mark.parametrize("spelling", ["people-alias", "people*", "<people-{now/y{yyyy}}>", None])
def test_every_spelling_of_the_index_gets_one_page(production, door, spelling):
    for alias in ("people-alias", f"people-{datetime.now(UTC).year}"):
        production.admin.indices.put_alias(index="people", name=alias)
    pit = production.admin.create_pit(index="people", keep_alive="1m")["pit_id"]
    response = door({} if spelling else {"pit": {"id": pit}}, index=spelling)
    assert (outcome(response), ids(response)) == ("reranked", ids(door()))


def test_an_alias_in_the_configuration_covers_its_index_and_no_other(production):
    expected = ids(production.search("proxy"))
    production.admin.indices.put_alias(index="people", name="people-live")
    index_people(production.admin, "people-other", list(PEOPLE.values())[:50])
    with production.configured('indices = ["people"]', 'indices = ["people-live"]'):
        wait_until(lambda: outcome(production.search("pipeline")) == "reranked", "the pipeline")
        for door in DOORS:
            assert ids(production.search(door)) == expected
            for index in ("people-other", "people*"):
                assert outcome(production.search(door, index=index)) == "skipped: no_policy"
    production.admin.indices.delete(index="people-other")


@contextlib.contextmanager
def default_pipeline(production, name):
    setting = "index.search.default_pipeline"
    production.admin.indices.put_settings(index="people", body={setting: name})
    try:
        yield
    finally:
        production.admin.indices.put_settings(index="people", body={setting: None})


def test_doctor_notices_that_an_alias_swap_has_lost_the_default_pipeline(production):
    admin = production.admin
    for index in ("people-1", "people-2"):
        index_people(admin, index, [])
    admin.indices.put_alias(index="people-1", name="people-now")
    run_as(production, "installer", "pipeline", "install", "swap", "--default-for", "people-now")
    assert "default of people-now" not in doctor(production)
    admin.indices.delete(index="people-1")
    admin.indices.put_alias(index="people-2", name="people-now")
    found = doctor(production, status=1)
    admin.indices.delete(index="people-2")
    admin.search_pipeline.delete(id="swap")
    assert "people-2 lacks the default pipeline swap" in found["default of people-now"][1]


@pytest.mark.parametrize(
    "query", [KNN, {"bool": {"must": [KNN], "filter": [{"exists": {"field": "job"}}]}}]
)
def test_a_vector_search_with_k_equal_to_size_lets_others_enter(production, door, query):
    plain, pages = production.search("direct", {"query": query}), paged(door, {"query": query}, 77)
    assert (
        abs(expected_women(ids(door({"query": query}))) - 5)
        < 0.7
        < abs(expected_women(ids(plain)) - 5)
    )
    assert {page["hits"]["total"]["value"] for page in pages} == {WINDOW}
    assert len(set(joined(pages))) == len(joined(pages)) == WINDOW


@pytest.fixture
def normalised(production):
    production.admin.search_pipeline.put(id="normalise", body=NORMALISE)
    with default_pipeline(production, "normalise"):
        yield


def test_hybrid_pages_join_and_naming_our_pipeline_keeps_the_normalisation(
    production, door, normalised
):
    pages, first = paged(door, HYBRID, 70), production.search("client", HYBRID | {"size": 7})
    assert outcome(pages[0]) == "reranked"
    assert pages[0]["hits"] == first["hits"]
    assert len(set(joined(pages))) == len(joined(pages)) > WINDOW
    assert all(0 < hit["_score"] <= 1 for page in pages for hit in page["hits"]["hits"])


def test_our_processors_work_inside_the_normalising_pipeline(production, normalised):
    production.admin.search_pipeline.put(id="both", body=NORMALISE)
    run_as(production, "installer", "pipeline", "install", "both")
    for body in (HYBRID, HYBRID | HIGHLIGHT):
        response = production.search("pipeline", body, search_pipeline="both")
        assert response["hits"] == production.search("client", body)["hits"]
    production.admin.search_pipeline.delete(id="both")


@pytest.mark.parametrize("case", ["control", "shadow", "bypassed", "fallback"])
def test_untouched_means_untouched(production, normalised, case):
    salt, controls = uuid.uuid4().hex, {"bypass": True} if case == "bypassed" else {}
    controls |= {"unit": "u", "arm": "control" if case == "control" else "treatment"}
    bodies = [HYBRID, {"query": KNN}, HIGHLIGHT, TIES]
    with production.configured(
        more=EXPERIMENT.format(salt=salt, shadow=json.dumps(case == "shadow"))
    ):
        wait_until(
            lambda: "arm" in production.search("pipeline")["ext"]["noisyrank"], "the experiment"
        )
        if case == "fallback":
            production.stack.redis.signal(signal.SIGSTOP)
        try:
            served = {}
            for door, body in ((door, body) for door in DOORS for body in bodies):
                response = production.search(door, body, controls=controls)
                assert case in outcome(response)
                assert without(response) == without(production.search("direct", body))
                served[response["ext"]["noisyrank"].get("query_id")] = ids(response)
        finally:
            production.stack.redis.signal(signal.SIGCONT)
        if case != "bypassed":
            records = {r["query_id"]: r["query_response_hit_ids"] for r in logged(production, salt)}
            assert served.items() <= records.items()


@pytest.mark.parametrize("door", ["client", "proxy", "pipeline"])
def test_templates(production, door):
    source = {"query": {"match": {"summary": "{{job}}"}}, "from": "{{from}}"}
    production.admin.put_script(id="jobs", body={"script": {"lang": "mustache", "source": source}})
    client, params = production.client(door), {"params": {"job": "engineer", "from": 2}}
    expected = production.search("client", {"from": 2})["hits"]
    with default_pipeline(production, "fair" if door == "pipeline" else None):
        for template in ({"id": "jobs"} | params, {"source": source} | params):
            assert client.search_template(index="people", body=template)["hits"] == expected
            items = client.msearch_template(body=[{"index": "people"}, template] * 2)["responses"]
            assert [(item["hits"], outcome(item)) for item in items] == [(expected, "reranked")] * 2


def test_a_template_is_left_alone_for_a_user_who_may_not_render_it(production):
    body = {"source": {"query": ENGINEERS}}
    response = production.client("proxy", "junior").search_template(index="people", body=body)
    assert (outcome(response), ids(response)) == (
        "skipped: template",
        ids(production.search("direct", user="junior")),
    )


def test_a_search_sent_by_the_transport_is_reranked(production):
    transport = production.client("client").transport
    response = transport.perform_request("GET", "/people/_search?size=4", body={"query": ENGINEERS})
    assert (outcome(response), ids(response)) == ("reranked", ids(production.search("proxy"))[:4])


def test_a_collapse_with_inner_hits_is_one_search_under_a_default_pipeline(production):
    body = {"collapse": {"field": "team", "inner_hits": {"name": "rest", "size": 3}}}
    expected = production.search("client", body)
    with default_pipeline(production, "fair"):
        before = production.counted()
        assert production.search("direct", body)["hits"] == expected["hits"]
        assert production.counted() == before + 1
