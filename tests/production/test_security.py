"""TLS, users and the least rights of deploy/roles.yml, on a node with the security plugin."""

import json
import os
import time
import uuid
from dataclasses import replace

import httpx
import pytest
from opensearchpy import AuthenticationException, helpers

from dev.people import index_people
from dev.processes import wait_until
from dev.stack import login_variables
from noisyrank_connectors import Collection, FairOpenSearch
from noisyrank_connectors._config.settings import load_config
from tests.conftest import documents_of, run
from tests.production.conftest import DOORS, EXPERIMENT, PEOPLE
from tests.stack.harness import expected_women, ids, outcome, searches_of

HIGHLIGHT = {"highlight": {"fields": {"summary": {}}}}


def run_as(production, user, *arguments, by=run, **options):
    environment = os.environ | login_variables(production.node, user)
    return by(*arguments, "--config", production.config, env=environment, **options)


def doctor(production, user="noisyrank", status=0):
    findings = json.loads(run_as(production, user, "doctor", "--json", status=status))
    return {each["subject"]: (each["status"], each["detail"]) for each in findings}


def logged(production, salt):
    production.restart()
    production.admin.indices.refresh(index="ubi_queries")
    sources = (hit["_source"] for hit in helpers.scan(production.admin, index="ubi_queries"))
    return [each for each in sources if each["query_attributes"].get("noisyrank_salt") == salt]


@pytest.mark.parametrize("body", [{}, HIGHLIGHT, {"from": 7}])
def test_a_reader_gets_one_page_through_all_three_doors(production, body):
    first, *others = (production.search(door, body) for door in DOORS)
    assert outcome(first) == "reranked"
    assert ids(first) != ids(production.search("direct", body))
    assert [(other["hits"], other["ext"]) for other in others] == [
        (first["hits"], first["ext"])
    ] * 2


@pytest.mark.parametrize("login", [None, ("reader", "wrong")])
def test_a_stranger_gets_401(production, login):
    node, options = production.node, {"ca_certs": str(production.node.ca_file), "http_auth": login}
    for client in (
        FairOpenSearch(node.url, config=production.config, **options),
        node.client(production.stack.service.url, **options),
        node.client(**options),
    ):
        with client, pytest.raises(AuthenticationException):
            client.search(index="people", params={"search_pipeline": "fair"})


@pytest.mark.parametrize("body", [{}, HIGHLIGHT])
def test_document_and_field_security_hold(production, door, body):
    response = door(body, user="junior")
    sources = [hit["_source"] for hit in response["hits"]["hits"]]
    assert (outcome(response), len(sources)) == ("reranked", 10)
    assert all(source["years"] < 20 and "team" not in source for source in sources)
    assert abs(expected_women(ids(response)) - 5) < 0.7
    assert response["hits"]["total"] == production.search("direct", user="junior")["hits"]["total"]


def test_they_hold_in_aggregations_too(production):
    index, keyed = "people-large", 'indices = ["people"]\npolicy = "equal"\nid_field = "key"'
    index_people(production.admin, index, list(PEOPLE.values()))
    nobodies = ({"years": number % 24} for number in range(6000))
    helpers.bulk(production.admin, nobodies, index=index, refresh=True)
    facets = {name: {"terms": {"field": name, "size": 50}} for name in ("years", "team")}
    body = HIGHLIGHT | {"aggs": facets}
    direct = production.search("direct", body, index, user="junior")
    assert max(bucket["key"] for bucket in direct["aggregations"]["years"]["buckets"]) == 19
    assert direct["aggregations"]["team"]["buckets"] == []
    # The junior may not see the id_field, so with one no search of theirs would be split.
    with production.configured(keyed, 'indices = ["people*"]\npolicy = "equal"'):
        time.sleep(1)  # For the plugin's steps to lapse.
        for door in ("proxy", "pipeline"):
            production.search(door, {"query": {"match_all": {}}}, index)
            before = searches_of(production.admin, index)
            response = production.search(door, body, index, user="junior")
            assert searches_of(production.admin, index) - before == 2
            assert response["aggregations"] == direct["aggregations"]
            assert response["hits"]["total"] == direct["hits"]["total"]
            assert outcome(response) == "reranked"
    production.admin.indices.delete(index=index)


