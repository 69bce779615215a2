"""With the register in OpenSearch, a person's word outlasts Redis."""

import contextlib
import itertools
import json
import uuid

import pytest
from opensearchpy import helpers

from dev.processes import free_port, wait_until
from dev.redis_server import RedisServer
from noisyrank_connectors import Collection, Sources, StoreError, backfill
from noisyrank_connectors._config import load_config
from noisyrank_connectors._log import Event, Log
from noisyrank_connectors._opensearch import register_index
from noisyrank_connectors._people import Requests
from noisyrank_connectors._store import ErasedPeople
from noisyrank_connectors._sync import follower
from noisyrank_connectors._sync.reload import reload
from tests.compatibility.test_released import FOURTH, restore
from tests.conftest import interrupted, record, run
from tests.stack.live import FIRST, following

CONFIG = """
policies.p.targets.gender = ["woman", "man"]
redis.url = "{redis}"
[opensearch]
urls = ["{opensearch}"]
register_index = "{name}-register"
[log]
queries_index = "{name}-queries"
events_index = "{name}-events"
[collections.{collection}]
indices = ["{name}"]
policy = "p"
opt_out = "{opt_out}"
"""
SOURCE = """
[collections.{collection}.sources.gender]
groups = ["woman", "man"]
columns.woman = "p"
declared = "said"
"""
PLAIN = "id,gender:woman,gender:man\n" + "".join(f"{name},0.5,0.5\n" for name in FIRST)
AS_SAID = {"1": "absent", "2": 1, "3": None, "4": None, "5": 0}


class Site:
    def __init__(self, live, redis, folder):
        self.live, self.redis, self.config = live, redis, folder / "noisyrank.toml"
        self.register = f"{live.name}-register"
        fields = {"no": {"type": "boolean"}, "said": {"type": "keyword"}}
        live.client.indices.put_mapping(index=live.first, body={"properties": fields})
        self.configure()

    def configure(self, source=SOURCE, **changes):
        live = self.live
        values = {"redis": live.redis, "opensearch": live.url, "name": live.name, "opt_out": "no"}
        values |= {"collection": live.collection.name} | changes
        self.config.write_text((CONFIG + source).format(**values))

    def run(self, line, **options):
        words = line.split()
        named = [] if words[0] in ("person", "doctor") else ["--collection", "released"]
        index = ["--index", self.live.name] if words[1:2] in (["sync"], ["verify"]) else []
        return run(*words, *named, *index, "--config", self.config, **options)

    def put(self, name, **fields):
        self.live.client.index(
            index=self.live.first, id=name, body={"p": 0.5, **fields}, refresh=True
        )

    def speak(self):
        """One person says each kind of thing."""
        self.put("4", no=True)
        self.put("5", said="man")
        self.run("store sync")
        assert f"kept in OpenSearch's index {self.register}" in self.run("person erase 1")
        answers = "id,gender\n2,woman\n3,prefer not to say\n"
        assert "kept in OpenSearch's index" in self.run("store confirm -", input=answers)

    def said(self):
        stored = self.live.stored()
        return {name: stored.get(name, "absent") for name in AS_SAID}

    def register_finding(self, status):
        findings = json.loads(self.run("doctor --json", status=status).splitlines()[0])
        return next(each["status"] for each in findings if each["subject"] == "register")


@pytest.fixture
def site(live, tmp_path):
    with RedisServer() as redis, Collection(redis.url, "released") as live.collection:
        live.redis = redis.url
        yield Site(live, redis, tmp_path)


def go_back_to_the_snapshot(site):
    site.redis.stop()
    site.redis.start()


@pytest.mark.parametrize("loss", ["a flush", "an older snapshot"])
def test_a_follower_restores_what_redis_loses(site, loss):
    site.run("store sync")
    site.redis.command("SAVE")
    site.speak()
    with following(site.live, "--config", str(site.config)):
        site.redis.command("FLUSHALL") if loss == "a flush" else go_back_to_the_snapshot(site)
        site.put("new")
        wait_until(lambda: is_stored(site, "new"), "the follower to carry on")
        assert site.said() == AS_SAID


def is_stored(site, name):
    try:
        return name in site.live.stored()
    except StoreError:
        return False


def test_verify_and_doctor_notice_an_older_snapshot(site):
    site.run("store sync")
    site.redis.command("SAVE")
    site.run("person erase 1")
    site.run("store verify")
    assert site.register_finding(status=1) == "ok"  # No pipeline is installed for this service.
    go_back_to_the_snapshot(site)
    assert site.register_finding(status=1) == "problem"
    assert "Redis had lost 1 of the erasures" in site.run("store verify", status=1)
    assert site.said()["1"] == "absent"
    site.run("store verify")


