"""An erasure does all that it can in the log, whatever shape that has, and names the rest."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from opensearchpy import helpers

from dev.redis_server import RedisServer
from noisyrank_connectors import People
from noisyrank_connectors._config import load_config
from noisyrank_connectors._log import ERASED, EVENTS_MAPPING, QUERIES_MAPPING, Event, Log, now
from noisyrank_connectors._people import Requests
from noisyrank_connectors._store import ErasedPeople

CONFIG = """
policies.p.targets.gender = ["woman", "man"]
collections.c = {{ policy = "p", id_field = "key" }}
redis.url = "{redis}"
opensearch = {{ urls = ["{url}"], register_index = "{name}-register" }}
log = {{ queries_index = "{name}-queries", events_index = "{name}-events" }}
"""


class Site:
    def __init__(self, stack, redis, folder):
        self.client, self.redis = stack.direct, redis
        self.name = stack.index(f"log-{uuid.uuid4().hex[:6]}")
        self.queries, self.events = f"{self.name}-queries", f"{self.name}-events"
        self.config = folder / "noisyrank.toml"
        self.config.write_text(CONFIG.format(redis=redis.url, url=stack.url, name=self.name))
        self.people = People(self.config)

    def add(self, alias, records, mapping=None, number=1):
        mapping = mapping or (QUERIES_MAPPING if alias == self.queries else EVENTS_MAPPING)
        body = {"mappings": mapping, "aliases": {alias: {}}}
        index = self.client.indices.create(index=f"{alias}-{number}", body=body)["index"]
        helpers.bulk(self.client, records, index=index, refresh=True)
        return index

    def stored(self, index):
        self.client.indices.refresh(index=index)
        return [hit["_source"] for hit in helpers.scan(self.client, index=index)]


@pytest.fixture(scope="module")
def redis():
    with RedisServer() as server:
        yield server


@pytest.fixture
def site(stack, redis, tmp_path):
    redis.command("FLUSHALL")
    made = Site(stack, redis, tmp_path)
    yield made
    stack.direct.indices.delete(index=f"{made.name}-*", expand_wildcards="all")


def search(hits=(), **more):
    ours = {"query_attributes": {"noisyrank_version": "1"}, "query_response_hit_ids": list(hits)}
    return {"timestamp": now(), "query_id": uuid.uuid4().hex, **ours, **more}


def event(**target):
    return {"timestamp": now(), "action_name": "click", "event_attributes": {"object": target}}


def test_a_closed_or_read_only_index_is_named_and_holds_up_no_other(site):
    first, second, _, last = (
        site.add(site.queries, [search([name])], number=n)
        for n, name in enumerate(["p8", "p8", "other", "p8"])
    )
    site.client.indices.close(index=first)
    for number in (1, 2):
        site.client.indices.put_settings(
            index=f"{site.queries}-{number}", body={"blocks.write": True}
        )
    site.add(site.events, [event(object_id="p8")])
    answer = site.people.erase("p8")
    assert answer["log"] == {"searches": 1, "events": 1}
    assert answer["unreached"] == [
        f"the log's index {first}, which is closed",
        f"records in {second}, which could not be changed: it is read-only, for {second}",
    ]
    assert site.stored(last)[0]["query_response_hit_ids"] == [ERASED]


@pytest.mark.parametrize("expensive", [True, False])
def test_an_id_is_found_wherever_a_search_has_it(site, expensive):
    def texts(name, escaped):
        return [
            {"user_query": f"_id:{escaped}"},
            {"user_query": f'who is "{name}"?'},
            {"query": json.dumps({"query": {"query_string": {"query": f"_id:{escaped}"}}})},
            {"query": json.dumps({"query": {"ids": {"values": [name]}}})},
        ]

    names = {"p8": "p8", "José/7": r"José\/7", 'a:"b"': r"a\:\"b\""}
    records = [search(**text) for pair in names.items() for text in texts(*pair)]
    del records[9]  # Quotes inside quotes, with nothing to tell them apart.
    others = [search(["p80"], user_query="_id:p80", query='{"p8": 1}')]
    site.add(site.queries, records + others)
    setting = "search.allow_expensive_queries"
    site.client.cluster.put_settings(body={"transient": {setting: expensive}})
    try:
        answers = [site.people.erase(name) for name in names]
    finally:
        site.client.cluster.put_settings(body={"transient": {setting: None}})
    assert [(a["log"]["searches"], a["unreached"]) for a in answers] == [(4, []), (4, []), (3, [])]
    left = site.stored(site.queries)
    assert [each for each in left if ERASED not in json.dumps(each)] == others
    assert not any("Jos" in json.dumps(each) for each in left)


@pytest.mark.parametrize("name", ["42", "p8"])
def test_an_object_id_that_is_mapped_as_a_number(site, name):
    mapping = {"properties": {"event_attributes.object.object_id": {"type": "long"}}}
    site.add(site.events, [event(object_id=42), event(object_id=7, internal_id="p8")], mapping)
    answer = site.people.erase(name)
    assert (answer["log"]["events"], answer["unreached"]) == (1, [])
    objects = [each["event_attributes"]["object"] for each in site.stored(site.events)]
    assert {"object_id": None} in objects
    assert len(objects) == 2


def test_ubis_own_fields(site):
    somebody_else = event(object_id="p8", object_id_field="sku", internal_id="p9")
    theirs = event(object_id="sku-1", object_id_field="sku", internal_id="p8", name="Their name")
    site.add(site.events, [somebody_else, theirs, event(object_id="p1") | {"user_id": "u 7"}])
    assert site.people.erase("p8")["log"]["events"] == 1
    assert site.people.erase("u 7", unit=True)["log"]["events"] == 1
    objects = [each["event_attributes"]["object"] for each in site.stored(site.events)]
    assert sorted(objects, key=len) == [
        {"object_id": ERASED},
        somebody_else["event_attributes"]["object"],
    ]


def test_lucenes_numbers_in_the_records_of_ubis_plugin_are_not_ids(site):
    def by_ubi(field):
        query = json.dumps({"ext": {"ubi": {"object_id_field": field}}})
        return search(["42"], query=query, query_attributes={}, query_id=str(field))

    site.add(site.queries, [search(["42"], query_id="ours"), *map(by_ubi, [None, "key", "sku"])])
    shown = site.people.show("42")["log"]["searches"]
    assert sorted(each["query_id"] for each in shown) == ["key", "ours"]
    answer = site.people.erase("42")
    left = {each["query_id"]: each["query_response_hit_ids"] for each in site.stored(site.queries)}
    assert left == {"ours": [ERASED], "key": [ERASED], "None": ["42"], "sku": ["42"]}
    assert "by another field than _id" in answer["unreached"][0]


def test_erasures_that_run_at_once_all_succeed_and_count_each_record_once(site):
    names = [f"person-{n}" for n in range(16)]
    site.add(site.queries, [search(names) for _ in range(5)])
    with ThreadPoolExecutor(len(names)) as pool:
        answers = list(pool.map(site.people.erase, names))
    assert [(each["log"]["searches"], each["unreached"]) for each in answers] == [(5, [])] * 16
    assert {
        hit for each in site.stored(site.queries) for hit in each["query_response_hit_ids"]
    } == {ERASED}


def test_many_ids_take_one_pass(site):
    names = [f"person-{n}" for n in range(50)]
    site.add(site.queries, [search([name, "other"], user_query=f"about {name}") for name in names])
    answer = site.people.erase([*names[:40], "nobody"])
    assert (answer["log"]["searches"], answer["unmatched"]) == (40, ["nobody"])
    assert sum("person-" in json.dumps(each) for each in site.stored(site.queries)) == 10


@pytest.mark.parametrize("time_field", ["@timestamp", "timestamp"])
def test_the_log_can_be_a_data_stream(site, time_field):
    def erase_meanwhile(method, path, *arguments, **options):
        """The writer must then correct a record that is in a backing index."""
        reply = site.client.transport.perform_request(method, path, *arguments, **options)
        if path == "/_bulk" and "_seq_no" in str(reply) and waiting:
            Requests(config, with_log=False).erase(waiting.pop(), unit=False)
        return reply

    streams, config, waiting = [site.queries, site.events], load_config(site.config), ["early"]
    template = {"index_patterns": streams, "data_stream": {"timestamp_field": {"name": time_field}}}
    site.client.indices.put_index_template(name=site.name, body=template)
    try:
        lost = []
        log = Log(config.log, erase_meanwhile, lost.append, erased=ErasedPeople(site.redis.url))
        log.search(search(["early", "late"]))
        log.event(Event("q", object_id="late", client_id="unit"))
        log.close()
        assert (lost, log.dry_run()) == ([], None)
        assert site.stored(site.queries)[0]["query_response_hit_ids"] == [ERASED, "late"]
        assert site.people.erase("late")["log"] == {"searches": 1, "events": 1}
        assert site.people.erase("unit", unit=True)["log"]["events"] == 1
    finally:
        site.client.indices.delete_data_stream(name=f"{site.name}-*")
        site.client.indices.delete_index_template(name=site.name)