def test_a_roles_filter_does_not_stop_a_search_from_being_split(production):
    """The filter adds to every score, even in a second phase that has no query of the user's."""
    index, keyed = "people-long", 'indices = ["people"]\npolicy = "equal"\nid_field = "key"'
    more = {"about": "filler " * 1500}
    people = [replace(each, source=each.source | more) for each in PEOPLE.values()]
    index_people(production.admin, index, people)

    def routes():
        return production.stack.service.counter("routes", "door", "route")

    with production.configured(keyed, 'indices = ["people*"]\npolicy = "equal"'):
        time.sleep(1)  # For the plugin's steps to lapse.
        whole = production.search("proxy", {"terminate_after": 10**6}, index, user="junior")
        for door, label in (("proxy", "proxy"), ("pipeline", "endpoint")):
            for _ in range(5):
                assert production.search(door, {}, index, user="junior")["hits"] == whole["hits"]
            wait_until(lambda label=label: routes()[label, "two_phase"] == 5, "five splits")
            assert routes()[label, "two_phase_failed"] == 0
    production.admin.indices.delete(index=index)


def test_a_search_through_two_doors_is_reranked_once(production):
    expected, before = production.search("client", {"from": 3}), production.counted()
    for door in ("client", "proxy"):
        twice = production.search(door, {"from": 3}, search_pipeline="fair", opaque_id="mine")
        assert (twice["hits"], twice["ext"]) == (expected["hits"], expected["ext"])
    assert production.counted() == before + 1


def test_an_experiment_splits_units_alike_and_the_log_and_the_report_hold_them(production):
    salt = uuid.uuid4().hex
    with production.configured(more=EXPERIMENT.format(salt=salt, shadow="false")):
        trial, served = load_config(production.config).experiments["trial"], {}
        for unit in (f"user-{number}" for number in range(12)):
            ways = [{"controls": {"unit": unit}}, {"opaque_id": f"noisyrank-unit={unit}"}]
            responses = [production.search(door, **way) for door in DOORS for way in ways]
            responses.append(production.search("proxy", **ways[0], search_pipeline="fair"))
            assert {r["ext"]["noisyrank"]["arm"] for r in responses} == {
                trial.assign("trial", unit)
            }
            served |= {r["ext"]["noisyrank"]["query_id"]: ids(r) for r in responses}
        records = logged(production, salt)
        assert len(records) == len(served) == 12 * 7
        assert {r["query_id"]: r["query_response_hit_ids"] for r in records} == served
        assert all("engineer" in record["query"] for record in records)
        report = json.loads(run_as(production, "analyst", "experiment", "report", "--json"))
        assert sum(arm["units"] for arm in report["arms"].values()) == 12

        found = doctor(production)
        assert found["log"][0] == "ok"
        assert "drops X-NoisyRank-Unit" in found["headers"][1]
        status, detail = doctor(production, "installer", status=1)["log"]
        assert (status, "lacks the permission indices:data/write/bulk" in detail) == (
            "problem",
            True,
        )
        assert len(logged(production, salt)) == len(records), "doctor logs nothing"


def test_doctor_is_green_with_the_least_rights_and_names_one_that_is_missing(production):
    assert {status for status, _ in doctor(production).values()} == {"ok"}
    found = doctor(production, "reader", status=1)
    assert "the user reader lacks the permission cluster:monitor/main" in found["OpenSearch"][1]
    assert "cluster:monitor/nodes/info" in found["plugin"][1]
    refused = run_as(production, "reader", "pipeline", "install", status=1)
    assert "lacks the permission cluster:monitor/nodes/info" in refused


