"""A person is not a document: what they say on one of theirs holds for all, past and future."""

import csv

import pytest
from opensearchpy import helpers

from noisyrank_connectors import People
from tests.conftest import documents_of, holders
from tests.stack.harness import DOORS, ids
from tests.stack.market import Market


@pytest.fixture(scope="module")
def market(stack):
    with Market(stack, 300, bias=0.8) as made:
        made.configure("sample = 1", collection='id_field = "key"')
        made.sync()
        yield made


@pytest.fixture
def person(market, request):
    return Person(market, f"{market.name}.{abs(hash(request.node.name))}")


class Person:
    def __init__(self, market, name):
        self.market, self.name = market, name
        self.write("a", p_woman=0.25)
        self.write("b", p_woman=0.75)
        market.sync()

    def write(self, suffix, **fields):
        name = f"{self.name}-{suffix}"
        body = {"key": name, "person": self.name, "title": "engineer", "merit": 9, **fields}
        self.market.stack.direct.index(index=self.market.name, id=name, body=body, refresh=True)

    def delete(self, *suffixes):
        for name in (f"{self.name}-{suffix}" for suffix in suffixes):
            self.market.stack.direct.delete(index=self.market.name, id=name)

    def synced(self):
        """Their probability of being a woman, which a new load must give too."""
        market = self.market
        market.sync()
        followed = market.collection.get(self.name)
        market.run("store", "verify", "--index", market.name, "--collection", market.name)
        market.run("backfill", "--from-index", market.name, "--collection", market.name)
        assert market.collection.get(self.name) == followed
        return followed and followed["gender"]["woman"]


def test_the_store_has_each_person_once_and_the_doctor_is_content(market):
    stored = {each["id"]: each["gender"]["woman"] for each in documents_of(market.collection)}
    assert stored == {each["person"]: each["p_woman"] for each in market.profiles.values()}
    said = market.run("doctor", status=1)  # Other collections of the stack are not loaded.
    own = [line for line in said.splitlines() if market.name in line]
    assert any("field person" in line for line in own)
    assert not any(line.startswith("problem") for line in own)


def test_a_guess_follows_the_documents_that_are_left(person):
    assert person.synced() == 0.25
    person.delete("a")
    assert person.synced() == 0.75
    person.delete("b")
    assert person.synced() is None


@pytest.mark.parametrize(
    ("said", "stored"),
    [({"private": True}, None), ({"gender": "prefer not to say"}, None), ({"gender": "woman"}, 1)],
)
@pytest.mark.one_line
def test_a_word_on_one_document_holds_for_all_and_outlasts_it(person, said, stored):
    person.write("b", p_woman=0.75, **said)
    person.write("a", p_woman=0.25, private=False)
    assert person.synced() == stored
    person.delete("a", "b")
    person.market.sync()
    later = {"gender": "man"} if stored is None else {}
    person.write("c", p_woman=0.5, private=False, **later)
    assert person.synced() == stored


@pytest.mark.one_line
def test_documents_that_disagree_get_no_guess_until_they_agree(person):
    person.write("a", p_woman=0.25, gender="man")
    person.write("b", p_woman=0.75, gender="woman")
    assert person.synced() is None
    person.write("a", p_woman=0.25, gender="woman")
    assert person.synced() == 1


@pytest.mark.one_line
def test_an_answer_can_be_confirmed_under_a_documents_id(person):
    given = f"id,gender\n{person.name}-b,woman\n"
    person.market.run("store", "confirm", "-", "--collection", person.market.name, input=given)
    assert person.synced() == 1


@pytest.mark.parametrize("suffix", ["", "-b"], ids=["by person", "by document"])
@pytest.mark.one_line
def test_erasure_reaches_every_document_in_the_store_and_the_log(market, person, suffix):
    person.write("gone", p_woman=0.5, merit=10)
    for door in DOORS:
        assert f"{person.name}-gone" in ids(market.search(door, body={"size": 50}))
        market.search(
            door, body={"sort": {"merit": "desc"}, "post_filter": {"ids": {"values": []}}}
        )
    click = {"event_attributes": {"object": {"object_id": f"{person.name}-gone"}}}
    assert person.name in str(market.records())
    market.stack.direct.index(index=f"{market.log}-events", body=click, refresh=True)
    person.delete("gone")
    people = People(market.stack.config)
    assert len(people.show(person.name + suffix)["log"]["searches"]) >= len(DOORS)

    answer = people.erase(person.name + suffix)
    assert (answer["unreached"], answer["unmatched"], answer["log"]["events"]) == ([], [], 1)
    person.write("new", p_woman=0.5)
    assert person.synced() is None
    for door in DOORS:
        market.search(door, body={"size": 50})
    assert person.name not in str(market.records())
    kept = holders(market.stack.redis_url, person.name)
    assert all("register" in key or key.endswith((":words", ":pins")) for key in kept)
    people.allow(person.name)
    assert person.synced() == 0.25
    person.delete("a", "b", "new")


@pytest.mark.one_line
def test_a_file_of_documents_gives_what_the_index_gives(market, tmp_path):
    rows = [
        ["id", "person", "p_woman", "gender", "private"],
        *([key, p["person"], p["p_woman"], "", ""] for key, p in market.profiles.items()),
        *(["x1", "x", 0.5, "", "no"], ["y1", "y", "", "", ""], ["nobodys", "", 0.5, "", ""]),
        *(["y2", "y", 0.5, "", ""], ["x2", "x", "bad", "", "yes"]),
    ]
    with (tmp_path / "profiles.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    market.run("backfill", tmp_path / "profiles.csv", "--collection", market.name, "--force")
    stored = {each["id"]: each.get("gender") for each in documents_of(market.collection)}
    assert (stored.pop("x"), stored.pop("y")["woman"]) == (None, 0.5)
    assert {name for name in stored if stored[name]} >= market.world.is_woman.keys()
    assert not stored.keys() & {"", "nobodys", *market.profiles}
    market.sync("--force")


@pytest.mark.one_line
def test_what_was_said_by_document_passes_to_the_person(stack):
    with Market(stack, 40, bias=0.8) as market:
        market.configure()
        by_person = stack.config.read_text()
        stack.config.write_text(by_person.replace('person_field = "person"', ""))
        market.sync()
        one_each = {profile["person"]: name for name, profile in market.profiles.items()}
        erased, refusing, answering = list(one_each)[:3]
        market.run("person", "erase", one_each[erased], "--no-log")
        given = f"id,gender\n{one_each[refusing]},declined\n{one_each[answering]},woman\n"
        market.run("store", "confirm", "-", "--collection", market.name, input=given)
        numbered = {"_id": "7", "person": "8", "p_woman": 0.5, "private": True}
        helpers.bulk(stack.direct, [numbered], index=market.name)
        market.sync()

        stack.config.write_text(by_person)
        flags = "--from-index", market.name, "--collection", market.name
        assert "not bare numbers" in market.run("backfill", *flags, status=1)
        stack.direct.delete(index=market.name, id="7", refresh=True)
        market.run("backfill", *flags)
        stored = [market.collection.get(name) for name in (erased, refusing, answering)]
        assert stored == [None, None, {"gender": {"woman": 1, "man": 0}}]
