"""Whatever is loaded, upserted or rolled back, in any order, a person's word and refusal hold."""

import contextlib
import itertools
import json
import random

import numpy as np
import pytest

from dev.redis_server import RedisServer, redis_cluster
from noisyrank_connectors import Collection, StoreError, backfill
from noisyrank_connectors._config import config_or_defaults
from noisyrank_connectors._people import Requests
from noisyrank_connectors._store import Batch, Origin, Said, Saying, Schema, Writer
from tests.conftest import fill, holders, interrupted, record, run

SCHEMA = Schema.of({"g": "ab", "h": "xy"})
IDS = list("pqrstu")
SAID = {None: Said.BLANK, "a": 1, "b": 2, "no": Said.REFUSAL}


@pytest.fixture(scope="module")
def server():
    with RedisServer() as running:
        yield running


@pytest.fixture
def url(server):
    server.command("FLUSHALL")
    return server.url


def people(url):
    return Requests(config_or_defaults(None, redis=url), with_log=False)


def guesses(ids, declared=None):
    """With `declared`, the writer reads what people say of g."""
    values = np.tile([0.25, 0.75], (len(ids), 2))
    if declared is None:
        return Batch(ids, values, range(len(ids)))
    said = np.array([SAID[declared.get(name)] for name in ids], np.uint8)
    origins = np.full((len(ids), 2), Origin.INFERRED, np.uint8)
    origins[said != Said.BLANK, 0] = Origin.DECLARED
    return Batch(ids, values, range(len(ids)), origins, {"g": Saying(said, ("a", "b"))})


def load(writer, batch, shards=2):
    generation = writer.loads.begin(SCHEMA, shards=shards)
    writer.loads.insertion(generation, SCHEMA, batch)()
    writer.loads.commit(generation, force=True)


def shares(writer, generation=None):
    found = writer.documents.read(generation or writer.documents.live(), IDS)
    values = (None if np.isnan(value) else value for value in found.values[:, 0].tolist())
    return dict(zip(found.ids, values, strict=True))


class Site:
    """What the people have said so far, kept in dictionaries."""

    def __init__(self, url, writer, rng):
        self.people, self.writer, self.rng = people(url), writer, rng
        self.declared, self.confirmed, self.erased, self.open = {}, {}, set(), []

    def refuses(self, name):
        return name in self.erased or "no" in (self.declared.get(name), self.confirmed.get(name))

    def declare(self):
        name, said = self.rng.choice(IDS), self.rng.choice(list(SAID))
        self.writer.documents.upsert(SCHEMA, guesses([name], {name: said}))
        if name in self.erased or (said is None and self.declared.get(name) == "no"):
            return
        if said == "no" or self.confirmed.get(name) != "no":
            self.declared[name] = said
        if said == "no" and self.confirmed.get(name) != "no":
            self.confirmed[name] = None

    def guess(self):
        self.writer.documents.upsert(SCHEMA, guesses(self.rng.sample(IDS, 3)))

    def confirm(self):
        name, group = self.rng.choice(IDS), self.rng.choice("ab")
        assert self.writer.confirm({name: {"g": group}}).stored == (not self.refuses(name))
        if not self.refuses(name):
            self.confirmed[name] = group

    def refuse(self):
        name = self.rng.choice(IDS)
        self.writer.confirm({}, {name: ["g"]})
        self.confirmed[name] = "no"
        if self.declared.get(name) != "no":
            self.declared[name] = None

    def erase(self):
        name = self.rng.choice(IDS)
        self.people.erase(name, unit=False)
        self.erased.add(name)
        for said in (self.declared, self.confirmed):
            said[name] = "no" if said.get(name) == "no" else None

    def allow(self):
        name = self.rng.choice(IDS)
        assert self.people.allow(name, unit=False)["was_erased"] == (name in self.erased)
        self.erased.discard(name)
        for said in (self.declared, self.confirmed):
            said[name] = None if said.get(name) == "no" else said.get(name)

    def delete(self):
        self.writer.documents.delete([self.rng.choice(IDS)])

    def begin(self):
        """The load reads its rows now, and writes them later. It may read answers too."""
        generation = self.writer.loads.begin(SCHEMA, shards=2)
        declared = dict(self.declared) if self.rng.random() < 0.5 else None
        self.open.append((generation, guesses(IDS, declared)))

    def finish(self):
        if self.open:
            generation, batch = self.open.pop(self.rng.randrange(len(self.open)))
            with contextlib.suppress(StoreError):  # A later load has overtaken it.
                self.writer.loads.insertion(generation, SCHEMA, batch)()
                self.writer.loads.commit(generation, force=True)

    def roll_back(self):
        if kept := [e.generation.number for e in self.writer.loads.info() if e.state == "kept"]:
            self.writer.loads.rollback(self.rng.choice(kept))

    def check(self):
        for entry in self.writer.loads.info():
            for name, share in shares(self.writer, entry.generation).items():
                assert name not in self.erased
                if self.refuses(name):
                    assert share is None
                elif group := self.declared.get(name) or self.confirmed.get(name):
                    assert share == {"a": 1, "b": 0}[group]
                else:  # The guess of somebody who took an answer back comes with the next load.
                    assert share in (0.25, None)
        held = [entry for entry in self.writer.answers.register.copy.scan() if entry.answer]
        assert not any(self.refuses(entry.key) for entry in held)


