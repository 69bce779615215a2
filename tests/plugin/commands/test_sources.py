"""A collection's configured sources: look-ups, self-reports, calibrators and populations."""

import csv
import json
import pickle

import numpy as np
import pytest

from dev.census_people import COLUMNS, TABLES, Names, configuration
from noisyrank import InputError
from noisyrank_connectors import Collection, Sources, backfill
from tests.conftest import documents_of, run

GROUPS = list(COLUMNS)
SMALL = """
policies.default.targets.race = ["a", "b"]
[collections.{name}]
indices = []
policy = "default"
opt_out = "no_inference"
[collections.{name}.sources.race]
groups = ["a", "b"]
declared = "said"
lookups = [{{ field = "surname", table = "tables/names.csv", count = "count" }}]
"""
TABLE = "surname,count,race:a,race:b\nOak,30,0.9,0.1\nElm,10,0.2,0.8\n"
PEOPLE = """id,surname,said,no_inference
guessed,Oak,,
declared,Oak,B,false
unknown,Yew,,
silent,Oak,Prefer not to say,
refuses,Oak,a,TRUE
"""


@pytest.fixture
def cli(collection, redis_url, tmp_path, monkeypatch):
    """Runs a command in a folder whose noisyrank.toml has sources for this test's collection."""

    def command(line, status=0):
        where = "--redis", redis_url, "--collection", collection.name
        return run(*line.split(), *where, status=status)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/names.csv").write_text(TABLE)
    (tmp_path / "people.csv").write_text(PEOPLE)
    (tmp_path / "noisyrank.toml").write_text(SMALL.format(name=collection.name))
    return command


def shares_of_a(collection):
    names = "guessed", "declared", "unknown", "silent", "refuses"
    return [(collection.get(name) or {}).get("race", {}).get("a") for name in names]


def stored(collection, count):
    found = {each["id"]: each.get("race") for each in documents_of(collection)}
    return np.array([list(found[str(at)].values()) for at in range(count)])


def write_people(data_folder, path, shares, rates, count, seed):
    rng = np.random.default_rng(seed)
    groups, tables = (
        rng.choice(4, count, p=shares),
        [Names(data_folder / t) for t in TABLES.values()],
    )
    rows = [table.draw(groups, rng) for table in tables]
    said = np.where(rng.random(count) < np.array(rates)[groups], np.array(GROUPS)[groups], "")
    names = (np.char.title(table.names[row]) for table, row in zip(tables, rows, strict=True))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            [["id", *TABLES, "said"], *zip(range(count), *names, said, strict=True)]
        )
    return groups, tables, rows


def test_each_origin_is_stored_and_counted(cli, collection):
    summary = json.loads(cli("backfill people.csv --json"))
    counts = {"declared": 1, "confirmed": 0, "inferred": 1, "unknown": 1, "opted_out": 2}
    assert summary["origins"] == {"race": counts}
    assert shares_of_a(collection) == [0.9, 0, None, None, None]
    [generation] = json.loads(cli("store info --json"))
    assert list(generation["made_by"]["files"].values()) == ["names.csv"]


def test_a_file_that_lacks_the_opt_out_is_refused_if_no_index_can_be_asked(cli, tmp_path):
    config = tmp_path / "noisyrank.toml"
    config.write_text(config.read_text().replace("indices = []", 'indices = ["people"]'))
    (tmp_path / "plain.csv").write_text("id,race:a,race:b\nx,0.5,0.5\n")
    cli("backfill people.csv")
    for line in ("backfill plain.csv", "store upsert plain.csv"):
        assert "by the field no_inference, which the input lacks" in cli(line, status=1)
    cli("store export --output all.csv")
    cli("backfill all.csv")


def test_neither_a_plain_load_nor_an_upsert_nor_a_rollback_undoes_an_answer(
    cli, collection, tmp_path
):
    rows = (f"{line.split(',')[0]},0.5,0.5\n" for line in PEOPLE.splitlines()[1:])
    (tmp_path / "plain.csv").write_text("id,race:a,race:b\n" + "".join(rows))
    cli("backfill plain.csv")
    cli("backfill people.csv")
    for line in ("store rollback", "backfill plain.csv", "store upsert plain.csv"):
        cli(line)
        assert shares_of_a(collection) == [0.5, 0, 0.5, None, None]


