"""`store sync` through the events of an index's life. None may leave a wrong store in silence."""

import contextlib
import json
import re
import threading
import uuid
from unittest.mock import patch

import pytest
from opensearchpy import OpenSearch, RequestError, helpers

from dev.processes import wait_until
from dev.redis_server import RedisServer, redis_cluster
from noisyrank_connectors import Collection
from noisyrank_connectors._backfill import IndexSource
from noisyrank_connectors._evidence import Columns
from noisyrank_connectors._opensearch import IndexReader
from noisyrank_connectors._store import Fenced, LeaseHeld, Writer
from noisyrank_connectors._sync import Follower, Schedule, changes, follower, once
from tests.compatibility.test_released import THIRD, restore
from tests.conftest import fill, record, redis_of
from tests.stack.live import FIELDS, FIRST, following

COLUMNS = Columns(renamed={"gender:woman": "p"}, groups={"gender": ["woman", "man"]})


def column(name):
    return *FIELDS[:3], f"gender:woman={name}"


def put(live, documents, into=None):
    actions = ({"_id": str(name), **source} for name, source in documents.items())
    helpers.bulk(live.client, actions, index=into or live.first, refresh=True)


@contextlib.contextmanager
def follower_here(live):
    with Writer.open(live.redis, live.collection.name) as writer, writer.lease.kept():
        source = IndexSource(IndexReader(live.client, live.name), COLUMNS)
        yield Follower(source, writer, lambda text: None)


@contextlib.contextmanager
def replies_changed(method, change):
    """Pass every reply of one of opensearch-py's methods through `change`."""
    real = getattr(OpenSearch, method)
    with patch.object(OpenSearch, method, lambda self, **k: change(real(self, **k), k)):
        yield


def test_a_mistyped_field_is_refused(live):
    live.sync(*FIELDS)
    assert "is blank, so it was not switched on" in live.refusal(*column("pp"))
    assert live.stored() == FIRST
    assert live.sync(*FIELDS)["loaded"] == 0


@pytest.mark.parametrize("with_field", [0, 10])
def test_an_alias_that_moves_to_an_index_without_the_field_is_refused(live, with_field):
    live.sync(*FIELDS)
    second = live.create("2")
    put(live, {n: {"p": 0.5} if n < with_field else {"other": 1} for n in range(40)}, second)
    live.alias(("remove", {"index": live.first}))
    assert "--force" in live.refusal(*FIELDS)
    assert live.stored() == FIRST
    live.sync(*FIELDS, "--force")
    assert live.stored()["39"] is None
    live.collection.rollback()
    assert live.stored() == FIRST


def test_clearing_most_of_a_collection_by_writes_is_refused_even_in_stages(live):
    live.sync(*FIELDS)
    live.index(dict.fromkeys(range(14)))
    live.sync(*FIELDS)
    assert [entry.state for entry in live.collection.info()] == ["kept", "live"]
    live.index(dict.fromkeys(range(14, 26)))
    assert "has gender for 14 documents" in live.refusal(*FIELDS)
    assert sum(value is not None for value in live.stored().values()) >= 16


def test_a_snapshot_that_is_restored_over_the_index(live):
    name = uuid.uuid4().hex
    where = {"repository": name, "snapshot": "s", "wait_for_completion": True}
    body = {"type": "fs", "settings": {"location": name}}
    live.client.snapshot.create_repository(repository=name, body=body)
    live.client.snapshot.create(**where, body={"indices": live.first})
    live.index(dict.fromkeys(range(10), 0.9))
    live.sync(*FIELDS)
    live.client.indices.close(index=live.first)
    assert "is closed" in live.refusal(*FIELDS)
    live.client.snapshot.restore(**where)
    live.index({"new": 0.5})
    live.sync(*FIELDS)
    assert live.stored() == FIRST | {"new": 0.5}
    assert live.generation().number == 2