@pytest.mark.parametrize("way", ["a file", "Python", "many writers"])
def test_any_load_restores_it_even_when_the_documents_no_longer_say_it(site, way):
    site.speak()
    site.put("4")
    site.put("5")
    site.redis.command("FLUSHALL")
    records = [record(name, 0.5) for name in FIRST]
    if way == "a file":
        site.run("backfill -", input=PLAIN)
    elif way == "Python":
        backfill(records, redis=site.redis.url, collection="released", config=site.config)
    else:
        with Collection(site.redis.url, "released", config=site.config) as collection:
            generation = collection.begin({"gender": ["woman", "man"]})
            collection.write(generation, records)
            collection.commit(generation, expected=len(records))
    assert site.said() == AS_SAID


def test_no_wildcard_finds_it_and_it_is_made_again_from_redis(site):
    site.speak()
    client, pattern = site.live.client, f"{site.live.name}*"
    assert {hit["_index"] for hit in helpers.scan(client, index=pattern)} == {site.live.first}
    client.indices.delete(index=site.register)
    site.run("store sync")
    site.redis.command("FLUSHALL")
    site.run("store sync")
    assert site.said() == AS_SAID


@pytest.mark.parametrize("fault", ["closed", "down"])
def test_a_load_that_cannot_read_it_does_not_go_live(site, fault):
    site.speak()
    site.redis.command("FLUSHALL")
    site.configure(
        source="", **({"opensearch": f"http://127.0.0.1:{free_port()}"} if fault == "down" else {})
    )
    if fault == "closed":
        site.live.client.indices.close(index=site.register)
    assert "the register of what people" in site.run("backfill - --force", input=PLAIN, status=1)
    assert site.live.collection.info() == []


def test_an_erasure_that_cannot_reach_it_says_so_and_is_sent_later(site):
    site.speak()
    block = site.live.client.indices.put_settings
    block(index=site.register, body={"blocks.write": True})
    printed = site.run("person erase 6", status=1)
    assert "kept in Redis alone" in printed
    assert "6" not in site.live.stored()
    block(index=site.register, body={"blocks.write": None})
    site.run("store sync")
    site.redis.command("FLUSHALL")
    site.run("store sync")
    assert "6" not in site.live.stored()


def test_an_erasure_holds_at_whichever_step_redis_is_flushed(site):
    requests = Requests(load_config(site.config), with_log=False)
    index = register_index(load_config(site.config).opensearch)
    for step in itertools.count():
        name, answer = f"person-{step}", None
        with (
            interrupted(step, lambda: site.redis.command("FLUSHALL")) as happened,
            contextlib.suppress(StoreError),
        ):
            answer = requests.erase(name, unit=False)
        kept = {entry.key for entries, _ in index.after(-1) for entry in entries}
        assert answer is None or name in kept, step
        if not happened:
            break
    index.close()
    assert step > 10


def test_somebody_who_is_allowed_during_a_followers_load_is_stored(site, monkeypatch):
    def reload_and_allow(*arguments, **options):
        loaded = reload(*arguments, **options)
        site.redis.command("DEL", "noisyrank:{released}:lease")  # As a flush would have.
        Requests(load_config(site.config), with_log=False).allow("1", unit=False)
        return loaded

    Requests(load_config(site.config), with_log=False).erase("1", unit=False)
    monkeypatch.setattr(follower, "reload", reload_and_allow)
    site.run("store sync")
    site.run("store sync")
    assert site.live.stored()["1"] == pytest.approx(FIRST["1"], abs=1e-4)


def test_a_lifted_refusal_that_another_command_restores_is_followed_by_a_guess(site):
    site.run("store sync")
    site.run("store confirm -", input="id,gender\n3,prefer not to say\n")
    site.redis.command("SAVE")
    site.run("person allow 3")
    go_back_to_the_snapshot(site)
    site.run("store confirm -", input="id,gender\n2,woman\n")
    site.run("store sync")
    assert site.live.stored()["3"] == pytest.approx(FIRST["3"], abs=1e-4)