def test_a_load_that_has_lost_the_answers_is_refused(cli, collection, tmp_path):
    cli("backfill people.csv")
    config = tmp_path / "noisyrank.toml"
    (tmp_path / "people.csv").write_text(
        PEOPLE.replace("\n", ",\n").replace("e,\n", "e,blank\n", 1)
    )
    config.write_text(config.read_text().replace('declared = "said"', 'declared = "blank"'))
    assert "have declared race, where 1 had" in cli("backfill people.csv", status=1)
    config.write_text(config.read_text().replace('declared = "blank"', ""))
    cli("backfill people.csv")
    assert shares_of_a(collection) == [0.9, 0, None, None, None]


def test_confirmed_labels_outlast_loads_and_yield_to_the_persons_own_word(
    cli, collection, tmp_path
):
    cli("backfill people.csv")
    answers = "id,race\nguessed,b\ndeclared,a\nunknown,Prefer not to say\nrefuses,a\nsilent,\n"
    (tmp_path / "answers.csv").write_text(answers)
    printed = cli("store confirm answers.csv")
    assert "1 had opted out" in printed
    assert "1 have declared another group" in printed
    (tmp_path / "people.csv").write_text(PEOPLE.replace("Yew", "Oak"))
    for line in ("store info", "backfill people.csv", "store rollback"):
        cli(line)
        assert shares_of_a(collection) == [0, 0, None, None, None]
    (tmp_path / "withdrawn.csv").write_text("id,surname,said,no_inference\ndeclared,Elm,,\n")
    cli("store upsert withdrawn.csv")
    assert shares_of_a(collection)[1] == 1, "the label is in force again"


def test_a_bad_answer_stores_nothing(cli, collection, tmp_path):
    cli("backfill people.csv")
    (tmp_path / "answers.csv").write_text("id,race\nguessed,b\nunknown,c\n")
    assert "line 3: race is not one of a, b" in cli("store confirm answers.csv", status=1)
    assert shares_of_a(collection)[0] == 0.9


def test_a_refusal_counts_in_a_row_that_is_rejected(cli, collection, tmp_path):
    cli("backfill people.csv")
    (tmp_path / "people.csv").write_text(PEOPLE + "guessed,Oak,,yes\n")
    cli("backfill people.csv --rejects bad.csv --force")
    assert shares_of_a(collection)[0] is None


def test_flags_replace_the_evidence_but_not_the_answers(cli, collection, tmp_path):
    lines = PEOPLE.splitlines()
    (tmp_path / "own.csv").write_text(
        "\n".join([lines[0] + ",p", *(f"{x},0.25" for x in lines[1:])])
    )
    cli("backfill own.csv --column race:a=p")
    assert shares_of_a(collection) == [0.25, 0, 0.25, None, None]


def test_many_writers_load_through_the_same_sources(cli, collection, redis_url, tmp_path):
    records = list(csv.DictReader(PEOPLE.splitlines()))
    config = tmp_path / "noisyrank.toml"
    config.write_text(config.read_text() + "population = { a = 0.3, b = 0.7 }\n")
    sources = Sources(config, collection.name)
    with pytest.raises(InputError, match=r"sources\.fit"):
        collection.begin(sources.groups, sources=sources)
    generation = collection.begin(sources.groups, sources=sources.fit(records))
    handed = pickle.dumps(sources)
    (tmp_path / "tables/names.csv").unlink()
    for record in records:
        with Collection(redis_url, collection.name) as writer:
            writer.write(generation, [record], sources=pickle.loads(handed))
    collection.commit(generation)
    expected = [0.6, 0, None, None, None]  # With the one who declared b, the mean is 0.3.
    assert shares_of_a(collection) == expected
    assert backfill(records, redis=redis_url, collection=collection.name, sources=sources) == 5
    assert shares_of_a(collection) == expected


