"""Erasing one person from a real Redis, while the collection's generations come and go."""

import contextlib
import functools
import itertools

import pytest

from dev.redis_server import RedisServer
from noisyrank_connectors import Collection
from noisyrank_connectors._config import parse_config
from noisyrank_connectors._people import Requests
from tests.conftest import (
    beyond_the_register,
    documents_of,
    fill,
    holders,
    interrupted,
    record,
    redis_of,
)

PERSON = "who-asked"
OTHERS = [record(f"doc-{number}", 0.25) for number in range(20)]
KEYED = """
[policies.equal]
targets.gender = ["woman", "man"]

[collections.c]
indices = ["people"]
policy = "equal"
key_includes_index = true
"""
KINDS = {"by id": ("", PERSON), "by index and id": (KEYED, f"people/{PERSON}")}
EVENTS = {
    "a load": lambda collection: fill(collection, OTHERS),
    "a prune": lambda collection: collection.prune(),
    "a rollback": lambda collection: collection.rollback(),
}


@pytest.fixture(scope="module")
def server():
    with RedisServer() as running:
        yield running


@contextlib.contextmanager
def two_generations(server, key):
    with Collection(server.url, "c") as collection:
        redis_of(collection).flushall()
        for _ in range(2):
            generation = collection.begin({"gender": ["woman", "man"]}, shards=2)
            collection.write(generation, [*OTHERS, record(key, 0.75)])
            collection.commit(generation)
        yield collection


def erase(server, settings):
    config = parse_config(f'[redis]\nurl = "{server.url}"\n{settings}'.encode(), "settings")
    return Requests(config, with_log=False).erase(PERSON, unit=False)


def holding(server):
    return beyond_the_register(holders(server.url, PERSON))


@pytest.mark.slow
@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_complete_at_whichever_step_the_generations_change(server, kind, event):
    settings, key = KINDS[kind]
    for step in itertools.count(0, 2):
        with two_generations(server, key) as collection:
            with interrupted(step, functools.partial(EVENTS[event], collection)) as happened:
                answer = erase(server, settings)
            assert answer["unreached"] == [], step
            assert holding(server) == set(), step
            assert sorted(documents_of(collection), key=str) == sorted(OTHERS, key=str), step
        if not happened:
            break
    assert step > 10


@pytest.mark.parametrize("damage", ["Redis has lost a shard", "a prune was cut off"])
def test_it_reaches_what_is_left_of_a_generation(server, damage):
    settings, key = KINDS["by index and id"]
    with two_generations(server, key) as collection:
        fill(collection, OTHERS)
        [kept] = (entry.generation for entry in collection.info() if entry.state == "kept")
        if damage == "a prune was cut off":
            collection._writer.documents.catalog.mark_for_removal(kept)
        else:
            shards = set(map(kept.shard_key, range(kept.shards)))
            redis_of(collection).unlink(min(shards - holding(server)))
        assert holding(server)
        assert erase(server, settings)["collections"]["c"]["copies"] == 1
        assert holding(server) == set()
