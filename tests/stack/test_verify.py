"""`store verify` and the background check find what has changed behind a follower's back."""

from dev.processes import wait_until
from noisyrank_connectors._config import load_config
from noisyrank_connectors._doctor import examine
from noisyrank_plugin._service.freshness import FreshnessCollector
from tests.conftest import fill, record, redis_of
from tests.stack.live import FIELDS, FIRST, following


def spoil(live):
    client, key = redis_of(live.collection), live.generation().shard_key(0)
    client.hdel(key, "1")
    client.hset(key, mapping={"2": b"\0\0\x50\xc3", "3": b"short", "4": b"\xf0" * 4})
    client.hset(key, "extra", b"\0\0\x50\xc3")


def test_verify_counts_and_repairs(live):
    live.sync(*FIELDS)
    clean = {"documents": 40, "missing": 0, "different": 0, "extra": 0, "rejected": 0}
    assert live.verify(*FIELDS) == clean | {"repaired": False}
    spoil(live)
    wrong = clean | {"missing": 1, "different": 3, "extra": 1}
    assert live.verify(*FIELDS, status=1) == wrong | {"repaired": False}
    assert live.verify(*FIELDS, "--repair") == wrong | {"repaired": True}
    assert (live.stored(), live.generation().number) == (FIRST, 1)


def test_a_repair_of_many_documents_can_be_rolled_back(live):
    fill(live.collection, (record(name, 0.5) for name in FIRST))
    assert live.verify(*FIELDS, "--repair")["different"] == 40
    assert live.stored() == FIRST
    live.collection.rollback()
    assert live.stored() == dict.fromkeys(FIRST, 0.5)


def test_the_background_check_mends_what_was_changed_behind_its_back(live, tmp_path):
    live.sync(*FIELDS)
    spoil(live)
    with following(live, "--erase") as process:
        lines = iter(process.stdout.readline, "")
        assert "mended 4 " in next(line for line in lines if line.startswith("Checked"))
        wait_until(lambda: live.stored() == FIRST, "the extra one to go")
    (config := tmp_path / "noisyrank.toml").write_text(f"""
        policies.p.targets.gender = ["woman", "man"]
        redis.url = "{live.redis}"
        opensearch.urls = ["{live.url}"]
        collections.{live.collection.name} = {{ indices = ["{live.name}"], policy = "p" }}
    """)
    found = {f.subject.split(" of ")[0]: f for f in examine(load_config(config))}
    assert found["check"].status == "warning"
    assert "1 were missing, 3 different" in found["check"].detail
    gauges = {each.name: each.samples for each in FreshnessCollector(load_config(config)).collect()}
    counts = {s.labels["kind"]: s.value for s in gauges["noisyrank_check_documents"]}
    assert (counts["missing"], counts["different"]) == (1, 3)