def test_the_wrong_column_and_then_the_right_one(live):
    put(live, {n: {"p": n / 100, "q": 1 - n / 100} for n in range(40)})
    for name in ("p", "q", "p"):
        assert live.sync(*column(name))["loaded"] == 40
    assert live.stored() == FIRST


def test_of_two_copies_the_newer_index_counts_even_after_the_older_is_cloned(live):
    live.sync(*FIELDS)
    second = live.create("2")
    live.index({7: 0.9}, into=second)
    live.sync(*FIELDS)
    live.index({7: 0.2})
    live.client.indices.put_settings(index=live.first, body={"blocks.write": True})
    live.client.indices.clone(index=live.first, target=(clone := f"{live.name}-3"))
    live.alias(("add", {"index": clone}))
    for change in (lambda: None, lambda: live.client.indices.delete(index=live.first)):
        change()
        live.sync(*FIELDS)
        assert live.stored() == FIRST | {"7": 0.9}
    live.backfill(*FIELDS)
    assert live.stored() == FIRST | {"7": 0.9}
    live.verify(*FIELDS)
    live.sync(*FIELDS)
    live.client.delete(index=second, id="7", refresh=True)
    live.sync(*FIELDS)
    assert live.stored()["7"] == 0.2, "deleting a copy uncovers the other"


def test_an_alias_whose_filter_is_widened(live):
    live.alias(("add", {"index": live.first, "filter": {"range": {"p": {"gte": 0.095}}}}))
    assert live.sync(*FIELDS)["loaded"] == 30
    live.index({20: 0.01})
    assert live.sync(*FIELDS, "--erase")["erased"] == 1, "it has left the filter"
    live.alias(("add", {"index": live.first}))
    live.sync(*FIELDS)
    assert live.stored() == FIRST | {"20": 0.01}


def test_a_field_inside_a_list_of_objects(live):
    put(live, {n: {"guess": {"p": 0.5}} for n in range(40)})
    live.sync(*column("guess.p"))
    put(live, {1: {"guess": [{"p": 0.25}]}, 2: {"guess": [{"p": 0.1}, {"p": 0.9}]}})
    assert "document 2: guess.p holds a list" in live.refusal(*column("guess.p"))
    assert (live.stored()["1"], live.stored()["2"]) == (0.25, 0.5)


def test_a_document_is_judged_alone(live):
    """In a spreadsheet, many rows in percent make an error of a row that is not."""
    in_percent = {n: {"gender": {"woman": 60.0, "man": 40.0}} for n in range(40)}
    put(live, {"odd": {"gender": {"woman": 0.25, "man": 0.75}}} | in_percent)
    live.backfill(*FIELDS[:2])
    assert live.stored() == dict.fromkeys(FIRST, 0.6) | {"odd": 0.25}


def test_an_alias_with_routing_has_only_its_own_shards(live):
    live.alias(("add", {"index": live.first, "search_routing": "a"}))
    shown = live.client.search(index=live.name, size=99)["hits"]["hits"]
    expected = {hit["_id"]: FIRST[hit["_id"]] for hit in shown}
    assert 0 < len(expected) < 40
    live.backfill(*FIELDS)
    assert live.stored() == expected
    assert live.sync(*FIELDS, "--erase") == {"loaded": len(expected), "rejected": 0, "erased": 0}
    live.verify(*FIELDS)


def test_no_search_pipeline_sees_our_reads(live):
    """The index's default pipeline does not exist, so any search that runs it fails."""

    def check(reply, asked):
        assert asked["params"]["search_pipeline"] == "_none"
        return reply

    with replies_changed("search", check):
        live.backfill(*FIELDS)
        live.sync(*FIELDS)
        live.verify(*FIELDS)
    live.client.indices.put_settings(index=live.first, body={"search.default_pipeline": "absent"})
    with pytest.raises(RequestError):
        live.client.search(index=live.name)
    live.index({"new": 0.5})
    live.delete([0])
    assert live.sync(*FIELDS, "--erase") == {"loaded": 1, "rejected": 0, "erased": 1}