def test_label_lists_nobody_who_has_refused_or_answered(cli, tmp_path):
    cli("backfill people.csv")
    rows = (
        f"q,{line.split(',')[0]},{9 - n},0.5,0.5\n"
        for n, line in enumerate(PEOPLE.splitlines()[1:])
    )
    (tmp_path / "hits.csv").write_text("query,id,score,race:a,race:b\n" + "".join(rows))
    for flags in ("--improve", ""):
        cli(f"label hits.csv --output ask.csv --overwrite {flags}")
        listed = [line.split(",")[0] for line in (tmp_path / "ask.csv").read_text().splitlines()]
        assert sorted(listed[1:]) == ["guessed", "unknown"]


def test_improve_asks_by_exposure_times_doubt(tmp_path):
    chances = {"sure": 0.99, "second": 0.5, "known": 1, "fourth": 0.5, "unseen": 0.5}
    rows = (
        f"q,{name},{100 - 20 * n},{p},{1 - p:.2f}\n" for n, (name, p) in enumerate(chances.items())
    )
    (tmp_path / "hits.csv").write_text("query,id,score,g:a,g:b\n" + "".join(rows))
    flags = "--improve", "--top-n=4", "--method=unconstrained", "--output", tmp_path / "ask.csv"
    run("label", tmp_path / "hits.csv", *flags)
    listed = (tmp_path / "ask.csv").read_text().split()
    assert listed == ["id,priority_to_ask,g", "second,1,", "fourth,2,", "sure,3,"]


def test_two_census_tables_give_the_formulas_probabilities(cli, collection, data_folder, tmp_path):
    _, tables, rows = write_people(data_folder, tmp_path / "n.csv", [0.25] * 4, [0] * 4, 3000, 0)
    config = configuration(data_folder, collection.name, ['population = "table"'])
    (tmp_path / "noisyrank.toml").write_text(config)
    cli("backfill n.csv")
    last, first = (
        t.shares[r] / t.shares[r].sum(1, keepdims=True) for t, r in zip(tables, rows, strict=True)
    )
    base = tables[1].people.sum(axis=0) / tables[1].people.sum()
    product = np.maximum(last, 1e-4) * np.maximum(first, 1e-4) / base
    expected = product / product.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(stored(collection, 3000), expected, atol=3e-5)


@pytest.mark.parametrize(
    ("shares", "rates"),
    [
        ([0.68, 0.12, 0.14, 0.06], [0.05, 0.15, 0.15, 0.05]),
        ([0.2, 0.5, 0.1, 0.2], [0.15, 0.05, 0.05, 0.15]),
    ],
)
def test_self_reports_that_favour_some_groups_do_not_move_the_shares(
    cli, collection, data_folder, tmp_path, shares, rates
):
    groups, _, _ = write_people(data_folder, tmp_path / "n.csv", shares, rates, 20_000, 1)
    config, truth = tmp_path / "noisyrank.toml", np.bincount(groups) / len(groups)
    lines = ['declared = "said"', 'calibrator = "race.json"']
    config.write_text(configuration(data_folder, collection.name, [*lines, 'population = "table"']))
    report = json.loads(cli("calibrate n.csv --attribute race --output race.json --json"))
    assert "of the sample, but about" in report["warnings"][-1]
    cli("backfill n.csv")
    assert np.abs(stored(collection, 20_000).mean(axis=0) - truth).max() > 0.04
    for more in (lines, lines[:1]):
        config.write_text(configuration(data_folder, collection.name, more))
        assert json.loads(cli("backfill n.csv --json"))["warnings"] == []
        errors = np.abs(stored(collection, 20_000).mean(axis=0) - truth)
        assert errors.max() < 0.02


def test_calibrate_honours_sampling_weights(tmp_path):
    rows = ["0.4,a,9"] * 20 + ["0.4,b,1"] * 20 + ["0.9,a,1"] * 40 + ["0.1,b,1"] * 40
    (tmp_path / "s.csv").write_text("\n".join(["s,g,sampling_weight", *rows]))
    run("calibrate", tmp_path / "s.csv", "--score=g:a=s", "--output", tmp_path / "c.json")
    [curve] = json.loads((tmp_path / "c.json").read_text())["calibrator"]["curves"]
    assert dict(zip(curve["scores"], curve["values"], strict=True))[0.4] == pytest.approx(0.9)
