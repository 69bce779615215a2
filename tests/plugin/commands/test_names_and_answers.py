"""Names, tables and answers, in the shapes that publishers and applicant systems give them."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dev.census_people import TABLES, Names, configuration
from dev.processes import ROOT
from dev.service import NOISYRANK
from noisyrank import InputError
from noisyrank_connectors import Sources, backfill
from noisyrank_connectors._store import Origin
from tests.conftest import documents_of, run

INPUTS = Path(__file__).parent / "inputs"
RACES, GENDERS = ["white", "black", "hispanic"], ["woman", "man"]
SURNAMES = f'{{ field = "last_name", table = "{INPUTS / "names/compound-table.csv"}" }}'
FIRST_NAMES = f'{{ field = "first_name", table = "{INPUTS / "names/initials-table.csv"}" }}'


@pytest.fixture
def site(collection, redis_url, tmp_path):
    class Site:
        config = tmp_path / "noisyrank.toml"

        def configure(self, attribute, groups, *lines):
            head = (
                f"policies.p.targets.{attribute} = {groups}\n"
                f'[collections.{collection.name}]\npolicy = "p"\n'
                f"[collections.{collection.name}.sources.{attribute}]\ngroups = {groups}"
            )
            self.config.write_text("\n".join([head, *lines]))

        def run(self, *words, by=run, **options):
            where = "--redis", redis_url, "--collection", collection.name
            return by(*words, *where, cwd=tmp_path, **options)

        def stored(self, group):
            return {
                each.pop("id"): next((own[group] for own in each.values() if group in own), None)
                for each in documents_of(collection)
            }

        def origins(self):
            documents = collection._writer.documents
            [found] = documents.scan(documents.live())
            return dict(zip(found.ids, found.origins[:, 0].tolist(), strict=True))

    return Site()


def test_an_initial_is_never_joined_to_a_name(site):
    site.configure("gender", GENDERS, f"lookups = [{FIRST_NAMES}]")
    site.run("backfill", INPUTS / "names/initials.csv")
    assert site.stored("woman") == {f"d{n}": 0.99 if n == 5 else 0.01 for n in range(1, 8)}


def test_a_name_matches_whole_then_in_parts_and_then_as_any_other(site, tmp_path):
    site.configure("race", RACES, f"lookups = [{SURNAMES}]")
    more = "d9,De La Cruz García\nd10,N/A\nd11,\nd12,de Zzyzx\n"
    (tmp_path / "p.csv").write_text((INPUTS / "names/compound.csv").read_text() + more)
    stderr = site.run("backfill", "p.csv", "--unmatched=u.csv", by=spawn_for_notes)
    found = site.stored("hispanic")
    assert min(found["d2"], found["d3"], found["d9"]) > 0.9
    assert found["d4"] == pytest.approx((2 * 0.02 + 0.93) / 3, abs=1e-4)
    assert [found[f"d{n}"] for n in (5, 6, 7, 10, 11, 12)] == [0.94, 0.02, 0.2, None, None, 0.2]
    ways = re.findall(r"(\d+) rows have a last_name that the lookup for race (.*)\.", stderr)
    assert ways == [
        ("4", "has whole"),
        ("4", "has in parts"),
        ("2", "counts among all other names"),
        ("1", "lacks"),
    ]
    assert "Zzyzx" in (tmp_path / "u.csv").read_text()


def spawn_for_notes(*words, **options):

    command = [*NOISYRANK, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stderr


WIDE, LONG = INPUTS / "names/counts-table.csv", INPUTS / "names/counts-long-table.csv"


@pytest.mark.parametrize(
    "rows",
    [
        "name;F;M\nAnna;9.900;100\nRobin;600;400\n",
        "name;sex;count\nAnna;F;9.900\nAnna;M;100\n",
    ],
    ids=["wide", "long"],
)
def test_a_point_in_counts_is_not_taken_for_decimals(site, tmp_path, rows):
    (tmp_path / "counts.csv").write_text(rows)
    lookup = 'field = "name", table = "counts.csv", columns = { woman = "F", man = "M" }'
    site.configure("gender", GENDERS, f"lookups = [{{ {lookup} }}]")
    said = site.run("backfill", "-", input="id,name\na,Anna\n", status=1)
    assert "line 2" in said
    assert "may mark thousands" in said
    site.run("backfill", "-", "--decimal", ",", input="id,name\na,Anna\n")
    assert site.stored("woman") == {"a": 0.99}


def test_a_long_tables_labels_may_end_in_a_point(site, tmp_path):
    (tmp_path / "counts.csv").write_text("name,sex,count\nAl,F.,3\nAl,M,1\nAl,X,4\nBo,F,1\n")
    lookup = 'field = "name", table = "counts.csv", columns = { woman = "F", man = "M" }'
    site.configure("gender", GENDERS, f"lookups = [{{ {lookup} }}]")
    site.run("backfill", "-", input="id,name\na,Al\n")
    assert site.stored("woman") == {"a": 0.75}


@pytest.mark.parametrize(
    "table",
    [
        f'table = "{WIDE}", columns = {{ woman = "female", man = "male" }}',
        f'table = "{LONG}", columns = {{ woman = "F", man = "M" }}',
        'table = "yob.txt", columns = { woman = "F", man = "M" }, header = ["name","sex","count"]',
    ],
    ids=["a column for each group", "a row for each group", "two years with no header"],
)
def test_counts_give_the_shares_and_the_base(site, collection, tmp_path, table):
    (tmp_path / "yob.txt").write_text(LONG.read_text().partition("\n")[2] * 2)
    site.configure("gender", GENDERS, f'lookups = [{{ field = "name", {table} }}]')
    site.run("backfill", "-", input="id,name\na,Robin\nb,Omar\n")
    assert site.stored("woman") == {"a": 0.6, "b": 0}
    [source] = Sources(site.config, collection.name)._columns.sources
    np.testing.assert_allclose(source.base, [10_500 / 16_000, 5_500 / 16_000])


@pytest.mark.parametrize(
    "flags",
    [
        [f"--lookup=name={WIDE}", "--column=gender:woman=female", "--column=gender:man=male"],
        [f"--lookup=name={LONG}", "--column=gender:woman=F", "--column=gender:man=M"],
        [f"--lookup=name={LONG}", "--groups=gender=woman,man", "--label-map=F=woman,M=man"],
    ],
)
def test_flags_read_counts_too(site, flags):
    site.run("backfill", "-", *flags, input="id,name\na,Robin\n")
    assert site.stored("woman") == {"a": 0.6}


def test_a_percent_sign_in_one_column_of_a_table(site):
    table = INPUTS / "names/one-percent-sign-table.csv"
    site.run("backfill", "-", f"--lookup=last_name={table}", input="id,last_name\na,Miller\n")
    assert site.stored("white") == {"a": 0.841}


def test_likelihoods_are_refused_until_they_are_named_and_then_follow_bayes_rule(site):
    table = f'field = "first_name", table = "{INPUTS / "names/likelihoods-table.csv"}"'
    people = "id,first_name,last_name\na,Alexander,Miller\nb,Alexander,\n"
    site.configure("race", RACES, f"lookups = [{{ {table} }}]")
    assert 'holds = "likelihoods"' in site.run("backfill", "-", input=people, status=1)
    site.configure("race", RACES, f'lookups = [{{ {table}, holds = "likelihoods" }}]')
    assert "needs a `base`" in site.run("backfill", "-", input=people, status=1)
    first = SURNAMES.replace("}", ", base = { white = 0.7, black = 0.1, hispanic = 0.2 } }")
    site.configure("race", RACES, f'lookups = [{first}, {{ {table}, holds = "likelihoods" }}]')
    site.run("backfill", "-", input=people)
    products = np.array([[0.87, 0.11, 0.02], [0.7, 0.1, 0.2]]) * [0.0012, 0.0005, 0.0011]
    expected = dict(zip("ab", products[:, 0] / products.sum(axis=1), strict=True))
    assert site.stored("white") == pytest.approx(expected, abs=1e-4)


def test_a_table_in_another_encoding(site, tmp_path):
    (tmp_path / "t.csv").write_bytes("name,g:a,g:b\nŁukasz,0.1,0.9\n".encode("cp1250"))
    site.configure("g", ["a", "b"], 'lookups = [{ field = "name", table = "t.csv" }]')
    printed = site.run("backfill", "-", input="id,name\nx,y\n", status=1)
    assert "t.csv, line 2: the text is not UTF-8" in printed
    site.config.write_text(site.config.read_text().replace(" }", ', encoding = "cp1250" }'))
    site.run("backfill", "-", input="id,name\nx,Łukasz\n")
    assert site.stored("a") == {"x": 0.1}


@pytest.fixture(params=["JSON Lines", "Parquet", "documents"])
def load_records(request, site, collection, redis_url, tmp_path):
    """The same records, from each kind of place. An index gives documents."""

    def load(records):
        if request.param == "documents":
            sources = Sources(site.config, collection.name)
            return backfill(records, redis=redis_url, collection=collection.name, sources=sources)
        if request.param == "Parquet":  # Its columns have one type each.
            is_listed = any(isinstance(each["race"], list) for each in records)
            for each in records:
                each["race"] = (
                    [each["race"]] if is_listed and isinstance(each["race"], str) else each["race"]
                )
            pq.write_table(pa.Table.from_pylist(records), tmp_path / "people")
        else:
            (tmp_path / "people").write_text("\n".join(map(json.dumps, records)))
        try:
            return site.run("backfill", "people")
        except AssertionError as error:
            raise InputError(str(error)) from None

    return load


def records_of(name):
    return [json.loads(line) for line in (INPUTS / "answers" / name).read_text().splitlines()]


@pytest.mark.parametrize("in_lists", [False, True])
def test_answers_that_are_objects(site, load_records, in_lists):
    records = records_of("objects.jsonl")
    for each in records if in_lists else ():
        each["race"] = each["race"] and [each["race"]]
    site.configure("race", RACES, 'declared = "race"', f"lookups = [{SURNAMES}]")
    with pytest.raises(InputError, match=r"race\.description"):
        load_records(records)
    site.configure("race", RACES, 'declared = "race.description"', f"lookups = [{SURNAMES}]")
    load_records(records)
    assert site.stored("black") == {"d1": 1, "d2": None, "d3": 0.11}


def test_answers_that_are_lists(site, load_records):
    site.configure("race", RACES, 'declared = "race"', f"lookups = [{SURNAMES}]")
    load_records(records_of("lists.jsonl"))
    assert site.stored("black") == {"d1": 1, "d2": None, "d3": None, "d4": 0.11, "d5": 1}


@pytest.mark.parametrize("command", [["backfill"], ["store", "confirm"]])
def test_refusals_as_applicant_systems_word_them(site, tmp_path, command):
    path, spelling = INPUTS / "answers/declines.csv", 'label_map.Female = "woman"'
    site.configure("gender", GENDERS, spelling, f"lookups = [{FIRST_NAMES}]")
    site.run(
        "backfill", "-", input="id,first_name\n" + "".join(f"d{n},Paul\n" for n in range(1, 8))
    )
    people = tmp_path / "people.csv"
    people.write_text(re.sub("Anna|Omar", "Paul", path.read_text()))
    site.configure("gender", GENDERS, spelling, 'declared = "gender"', f"lookups = [{FIRST_NAMES}]")
    assert "has 1 other labels: Non-binary (1)" in site.run(*command, people, status=1)
    site.run(*command, people, "--skip-other-labels", *(["--force"] * (command == ["backfill"])))
    assert site.stored("woman") == {"d1": 1, "d6": 0.01} | {f"d{n}": None for n in (2, 3, 4, 5, 7)}
    assert {site.origins()[f"d{n}"] for n in range(2, 6)} == {Origin.OPTED_OUT}


def test_somebody_whose_answer_is_rejected_is_not_guessed_about_later(site):
    site.configure("gender", GENDERS, 'declared = "gender"', f"lookups = [{FIRST_NAMES}]")
    people = "id,first_name,gender\na,Paul,Non-binary\nb,Paul,\n"
    site.run("backfill", "-", "--rejects=r.csv", input=people)
    site.run("backfill", "-", input="id,gender:woman,gender:man\na,0.5,0.5\nb,0.5,0.5\n")
    assert site.stored("woman") == {"a": None, "b": 0.5}


def test_one_error_lists_every_other_label_with_lines_that_settle_them(site):
    long = "Native Hawaiian or Other Pacific Islander (Not Hispanic or Latino)"
    answers = [
        'Says ""mixed""',
        *["white"] * 40_000,
        *[long] * 3,
        *(f"code {n}" for n in range(12)),
    ]
    people = "id,race\n" + "".join(f'{n},"{answer}"\n' for n, answer in enumerate(answers))
    site.configure("race", RACES, 'declared = "race"')
    printed = site.run("backfill", "-", input=people, status=1)
    assert all(part in printed for part in ("line 2:", "14 other labels", f"{long} (3)"))
    lines = [line for line in printed.splitlines() if line.startswith("  ")]
    for settling in ([line.replace("GROUP", "black") for line in lines[:-1]], lines[-1:]):
        site.configure("race", RACES, 'declared = "race"', *settling)
        site.run("backfill", "-", "--dry-run", input=people)


def test_the_manuals_recipe_on_the_layout_of_the_census_workbooks(collection, redis_url, tmp_path):
    """The counts are synthetic."""

    def save(name, key, groups, rows):
        book = openpyxl.Workbook()
        about = [
            "RANK",
            "FREQUENCY (COUNT)",
            "PROPORTION PER 100,000 POPULATION",
            "CUMULATIVE PROPORTION",
        ]
        for row in (["Frequently Occurring Names in the 2020 Census"], [], [key, *about, *groups]):
            book.active.append(row)
        for rank, (text, counts) in enumerate(rows.items(), 1):
            book.active.append(
                [text, None if " " in text else rank, sum(counts), 1.5, 3.25, *counts]
            )
        book.active.append([])
        book.active.append(["Source: a line of notes below the table."])
        book.save(tmp_path / f"Names2020_{name}.xlsx")

    alone = "WHITE", "BLACK OR AFRICAN AMERICAN", "AMERICAN INDIAN AND ALASKA NATIVE"
    alone += ("ASIAN AND NATIVE HAWAIIAN AND OTHER PACIFIC ISLANDER",)
    races = [f"NON-HISPANIC OR LATINO {name} ALONE" for name in alone]
    races += ["NON-HISPANIC OR LATINO TWO OR MORE RACES", "HISPANIC OR LATINO ORIGIN"]
    last = {"OAK": [700, 200, 10, 20, 30, 40], "ALL OTHER NAMES": [500, 100, 10, 200, 40, 150]}
    first = {"ROBIN": [600, 300, 5, 20, 25, 50], "ALL OTHER NAMES": [300, 300, 10, 200, 40, 150]}
    save("LastNames_RaceHispanic", "LAST NAME", races, last)
    save("FirstNames_RaceHispanic", "FIRST NAME", races, first)
    save("FirstNames_Sex", "FIRST NAME", ["MALE", "FEMALE"], {"ROBIN": [250, 750]})
    recipe = re.search("```toml\n(.*?)```", (ROOT / "docs/probabilities.md").read_text(), re.S)[1]
    (tmp_path / "noisyrank.toml").write_text(
        recipe.replace("ions.people", f"ions.{collection.name}")
    )
    (tmp_path / "people.csv").write_text(
        "id,first_name,last_name,self_reported_race,self_reported_gender,privacy.no_inference\n"
        "a,Robin B.,Oak,,,\nb,Robin,Oak,Two or More Races,Male,\nc,Robin,Oak,,,true\n"
    )
    run(
        "backfill",
        "people.csv",
        "--redis",
        redis_url,
        "--collection",
        collection.name,
        cwd=tmp_path,
    )
    product = np.array([700, 200, 40, 20, 40]) * [600, 300, 50, 20, 30] / [900, 600, 200, 220, 80]
    guessed, declared = collection.get("a"), collection.get("b")
    np.testing.assert_allclose(list(guessed["race"].values()), product / product.sum(), atol=1e-4)
    assert (guessed["gender"]["woman"], declared["gender"]["man"]) == (0.75, 1)
    assert (declared["race"]["other"], collection.get("c")) == (1, None)


def test_two_surnames_and_initials_cost_no_accuracy(site, collection, data_folder):
    rng, count = np.random.default_rng(3), 20_000
    groups = rng.choice(4, count, p=[0.6, 0.13, 0.2, 0.07])
    surnames, given = (Names(data_folder / name) for name in TABLES.values())
    last, second, first = (t.names[t.draw(groups, rng)] for t in (surnames, surnames, given))
    joined = np.char.add(np.char.add(last, rng.choice([" ", "-"], count)), second)
    initials = np.char.add(
        first, rng.choice([f" {c}{dot}" for c in "AEIJMNS" for dot in ("", ".")], count)
    )
    written = (
        np.where(rng.random(count) < 0.2, joined, last),
        np.where(rng.random(count) < 0.2, initials, first),
    )
    site.config.write_text(configuration(data_folder, collection.name))

    def log_loss(last, first):
        rows = map("{},{},{}\n".format, range(count), last, first)
        site.run("backfill", "-", input="id,last_name,first_name\n" + "".join(rows))
        found = {int(each["id"]): each["race"] for each in collection.export() if "race" in each}
        assert len(found) >= 0.98 * count
        return -np.mean([np.log(max(list(p.values())[groups[n]], 1e-5)) for n, p in found.items()])

    losses = log_loss(*written), log_loss(last, first)
    assert losses[0] <= 1.05 * losses[1]


def test_help_has_the_column_flags_in_a_section_of_their_own():
    options, flags = run("store", "sync", "--help").split("Column flags")
    assert ("--lookup" in flags, "--lookup" in options, "--redis" in options) == (True, False, True)