def test_a_default_pipeline_that_truncates_hits_cuts_no_load_short(stack, live):
    if stack.line != "3":
        pytest.skip("2.19's test distribution has no other processors")
    truncate = {"response_processors": [{"truncate_hits": {"target_size": 10}}]}
    live.client.search_pipeline.put(id=live.name, body=truncate)
    live.client.indices.put_settings(index=live.first, body={"search.default_pipeline": live.name})
    assert len(live.client.search(index=live.name, size=40)["hits"]["hits"]) == 10
    live.backfill(*FIELDS)
    assert live.stored() == FIRST
    live.index(dict.fromkeys(range(40, 70), 0.5))
    assert live.sync(*FIELDS, "--erase")["erased"] == 0
    assert live.stored() == FIRST | {str(name): 0.5 for name in range(40, 70)}
    live.verify(*FIELDS)
    live.client.search_pipeline.delete(id=live.name)


@pytest.mark.parametrize("kept", [slice(3), slice(1, None)], ids=["cut short", "with holes"])
def test_pages_that_something_has_changed_are_not_taken_for_the_whole(live, kept):
    def cut(reply, _):
        reply["hits"]["hits"] = reply["hits"]["hits"][kept]
        return reply

    with replies_changed("search", cut):
        printed = live.backfill(*FIELDS, status=0 if kept.stop else 1)
    assert live.stored() == FIRST if kept.stop else "its pages held 38" in printed


def test_erasing_needs_proof_from_a_primary(live):
    def broken(reply, asked):
        assert asked["params"]["preference"] == "_primary"
        error = {"type": "no_shard_available_action_exception"}
        return {"docs": [{"_index": live.first, "error": error} for _ in reply["docs"]]}

    live.sync(*FIELDS)
    live.delete([1])
    with replies_changed("mget", broken):
        assert "could not say whether" in live.refusal("--erase")
    assert live.stored() == FIRST


def test_every_request_asks_for_primaries_in_a_way_that_weighted_routing_allows(live):
    def check(reply, asked):
        preferences.append(asked["params"].get("preference", ""))
        return reply

    preferences = []
    live.sync(*FIELDS)
    live.index({"new": 0.5})
    with replies_changed("search", check), replies_changed("search_shards", check):
        live.sync(*FIELDS)
    assert preferences[0] == "_primary"
    assert {re.sub(r"\d", "N", each) for each in preferences} <= {
        "",
        "_primary",
        "_shards:N|_primary",
    }


def test_a_primary_term_that_rises_under_the_same_allocation_is_noticed(live):
    """Closing and opening an index does that. The store has a value that the index has lost."""
    live.sync(*FIELDS)
    live.collection.upsert([record("5", 0.99)])
    live.client.indices.close(index=live.first)
    live.client.indices.open(index=live.first, wait_for_active_shards="all")
    live.index({"new": 0.5})
    with patch.object(changes, "OVERLAP", 2):
        live.sync(*FIELDS)
    assert live.stored() == FIRST | {"new": 0.5}
    assert live.generation().number == 1


@pytest.mark.parametrize("loss", ["its last writes", "everything"])
def test_a_node_of_a_redis_cluster_loses_data_while_another_keeps_the_position(live, loss):
    with contextlib.ExitStack() as closing:
        live.redis, _ = redis_cluster(closing)
        live.collection = closing.enter_context(Collection(live.redis, "c"))
        live.sync(*FIELDS)
        client, key = redis_of(live.collection), live.generation().shard_key(3)
        earlier = client.hgetall(key)
        changed = {name.decode(): 0.9 for name in earlier if name}
        live.index(changed)
        live.sync(*FIELDS)
        client.delete(key)
        if loss == "its last writes":
            client.hset(key, mapping=earlier)
        live.sync(*FIELDS)
        assert changed
        assert live.stored() == FIRST | changed


