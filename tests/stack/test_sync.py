"""`store sync`, against an index that changes."""

import json
import signal

import pytest

from dev.processes import wait_until
from dev.redis_server import RedisServer
from noisyrank_connectors import Collection
from noisyrank_connectors._opensearch import IndexReader
from noisyrank_connectors._store import Position, read_freshness
from noisyrank_connectors._sync import changes
from noisyrank_connectors._sync.shards import find_topology
from tests.conftest import fill, record, redis_of, run
from tests.stack.live import FIELDS, following


def test_it_loads_only_what_has_changed_and_renews_the_mean(live):
    assert live.sync(*FIELDS) == {"loaded": 40, "rejected": 0}
    assert live.sync(*FIELDS)["loaded"] == 0
    live.index({0: 1.0, 1: None} | {f"new {n}": 0.9 for n in range(60)})
    live.delete([2, 3])
    assert live.sync(*FIELDS, "--erase") == {"loaded": 62, "rejected": 0, "erased": 2}
    expected = {str(n): n / 100 for n in range(4, 40)} | {f"new {n}": 0.9 for n in range(60)}
    assert live.stored() == expected | {"0": 1.0, "1": None}
    [entry] = live.collection.info()
    assert entry.generation.mean[0] == pytest.approx((sum(expected.values()) + 1) / 97)


def test_it_follows_the_name_as_indices_come_and_go(live):
    live.sync(*FIELDS)
    second = live.create("2", shards=3, alias={"filter": {"range": {"p": {"gte": 0.5}}}})
    live.index({"in": 0.7, "filtered out": 0.2}, into=second)
    live.client.indices.delete(index=live.first)
    live.create("1", shards=1)
    live.index({"again": 0.3})
    live.sync(*FIELDS, "--erase", "--force")
    assert live.stored() == {"in": 0.7, "again": 0.3}


def test_after_a_backfill_of_older_data_the_index_is_read_again(live):
    live.sync(*FIELDS)
    fill(live.collection, (record(str(n), 0.99) for n in range(40)))
    assert live.sync(*FIELDS)["loaded"] == 40
    assert live.stored()["7"] == 0.07


@pytest.mark.parametrize("value", [55, 1.5, "most"])
def test_a_bad_document_is_named_and_holds_up_no_other(live, value):
    live.sync(*FIELDS)
    live.index({5: value, "good": 0.5, "other": 0.5})
    assert "document 5: p " in run(*live.command(*FIELDS), status=1)
    assert (live.stored()["5"], live.stored()["good"], live.stored()["other"]) == (0.05, 0.5, 0.5)
    assert "document 5: p " in live.refusal(*FIELDS), "it is named until it is mended"
    live.index({5: 0.5})
    assert live.sync(*FIELDS) == {"loaded": 1, "rejected": 0}


def test_a_write_that_becomes_searchable_after_a_later_one_is_not_missed(live):
    def read(hidden, position):
        class Late(changes.ShardChanges):
            def _search(self, query, body):
                hiding = {"bool": {"filter": query, "must_not": {"terms": {"_seq_no": hidden}}}}
                return super()._search(hiding, body)

        late = Late(reader, shard, ["p"])
        pages = list(late.after(position, late.recent(position)))
        return [hit["_seq_no"] for hits, _ in pages for hit in hits], pages[-1][1]

    reader = IndexReader(live.client, live.name)
    shard = find_topology(reader).shards[0]
    early, position = read([3], Position())
    assert early[:4] == [0, 1, 2, 4]
    late, position = read([], position)
    assert (late, position.gaps) == ([3], [])


def test_missing_lists_what_upsert_then_takes(live, tmp_path):
    fill(live.collection, (record(str(n), 0.5) for n in range(2, 40)))
    live.index({"=1+1": 0.5})
    path = tmp_path / "missing.csv"
    assert live.sync("--missing", path) == {"missing": 3}
    header, *rows = path.read_text().splitlines()
    assert (header, sorted(rows)) == ("id", ["'=1+1", "0", "1"])
    path.write_text("\n".join(["id,gender:woman,gender:man", *(f"{row},1,0" for row in rows)]))
    run("store", "upsert", path, "--redis", live.redis, "--collection", live.collection.name)
    assert live.sync("--missing", path, "--overwrite") == {"missing": 0}


