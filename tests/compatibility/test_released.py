"""What was stored still opens. The files in `released/` were written by those releases."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import redis

from dev.redis_server import RedisServer
from noisyrank_connectors import Collection
from noisyrank_connectors._config.settings import load_config
from noisyrank_connectors._evidence.calibrators import Calibrated
from tests.conftest import documents_of, fill, record, redis_of

RELEASED = Path(__file__).parent / "released"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())
SECOND = RELEASED / "e219ddf"
"""What the second release added. Its Redis contents and its log have the first one's formats."""
THIRD = RELEASED / "161d14d"
"""The third added the follower's positions, and the sampled log."""
FOURTH = RELEASED / "dd8dded"
"""The fourth added people's own answers and erasures, sources, and policies in the log."""
NEW_DEFAULTS = {
    "shares": "collection",
    "descending_scores": True,
    "tie_breakers": True,
    "widen_knn": True,
}


def restore(server, release=RELEASED):
    with redis.Redis(port=server.port, protocol=2) as client:
        for line in (release / "redis.jsonl").read_text().splitlines():
            client.execute_command(*(word.encode("latin-1") for word in json.loads(line)))


def test_redis_contents_open_whole_and_can_be_worked_on():
    with RedisServer() as server, Collection(server.url, "released") as collection:
        restore(server)
        assert sorted(collection.export(), key=lambda record: record["id"]) == EXPECTED["export"]
        entries = collection.info()
        assert [[e.generation.number, e.state, e.documents] for e in entries] == EXPECTED["info"]
        assert collection.rollback().number == 1
        assert collection.get("d0") == {"gender": {"woman": 0.1, "man": 0.9}}
        assert collection.commit(entries[-1].generation, force=True) == 2
        assert collection.delete(["d0"]) == 2


def holds(now, then):
    if isinstance(then, float):
        return now == pytest.approx(then, abs=1e-6)
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    if not isinstance(then, dict):
        return now == then
    return all(holds(now[key], value) for key, value in then.items())


def means_what_it_did(path, then):
    """What a file leaves unsaid gets today's defaults."""
    written, config = tomllib.loads(path.read_text()), load_config(path)
    policies = {
        name: settings | {key: now for key, now in NEW_DEFAULTS.items() if key not in given}
        for name, settings in then["policies"].items()
        for given in [written["policies"][name]]
    }
    return holds(config.model_dump(mode="json"), then | {"policies": policies})


def test_configurations_mean_what_they_did_and_units_stay_in_their_arms():
    assert means_what_it_did(RELEASED / "full.toml", EXPECTED["config"])
    config = load_config(RELEASED / "full.toml")
    trial = config.experiments["trial"]
    assert {unit: trial.assign("trial", unit) for unit in EXPECTED["arms"]} == EXPECTED["arms"]
    assert load_config(RELEASED / "init.toml").policy("equal").method == "noise_resilient"


@pytest.mark.parametrize("method", ["isotonic", "binning"])
def test_calibrators_give_the_same_values(method):
    calibrator = Calibrated.read(RELEASED / f"{method}.json").calibrator
    scores, probabilities = EXPECTED[method].values()
    np.testing.assert_allclose(calibrator.apply(scores), probabilities, rtol=1e-12)


def test_the_second_releases_files_mean_what_they_did():
    expected = json.loads((SECOND / "expected.json").read_text())
    assert means_what_it_did(SECOND / "full.toml", expected["config"])
    calibrator = Calibrated.read(SECOND / "multinomial.json").calibrator
    scores, covariates, probabilities = expected["multinomial"].values()
    np.testing.assert_allclose(calibrator.apply(scores, covariates), probabilities, rtol=1e-12)


def test_the_third_releases_configuration_and_store_mean_what_they_did():
    expected = json.loads((THIRD / "expected.json").read_text())
    assert means_what_it_did(THIRD / "full.toml", expected["config"])
    with RedisServer() as server, Collection(server.url, "released") as collection:
        restore(server, THIRD)
        stored = {each["id"]: each["gender"]["woman"] for each in collection.export()}
    assert stored == {name: source["p"] for name, source in expected["documents"].items()}


def test_the_fourth_releases_configuration_and_calibrator_mean_what_they_did():
    expected = json.loads((FOURTH / "expected.json").read_text())
    assert means_what_it_did(FOURTH / "full.toml", expected["config"])
    calibrated = Calibrated.read(FOURTH / "calibrator.json")
    scores, probabilities, shares = expected["calibrator"].values()
    np.testing.assert_allclose(calibrated.calibrator.apply(scores), probabilities, rtol=1e-12)
    assert list(calibrated.shares) == shares


def test_the_fourth_releases_store_opens_whole_and_its_answers_outlast_a_load():
    expected = json.loads((FOURTH / "expected.json").read_text())
    with RedisServer() as server, Collection(server.url, "released") as collection:
        restore(server, FOURTH)
        # That release's export left out those who had opted out of everything.
        known = (each for each in documents_of(collection) if "gender" in each)
        assert sorted(known, key=lambda each: each["id"]) == expected["export"]
        answered = {name: collection.get(name) for name in expected["people"]}
        fill(collection, (record(name, 0.5) for name in expected["documents"]))
        assert {name: collection.get(name) for name in answered} == answered
        assert collection.get("d0") == {"gender": {"woman": 0.5, "man": 0.5}}


def test_only_the_newest_formats_are_written():
    with RedisServer() as server, Collection(server.url, "released") as collection:
        restore(server)
        for change in (collection.rollback, lambda: fill(collection, [record("a", 1)], force=True)):
            change()
            assert json.loads(redis_of(collection).get("noisyrank:{released}:live"))["format"] == 3
    for path in (RELEASED / "isotonic.json", SECOND / "multinomial.json"):
        assert json.loads(Calibrated.read(path).dump())["version"] == 3
