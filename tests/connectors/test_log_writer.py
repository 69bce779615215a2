"""The log's writer, against a transport that fails in each way, and against erasures."""

import json
import random
import uuid

import pytest
from opensearchpy import TransportError

from dev.processes import wait_until
from noisyrank_connectors._config import LogSettings, parse_config
from noisyrank_connectors._log import ERASED, Event, Log, redact
from noisyrank_connectors._people import Requests
from noisyrank_connectors._store import ErasedPeople


class Index:
    """Stands in for OpenSearch. `fault` is called with each request's body, and may raise."""

    def __init__(self, fault=lambda body: None):
        self.fault, self.records = fault, {}

    def __call__(self, method, path, params, body, headers):
        if path != "/_bulk":
            return {}
        self.fault(body)
        lines, items = map(json.loads, body.splitlines()), []
        for action in lines:
            [(kind, target)] = action.items()
            if kind != "delete":
                self.records[target["_id"]] = next(lines)
            is_absent = kind == "delete" and self.records.pop(target["_id"], None) is None
            version = {"_seq_no": 1, "_primary_term": 1}
            items.append({kind: {"status": 404} if is_absent else {"status": 200, **version}})
        return {"items": items}

    def query_ids(self):
        return sorted(each["query_id"] for each in self.records.values() if "query_id" in each)


def search(query_id, ids, unit="somebody", text=""):
    ours = {"noisyrank_unit": unit, "noisyrank_original_keys": ids[::-1]}
    return {
        "query_id": query_id,
        "query": text,
        "query_response_hit_ids": ids,
        "query_attributes": ours,
    }


def test_a_request_that_is_too_large_is_split_and_only_a_record_that_never_fits_is_lost():
    def limit(body):
        if len(body) > 2000:
            raise TransportError(413, "")

    index, lost = Index(limit), []
    log = Log(LogSettings(), index, lost.append)
    for number in range(100):
        log.search(search(f"q{number:02}", ["a"], text="x" * 3000 * (number == 7)))
    log.close()
    assert (index.query_ids(), lost) == ([f"q{n:02}" for n in range(100) if n != 7], [1])


@pytest.mark.slow
@pytest.mark.parametrize("error", [TransportError(500, "two"), TransportError(), KeyError([])])
def test_no_error_of_the_transports_ends_the_thread(error):
    def once(body):
        if errors:
            raise errors.pop()

    errors, index = [error], Index(once)
    log = Log(LogSettings(), index)
    log.event(Event("q"))
    wait_until(index.query_ids, "the retry")
    log.close()


@pytest.mark.parametrize("seed", range(5))
def test_somebody_who_is_erased_at_any_moment_of_a_write_is_not_left_in_it(redis_url, seed):
    def erase_one(body=None):
        if waiting and rng.random() < 0.7:
            name = waiting.pop()
            people.erase(name, unit=name in units)

    config = parse_config(b"", "test", {"NOISYRANK_REDIS_URL": redis_url})
    rng, people = random.Random(seed), Requests(config, with_log=False)
    ids, units = ([uuid.uuid4().hex for _ in range(4)] for _ in range(2))
    waiting, index = [], Index(erase_one)
    log = Log(LogSettings(), index, erased=ErasedPeople(redis_url))
    log.event(Event("first"))
    wait_until(index.query_ids, "the first record, after which the rest share one write")
    waiting += [ids[0], units[0]]
    erase_one()
    for number in range(20):
        log.search(search(str(number), ids[:], units[number % 4], json.dumps({"ids": [ids[0]]})))
        log.event(Event(str(number), object_id=ids[0], client_id=units[number % 4]))
    log.close()
    for name in {ids[0], units[0]}.difference(waiting):
        assert name not in json.dumps(index.records)
        people.allow(name, unit=name in units)
    assert len(index.records) == 1 + (40 if units[0] in waiting else 30)


@pytest.mark.parametrize(
    ("name", "text", "left"),
    [
        (
            "p17",
            '{"ids": {"values": ["p17", "p170"]}}',
            f'{{"ids": {{"values": ["{ERASED}", "p170"]}}}}',
        ),
        ("p17", "_id:p17 AND p171", f"_id:{ERASED} AND p171"),
        (
            "10",
            '{"size": 10, "term": {"_id": "10"}}',
            f'{{"size": 10, "term": {{"_id": "{ERASED}"}}}}',
        ),
        ("a b", '{"term": {"_id": "a b"}}', f'{{"term": {{"_id": "{ERASED}"}}}}'),
    ],
)
def test_an_id_is_taken_out_of_a_query_and_nothing_else_is(name, text, left):
    record = search("q", ["other"], text=text)
    assert redact(record, {name})
    assert record == search("q", ["other"], text=left)