def test_erase_reaches_kept_generations_and_spares_what_is_being_indexed(live):
    for _ in range(2):
        fill(live.collection, map(record, [*map(str, range(40)), "gone", "new"], [0.5] * 42))
    live.index({"new": 0.5}, refresh=False)
    assert live.sync("--erase") == {"erased": 1}
    assert [entry.documents for entry in live.collection.info()] == [41, 41]
    assert "new" in live.stored()


def test_erase_refuses_to_remove_over_half(live):
    live.sync(*FIELDS)
    live.delete(range(21))
    assert "lacks 21 of the 40" in run(*live.command("--erase"), status=1)
    assert len(live.stored()) == 40
    assert live.sync("--erase", "--force") == {"erased": 21}


@pytest.mark.parametrize("fault", ["closed", "unassigned"])
def test_erase_refuses_while_a_shard_cannot_answer(live, fault):
    live.sync(*FIELDS)
    live.delete([1])
    if fault == "closed":
        live.client.indices.close(index=live.create("2"))
    else:
        body = {"settings": {"routing.allocation.enable": "none"}, "aliases": {live.name: {}}}
        live.client.indices.create(index=f"{live.name}-2", body=body, wait_for_active_shards=0)
    assert "nothing was erased" in run(*live.command("--erase", "--force"), status=1)
    assert len(live.stored()) == 40


def test_a_follower_outlasts_a_kill_and_a_redis_that_comes_back_empty(live):
    def arrives(name):
        live.index({name: 0.5})
        wait_until(lambda: live.collection.get(name), f"{name} to arrive")

    with RedisServer() as redis, Collection(redis.url, "live") as live.collection:
        live.redis = redis.url
        with following(live):
            arrives("first")
        live.index({"while it was dead": 0.5})
        with following(live) as process:
            assert "while it was dead" in live.stored()
            redis.stop()
            assert "Waiting" in process.stdout.readline()
            redis.start()
            arrives("after the outage")
            assert len(live.stored()) == 43
            wait_until(
                lambda: read_freshness(redis_of(live.collection), "live").follower_lag, "lag"
            )
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0


def test_doctor_notices_new_documents_that_lack_p_and_p_that_never_varies(live, tmp_path):
    live.index(dict.fromkeys(range(400), 0.5))
    live.sync(*FIELDS)
    live.index({f"new {n}": 0.5 for n in range(80)})
    (config := tmp_path / "noisyrank.toml").write_text(f"""
        policies.p.targets.gender = ["woman", "man"]
        redis.url = "{live.redis}"
        opensearch.urls = ["{live.url}"]
        [collections.{live.collection.name}]
        indices = ["{live.name}"]
        policy = "p"
        id_field = "k"
    """)
    printed = run("doctor", "--config", config, "--json", status=1)
    found = {each["subject"].split(" of ")[0]: each for each in json.loads(printed)}
    assert found["new documents"]["status"] == "warning"
    assert "the same probabilities" in found["probabilities"]["detail"]
    assert "missing from every sample hit" in found["id_field"]["detail"]
    assert found["writes to " + live.collection.name]["status"] == "ok"


def test_the_probabilities_of_deleted_people_are_erased_and_their_answers_stay(live):
    live.sync(*FIELDS)
    confirming = (
        "store",
        "confirm",
        "-",
        "--redis",
        live.redis,
        "--collection",
        live.collection.name,
    )
    run(*confirming, input="id,gender\n2,prefer not to say\n")
    live.delete([1, 2])
    live.sync(*FIELDS, "--no-erase")
    assert "1" in live.stored()
    assert live.sync(*FIELDS)["erased"] == 2
    assert not {"1", "2"} & set(live.stored())
    live.index({1: 0.9, 2: 0.9})
    live.sync(*FIELDS)
    assert (live.stored()["1"], live.stored().get("2")) == (0.9, None)


def test_unrelated_indices_with_the_same_ids_are_refused(live):
    live.client.indices.delete(index=live.first)
    for job, chance in (("nurses", 0.9), ("engineers", 0.1)):
        live.index(dict.fromkeys(range(40), chance), into=live.create(job))
    assert "key_includes_index" in live.backfill(*FIELDS, status=1)
    assert "key_includes_index" in live.refusal(*FIELDS)
    assert not [each for each in live.collection.info() if each.state == "live"]