def test_only_allow_or_a_newer_answer_changes_an_entry(site):
    site.speak()
    site.redis.command("SAVE")
    site.live.delete(AS_SAID)
    site.run("store sync")
    assert set(site.said().values()) == {"absent"}
    for name in "1234":
        site.put(name)
    site.put("5", said="woman")
    site.run("store sync")
    assert site.said() == AS_SAID | {"5": 1}
    site.put("4", no=False)
    site.run("person allow 1 3")
    site.run("store confirm -", input="id,gender\n2,man\n")
    for change in (lambda site: None, go_back_to_the_snapshot):
        change(site)
        site.run("store sync")
        assert site.said() == {"1": 0.5, "2": 0, "3": 0.5, "4": 0.5, "5": 1}


@pytest.mark.parametrize("source", ["", SOURCE], ids=["no sources", "sources"])
def test_a_file_that_lacks_the_opt_out_gets_it_from_the_index(site, source):
    site.configure(source=source)
    site.put("4", no=True)
    site.put("5", said="prefer not to say")
    site.run("backfill -", input=PLAIN)
    assert (site.said()["4"], site.said()["5"]) == (None, None if source else 0.5)
    site.put("new", no=True)
    site.run("store upsert -", input="id,gender:woman,gender:man\nnew,0.5,0.5\n")
    assert site.live.collection.get("new") is None


@pytest.mark.parametrize("line", ["backfill -", "backfill --from-index {}", "store sync"])
def test_a_misspelt_opt_out_is_refused(site, line):
    site.configure(opt_out="on")
    site.put("4", no=True)
    printed = site.run(line.format(site.live.name), input=PLAIN, status=1)
    assert "no document has the field on" in printed
    assert not site.live.collection.info()
    assert "have no field on" in site.run("doctor", status=1)
    documents = [{"id": "4", "p": 0.5, "no": True}]
    sources = Sources(site.config, "released")
    with pytest.raises(StoreError, match="no document has the field on"):
        backfill(documents, redis=site.redis.url, collection="released", sources=sources)


def test_a_load_that_is_refused_leaves_the_register_as_it_was(site):
    site.speak()
    helpers.bulk(
        site.live.client,
        ({"_id": name, "p": 0.5, "consents": True} for name in FIRST),
        index=site.live.first,
        refresh=True,
    )
    site.configure(opt_out="consents")
    assert "--force" in site.run("store sync", status=1)
    site.configure(source="")
    site.run("backfill -", input=PLAIN)
    assert site.said() == AS_SAID
    assert site.live.stored()["6"] == 0.5


def test_what_release_dd8dded_stored_moves_in_by_itself(site):
    expected = json.loads((FOURTH / "expected.json").read_text())
    plain = "id,gender:woman,gender:man\n" + "".join(
        f"{n},0.5,0.5\n" for n in expected["documents"]
    )
    restore(site.redis, FOURTH)
    before = {name: site.live.collection.get(name) for name in expected["people"]}
    site.run("store export")
    site.redis.command("FLUSHALL")
    site.run("backfill -", input=plain)
    assert {name: site.live.collection.get(name) for name in before} == before
    assert json.loads(site.run("person show u7 --unit --json"))["erased"]


def test_the_log_leaves_erased_people_out_while_redis_has_lost_them(site):
    name, client = uuid.uuid4().hex, site.live.client
    site.run(f"person erase {name}")
    site.redis.command("FLUSHALL")
    config = load_config(site.config)
    index = register_index(config.opensearch)
    erased = ErasedPeople(site.redis.url, index)
    log = Log(config.log, client.transport.perform_request, on_close=index.close, erased=erased)
    log.event(Event("q", object_id=name))
    log.close()
    client.indices.refresh(index=config.log.events_index)
    [hit] = helpers.scan(client, index=config.log.events_index)
    assert name not in json.dumps(hit)


@pytest.mark.parametrize("partitioned", [False, True])
def test_a_document_with_its_own_routing_is_not_erased_before_its_refresh(live, partitioned):
    settings = {"number_of_shards": 5, "number_of_replicas": 0, "refresh_interval": -1}
    body = {"settings": settings, "aliases": {live.name: {}}}
    if partitioned:
        settings["routing_partition_size"] = 3
        body["mappings"] = {"_routing": {"required": True}}
    index = live.client.indices.create(index=f"{live.name}-2", body=body)["index"]
    routed = [f"routed {n}" for n in range(20)]
    records = [record(name, 0.5) for name in (*FIRST, *routed, "gone")]
    backfill(records, redis=live.redis, collection=live.collection.name)
    actions = ({"_id": name, "_routing": f"firm of {name}", "p": 0.5} for name in routed)
    helpers.bulk(live.client, actions, index=index)
    assert live.sync("--erase") == {"erased": 1}
    assert live.stored().keys() == {*FIRST, *routed}