@pytest.mark.parametrize(
    ("field", "cause"), [("team", "is not equal to _id"), ("summary", "has no doc values")]
)
def test_doctor_checks_the_id_field(production, field, cause):
    with production.configured('id_field = "key"', f'id_field = "{field}"'):
        assert cause in doctor(production, status=1)["id_field of people"][1]


def test_a_backfill_and_a_sync_from_an_index(production):
    documents = ({"_id": name, **person.record} for name, person in PEOPLE.items())
    helpers.bulk(production.admin, documents, index="people-guesses", refresh=True)
    source = "--from-index", "people-guesses", "--groups", "gender=woman,man"
    run_as(production, "loader", "backfill", *source, "--collection", "guesses")
    production.admin.delete(index="people-guesses", id=next(iter(PEOPLE)), refresh=True)
    sync = "store", "sync", "--index", *source[1:], "--collection", "guesses", "--erase"
    run_as(production, "loader", *sync)
    production.admin.indices.delete(index="people-guesses")
    with Collection(production.stack.redis.url, "guesses") as collection:
        assert len(list(documents_of(collection))) == len(PEOPLE) - 1


@pytest.mark.parametrize("lend", [False, True])
def test_the_proxys_certificate_is_lent_only_on_request(production, lend):
    lines = f'client_certificate = "{production.node.client_certificate}"\n'
    with production.configured(
        "[opensearch]\n", f"[opensearch]\n{lines}lend_certificate = {json.dumps(lend)}\n"
    ):
        url = f"{production.stack.service.url}/people/_search"
        for headers in ({}, {"Authorization": "Basic eDp5"}):
            assert httpx.get(url, headers=headers, trust_env=False).status_code == (
                200 if lend else 401
            )
        assert outcome(production.search("proxy")) == "reranked"
        assert ("lends its certificate" in production.stack.service.log.read_text()) == lend
        assert doctor(production)["identity"][0] == ("warning" if lend else "ok")


def test_a_login_that_sees_part_of_an_index_neither_erases_nor_clears_the_rest(production):
    documents = ({"_id": n, "years": n, "key": n / 100} for n in range(30))
    helpers.bulk(production.admin, documents, index="people-partly", refresh=True)
    fields = "--groups", "gender=woman,man", "--column", "gender:woman=key"
    sync = "store", "sync", "--index", "people-partly", "--collection", "partly"
    run_as(production, "loader", *sync, *fields)
    production.admin.index(index="people-partly", id=1, body={"years": 1, "key": 0.5}, refresh=True)
    assert "can no longer see key" in run_as(production, "partial", *sync, *fields, status=1)
    assert "document-level" in run_as(production, "partial", *sync, "--erase", "--force", status=1)
    verify = "store", "verify", *sync[2:], *fields, "--repair"
    assert "document-level" in run_as(production, "partial", *verify, status=1)
    production.admin.indices.delete(index="people-partly")
    with Collection(production.stack.redis.url, "partly") as collection:
        stored = {each["id"]: each["gender"]["woman"] for each in documents_of(collection)}
    assert stored == {str(n): n / 100 for n in range(30)}


def test_the_matches_are_those_that_each_caller_may_see(production):
    """The two logins get the same window and total, so only who they are can tell them apart."""
    policy = '[policies.own]\ntargets.gender = ["woman", "man"]\nshares = "matches"\nwindow = 30\n'
    seniors = [name for name, each in PEOPLE.items() if each.source["years"] >= 20 and each.woman]
    juniors = {"range": {"years": {"lt": 20, "boost": 100}}}
    query = {"bool": {"should": [juniors, {"ids": {"values": seniors}}]}}
    body = {"query": query, "track_total_hits": False}
    with production.configured(more=policy):
        pages = {
            (door, user): ids(production.search(door, body, controls={"policy": "own"}, user=user))
            for door in ("client", "proxy", "pipeline")
            for user in ("reader", "junior")
        }
    for user in ("reader", "junior"):
        assert pages["client", user] == pages["proxy", user] == pages["pipeline", user]
    assert expected_women(pages["client", "reader"]) > expected_women(pages["client", "junior"])
