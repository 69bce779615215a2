"""Erasing a person on the secured stack, with the shipped roles."""

import contextlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
from opensearchpy import helpers

from noisyrank_connectors import Collection, StoreError, backfill
from noisyrank_connectors._config import load_config
from tests import conftest
from tests.conftest import fill, spawn
from tests.production.conftest import DOORS, PEOPLE
from tests.production.test_security import doctor, run_as
from tests.stack.harness import ids

SAMPLED = "[log]\nsample = 1\n"
RECORDS = [person.record for person in PEOPLE.values()]


def holders(production, name):
    """Every key of Redis, and every index of the log, that has the text anywhere in it."""
    contents = {}
    for index in production.admin.indices.get_alias(index="ubi_*,noisyrank_losses*"):
        # The service may have created it just now, and a search fails until its shards start.
        production.admin.cluster.health(index=index, wait_for_active_shards=1)
        production.admin.indices.refresh(index=index)
        contents[index] = list(helpers.scan(production.admin, index=index))
    in_redis = conftest.beyond_the_register(conftest.holders(production.stack.redis.url, name))
    return in_redis | {index for index, content in contents.items() if name in str(content)}


def person(production, *words):
    return json.loads(run_as(production, "eraser", "person", *words, "--json"))


def click(production, response, **more):
    event = {"query_id": response["ext"]["noisyrank"]["query_id"], **more}
    token = load_config(production.config).service.token.get_secret_value()
    url, headers = (
        f"{production.stack.service.url}/_noisyrank/v1/events",
        {"Authorization": f"Bearer {token}"},
    )
    assert httpx.post(url, json=event, headers=headers, trust_env=False).status_code == 202


@contextlib.contextmanager
def meanwhile(*tasks):
    """Run each task over and over."""

    def repeat(task):
        while not done.is_set():
            with contextlib.suppress(StoreError):  # One load may overtake another.
                task()
            done.wait(0.1)

    done = threading.Event()
    with ThreadPoolExecutor(len(tasks)) as pool:
        futures = [pool.submit(repeat, task) for task in tasks]
        try:
            yield
        finally:
            done.set()
    for future in futures:
        future.result()


def test_nothing_but_the_opt_out_is_left_whatever_runs_during_the_erasure_or_after(production):
    url, name = production.stack.redis.url, ids(production.search("proxy"))[1]
    documents = ({"_id": each["id"], **each} for each in RECORDS)
    helpers.bulk(production.admin, documents, index="people-fields", refresh=True)
    sync = "store", "sync", "--index=people-fields", "--groups=gender=woman,man"
    with production.configured(more=SAMPLED), Collection(url, "unconfigured") as other:
        run_as(production, "loader", *sync, "--collection=synced")
        run_as(production, "loader", *sync, "--collection=keyed", "--index-column=_index")
        for _ in range(2):
            fill(other, RECORDS)
        other.confirm({name: {"gender": "woman"}})
        other.write(other.begin({"gender": ["woman", "man"]}), RECORDS)
        for door in DOORS:
            click(production, production.search(door), object_id=name)
        production.search("proxy", {"query": {"ids": {"values": [name]}}})
        production.restart()  # That writes all of the log.
        assert {"ubi_queries", "ubi_events"} <= holders(production, name)
        shown = json.loads(run_as(production, "analyst", "person", "show", name, "--json"))
        assert {"people", "synced", "keyed", "unconfigured"} <= shown["collections"].keys()
        assert 2 in [search["served_at"] for search in shown["log"]["searches"]]

        def change_and_sync():
            production.admin.index(
                index="people-fields", id=name, body=PEOPLE[name].record, refresh=True
            )
            run_as(production, "loader", *sync, "--collection=synced", by=spawn)

        with meanwhile(
            lambda: [production.search(door) for door in DOORS],
            lambda: backfill(RECORDS, redis=url, collection="unconfigured"),
            lambda: other.upsert([PEOPLE[name].record]),
            other.rollback,
            change_and_sync,
        ):
            answer = person(production, "erase", name)
        assert (answer["unreached"], answer["log"]["events"]) == ([], len(DOORS))
        production.restart()
        assert holders(production, name) == set()

        fill(other, RECORDS)
        other.rollback()
        other.confirm({name: {"gender": "woman"}})
        missing = production.config.with_name("missing.csv")
        run_as(
            production,
            "loader",
            *sync,
            "--collection=keyed",
            "--index-column=_index",
            "--missing",
            missing,
        )
        assert holders(production, name) == set()
        assert missing.read_text().split() == ["id"]
        assert json.loads(run_as(production, "analyst", "audit", "--json"))["first_pages"] > 3
        listed = json.loads(run_as(production, "analyst", "store", "list", "--json"))
        assert {each["collection"]: each["configured"] for each in listed}["keyed"] is False

        assert person(production, "allow", name)["was_erased"]
        assert holders(production, name) == set()
        run_as(production, "loader", *sync, "--collection=synced")
        assert person(production, "show", name)["collections"].keys() == {"synced"}
        backfill(RECORDS, redis=url, collection="people")
    production.admin.indices.delete(index="people-fields")


def test_somebody_who_searched_is_erased_with_their_clicks(production):
    unit = "searcher-who-asked"
    with production.configured(more=SAMPLED):
        responses = [production.search(door, controls={"unit": unit}) for door in DOORS]
        kept = production.search("proxy", controls={"unit": "another"})
        for response in (*responses, kept):
            click(production, response, position=1)
        production.restart()
        shown = person(production, "show", unit, "--unit")["log"]
        assert (len(shown["searches"]), len(shown["events"])) == (3, 3)
        with meanwhile(lambda: [production.search(d, controls={"unit": unit}) for d in DOORS]):
            assert person(production, "erase", unit, "--unit")["log"]["events"] == 3
        production.restart()
        assert holders(production, unit) == set()
        assert not holders(production, responses[0]["ext"]["noisyrank"]["query_id"])
        assert holders(production, kept["ext"]["noisyrank"]["query_id"]) == {
            "ubi_queries",
            "ubi_events",
        }


def test_a_login_that_may_not_change_the_log_is_told_what_was_not_reached(production):
    with production.configured(more=SAMPLED):
        production.search("proxy", controls={"unit": "unreached"})
        production.restart()
        printed = run_as(production, "analyst", "person", "erase", "unreached", "--unit", status=1)
    assert "Not reached" in printed
    assert "lacks the permission indices:data/write/bulk" in printed
    assert doctor(production)["register"][0] == "warning"
    assert person(production, "erase", "unreached", "--unit")["unreached"] == []
    assert doctor(production)["register"][0] == "ok"