def run_site(url, seed):
    with Writer.open(url, f"site-{seed}") as writer:
        site = Site(url, writer, random.Random(seed))
        load(writer, guesses(IDS))
        saying = site.declare, site.declare, site.confirm, site.refuse, site.erase, site.allow
        others = site.allow, site.guess, site.delete, site.begin, site.finish, site.roll_back
        for _ in range(50):
            site.rng.choice([*saying, *others])()
            site.check()


@pytest.mark.parametrize("seed", range(12))
def test_answers_hold_through_random_sequences(url, seed):
    run_site(url, seed)


@pytest.mark.slow
def test_they_hold_in_a_cluster():
    with contextlib.ExitStack() as closing:
        run_site(redis_cluster(closing)[0], 100)


WRITES = {
    "a follower's write": lambda writer: writer.documents.upsert(SCHEMA, guesses(IDS, {})),
    "a load": lambda writer: load(writer, guesses(IDS)),
    "a rollback": lambda writer: writer.loads.rollback(),
}
WORDS = {
    "a refusal": (lambda writer, url: writer.confirm({}, {"p": ["g"]}), None),
    "a confirmed group": (lambda writer, url: writer.confirm({"p": {"g": "a"}}), 1),
    "a declared group": (
        lambda writer, url: writer.documents.upsert(SCHEMA, guesses(["p"], {"p": "b"})),
        0,
    ),
    "an erasure": (lambda writer, url: people(url).erase("p", unit=False), "absent"),
}


@pytest.mark.slow
@pytest.mark.parametrize("first", ["write", "word"])
@pytest.mark.parametrize("word", WORDS)
@pytest.mark.parametrize("write", WRITES)
def test_a_word_holds_at_whichever_step_it_meets_a_write(server, url, write, word, first):
    say, expected = WORDS[word]
    if (write, word) == ("a follower's write", "a declared group"):
        expected = "withdrawn or not"  # The follower's blank is an answer too.
    for step in itertools.count(0, 2):
        server.command("FLUSHALL")
        with Writer.open(url, "c") as writer, Writer.open(url, "c") as other:
            for _ in range(2):
                load(writer, guesses(IDS), shards=1)
            tasks = [lambda: WRITES[write](writer), lambda: say(other, url)]
            outer, inner = tasks if first == "write" else tasks[::-1]
            with interrupted(step, inner) as happened, contextlib.suppress(StoreError):
                outer()
            if not happened:
                break
            load(writer, guesses(IDS)) if step % 4 else None
            found = {shares(writer, e.generation).get("p", "absent") for e in writer.loads.info()}
            assert found <= ({0, 0.25, None} if expected == "withdrawn or not" else {expected})
    assert step > 6


def test_a_writer_that_is_killed_leaves_its_word_for_the_next(server, url):
    def die():
        raise KeyboardInterrupt

    for step in itertools.count():
        server.command("FLUSHALL")
        with Writer.open(url, "c") as writer:
            load(writer, guesses(IDS), shards=1)
            with interrupted(step, die), contextlib.suppress(KeyboardInterrupt):
                writer.documents.upsert(SCHEMA, guesses(["p"], {"p": "no"}))
                break
            was_in_force = shares(writer)["p"] is None
            load(writer, guesses(IDS))
            assert (shares(writer)["p"] is None) == was_in_force


def test_a_node_that_loses_the_last_words_gets_them_again(server, url):
    with Writer.open(url, "c") as writer:
        load(writer, guesses(IDS), shards=1)
        keys = writer.documents.live().keys(0)[:3]
        earlier = [server.command("DUMP", key) for key in keys]
        writer.confirm({}, {"p": ["g"]})
        for key, dump in zip(keys, earlier, strict=True):
            server.command("RESTORE", key, 0, dump, "REPLACE")
        writer.documents.upsert(SCHEMA, guesses(["q"]))
        assert shares(writer)["p"] is None