def test_a_bad_value_does_not_stop_a_follower_after_a_backfill(live):
    live.index({5: 7})
    fill(live.collection, (record(str(n), 0.5) for n in range(40)))
    for name in ("first", "second"):
        with following(live) as process:
            live.index({name: 0.5})
            wait_until(lambda: live.collection.get(name), "the write")  # noqa: B023
            process.terminate()
            assert process.wait(30) == 0


def test_a_steady_backlog_does_not_put_off_erasing(live):
    live.sync(*FIELDS)
    live.delete([1])
    with follower_here(live) as own, patch.object(follower, "_SECONDS_PER_SHARD", 0):
        schedule = Schedule(own, lambda text: None, erase=True, check=False)
        for turn in range(5):
            live.index({2: turn / 10})
            assert schedule.turn() == 0, "it has a backlog"
    assert "1" not in live.stored()


def test_an_idle_follower_reads_under_a_kilobyte_a_shard(live):
    with RedisServer() as redis, Collection(redis.url, "c") as live.collection:
        live.redis = redis.url
        live.sync(*FIELDS)
        helpers.bulk(
            live.client, ({"_id": n % 40, "p": 0.5} for n in range(20_000)), index=live.first
        )
        live.client.indices.refresh(index=live.first)
        with follower_here(live) as own:
            schedule = Schedule(own, lambda text: None, erase=True)
            schedule.turn()
            sent = [redis.command("INFO")["total_net_output_bytes"] for _ in range(2)]
            for _ in range(10):
                schedule.turn()
            total = redis.command("INFO")["total_net_output_bytes"] - sent[1] - (sent[1] - sent[0])
    assert 0 < total / 10 < 1000


def test_only_the_holder_of_the_lease_follows_and_one_that_lost_it_cannot_write(live):
    with follower_here(live) as first, follower_here(live) as second:
        first.poll()
        with pytest.raises(LeaseHeld, match="is being followed by process"):
            second.poll()
        with patch.object(once, "LEASE_SECONDS", -1):
            assert "is being followed" in live.refusal(*FIELDS)

        def stall(reply, asked):
            """The first has read a version, and loses its lease before it can store it."""
            if asked["body"].get("sort") == "_seq_no" and not stalled.is_set():
                stalled.set()
                redis_of(live.collection).delete(first.writer.lease.key)
                live.index({3: 0.8})
                second.poll()
            return reply

        stalled = threading.Event()
        live.index({3: 0.7})
        with replies_changed("search", stall), pytest.raises(Fenced):
            first.poll()
    assert live.stored()["3"] == 0.8


def test_a_new_load_keeps_the_attributes_that_it_has_no_source_for(live):
    groups = {"gender": ["woman", "man"], "race": ["a", "b"]}
    fill(live.collection, [record("1", 0.5) | {"race": {"a": 0.25, "b": 0.75}}], groups)
    live.sync(*FIELDS)
    assert live.collection.get("1") == {
        "gender": {"woman": 0.01, "man": 0.99},
        "race": {"a": 0.25, "b": 0.75},
    }


def test_positions_that_release_161d14d_stored_are_carried_on_from(live):
    documents = json.loads((THIRD / "expected.json").read_text())["documents"]
    live.delete(range(40))
    put(live, documents | {"d3": {"p": 0.33}})
    with RedisServer() as redis, Collection(redis.url, "released") as live.collection:
        live.redis = redis.url
        restore(redis, THIRD)
        assert live.sync(*FIELDS) == {"loaded": 1, "rejected": 0}
        live.index({"d4": 0.44})
        assert live.sync(*FIELDS) == {"loaded": 1, "rejected": 0}
        expected = {name: source["p"] for name, source in documents.items()}
        assert live.stored() == expected | {"d3": 0.33, "d4": 0.44}
        assert live.generation().number == 1