@pytest.mark.parametrize("form", ["csv", "jsonl", "python"])
def test_an_export_carries_the_register_into_a_new_redis(server, url, tmp_path, form):
    def everything():
        with Writer.open(url, "c") as writer:
            entries = sorted(writer.answers.register.copy.scan(), key=str)
            found = writer.documents.read(writer.documents.live(), IDS)
            return entries, dict(zip(found.ids, found.origins[:, 0].tolist(), strict=True))

    where, path = ("--redis", url, "--collection", "c"), tmp_path / f"all.{form}"
    with Writer.open(url, "c") as writer:
        load(writer, guesses(IDS, {"p": "a", "q": "no"}))
        writer.confirm({"r": {"g": "b"}}, {"s": ["g"], "gone": ["h"]})
    assert "in Redis alone" in run("person", "erase", "t", "--no-log", "--redis", url)
    run("person", "erase", "=u", "--unit", "--no-log", "--redis", url)
    before = everything()
    assert set(before[1].values()) == {*Origin} - {Origin.UNKNOWN}
    if form == "python":
        with Collection(url, "c") as collection:
            records = list(collection.export())
        server.command("FLUSHALL")
        backfill(records, redis=url, collection="c")
    else:
        run("store", "export", *where, "--output", path)
        server.command("FLUSHALL")
        assert "Loaded 5 documents" in run("backfill", path, *where)
    assert everything() == before


def test_an_export_whose_register_is_damaged_is_refused(url):
    text = 'id,g:a,g:b,noisyrank_register\np,0.5,0.5,\nq,0.5,0.5,"{""version"": 1}"\n'
    printed = run("backfill", "-", "--redis", url, "--collection", "c", input=text, status=1)
    assert "line 3: noisyrank_register is not as" in printed


def test_an_answer_outlasts_its_document(url):
    with Collection(url, "c") as collection:
        fill(collection, [record(name, 0.5) for name in IDS])
        answers = "id,gender\np,woman\nq,prefer not to say\n"
        printed = run("store", "confirm", "-", "--redis", url, "--collection", "c", input=answers)
        assert "kept in Redis alone" in printed
        collection.delete(["p", "q"])
        assert collection.get("p") is None
        fill(collection, [record(name, 0.5) for name in IDS])
        assert (collection.get("p")["gender"]["woman"], collection.get("q")) == (1, None)


def test_many_people_are_erased_at_once_and_an_id_that_matched_nothing_is_named(server, url):
    with Collection(url, "c") as collection:
        fill(collection, [record(f"doc-{n}", 0.5) for n in range(1000)])
        collection.confirm({"doc-1": {"gender": "woman"}})
        listed = "id\n" + "".join(f"doc-{n}\n" for n in range(600)) + "dco-7\n"
        erase = "person", "erase", "--from-file", "-", "--no-log", "--redis", url
        answer = json.loads(run(*erase, "--json", input=listed))
        assert answer["collections"] == {"c": {"copies": 600, "confirmed": 1}}
        assert answer["unmatched"] == ["dco-7"]
        assert "Nothing matched doc-0, " in run(*erase, input=listed)
        assert holders(url, "woman") == {"noisyrank:{c}:live", "noisyrank:{c}:generations"}
        fill(collection, [record(f"doc-{n}", 0.5) for n in range(1000)])
        assert collection.info()[-1].documents == 400


def test_show_does_not_say_erased_above_probabilities(url, tmp_path):
    """The keys are `index/id`, which the configuration says only after the erasure."""
    config = tmp_path / "keyed.toml"
    config.write_text(
        'policies.p.targets.gender = ["woman", "man"]\n'
        'collections.c = { policy = "p", key_includes_index = true }\n'
    )
    with Collection(url, "c") as collection:
        fill(collection, [record("people/p", 0.75)])
    flags = "p", "--no-log", "--redis", url
    assert "may be somebody else's" in run("person", "erase", *flags, status=1)
    printed = run("person", "show", *flags, "--config", config)
    assert ("0.75" in printed, "has been erased" in printed) == (True, False)
    run("person", "erase", *flags, "--config", config)
    printed = run("person", "show", *flags, "--config", config)
    assert ("0.75" in printed, "has been erased" in printed) == (False, True)
