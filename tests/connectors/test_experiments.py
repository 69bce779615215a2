"""Assignment, the log's buffer, and sums by unit."""

import contextlib
import hashlib
import json
import threading
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from dev.processes import wait_until
from noisyrank import PolicyError
from noisyrank_analysis._experiments import units as units_module
from noisyrank_analysis._experiments.events import Action, FileEvents
from noisyrank_connectors._config.assignment import Experiment
from noisyrank_connectors._config.settings import LogSettings, parse_config
from noisyrank_connectors._log.records import Event
from noisyrank_connectors._log.writer import Log
from noisyrank_connectors._tables.options import ReadOptions

UNITS = [f"user-{number}" for number in range(20_000)]
ARMS = {"control": {"weight": 3}, "treatment": {"policy": "p"}}


def assigned(name="e", **settings):
    experiment = Experiment(**{"salt": "s", "arms": ARMS} | settings)
    return [experiment.assign(name, unit) for unit in UNITS]


def test_units_follow_the_traffic_share_and_the_weights():
    counts = Counter(assigned(traffic=0.4))
    seen = [counts[arm] for arm in (None, "control", "treatment")]
    assert stats.chisquare(seen, np.array([0.6, 0.3, 0.1]) * len(UNITS)).pvalue > 0.01


def test_raising_the_share_or_reordering_the_arms_moves_nobody():
    everyone = assigned(arms=dict(reversed(ARMS.items())))
    assert all(
        arm in (None, later) for arm, later in zip(assigned(traffic=0.1), everyone, strict=True)
    )


@pytest.mark.parametrize("other", [{"name": "f"}, {"salt": "t"}])
def test_experiments_are_independent(other):
    table = stats.contingency.crosstab(assigned(), assigned(**other)).count
    assert stats.chi2_contingency(table).pvalue > 0.01


def test_assignment_is_the_documented_hash():
    digests = (hashlib.sha256(f"e\0s\0{unit}".encode()).hexdigest() for unit in UNITS)
    assert assigned() == ["control" if d[12:24] < "c" else "treatment" for d in digests]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('e = {salt = "s", arms = {a = {}, b = {policy = "q"}}}', "experiments.e.arms.b.policy"),
        ('e = {salt = "s", arms = {a = {}}}', "two or more arms"),
        ('e = {salt = "s", arms = {a = {}, "b c" = {}}}', "letters, digits"),
        (
            "\n".join(f'{n} = {{salt = "s", arms = {{a = {{}}, b = {{}}}}}}' for n in "ef"),
            "both order c",
        ),
    ],
)
def test_a_bad_experiment_is_refused(text, cause):
    base = 'policies.p.targets.g = ["a", "b"]\ncollections.c = {indices = ["i"], policy = "p"}\n'
    with pytest.raises(PolicyError, match=cause):
        parse_config(f"{base}[experiments]\n{text}".encode(), "test")


class Flaky:
    """A transport that hangs until it is released, and then fails once in each way."""

    def __init__(self):
        self.release, self.written, self.faults = threading.Event(), {}, [429, None]

    def __call__(self, method, path, params, body, headers):
        assert self.release.wait(30)
        if path != "/_bulk":
            return {}
        lines = list(map(json.loads, body.splitlines()))
        if (status := self.faults.pop() if self.faults else 201) is None:
            raise ConnectionError
        for action, source in zip(lines[::2], lines[1::2], strict=True) if status == 201 else ():
            [target] = action.values()
            self.written[tuple(target.values())] = source
        return {"items": [{"create": {"status": status}}] * (len(lines) // 2)}


def test_the_buffer_is_bounded_and_every_record_is_written_or_counted():
    transport, dropped = Flaky(), []
    log = Log(LogSettings(buffer=600), transport, dropped.append)
    kept = [log.event(Event(f"q{number}")) for number in range(1000)]
    assert (sum(kept), sum(dropped)) == (600, 400)
    transport.release.set()
    wait_until(lambda: len(transport.written) > 500, "the retries")
    log.close()
    assert sorted(s["query_id"] for s in transport.written.values() if "query_id" in s) == sorted(
        f"q{number}" for number in range(600)
    )
    assert sum(source.get("lost", 0) for source in transport.written.values()) == 400


def test_sums_by_unit_agree_with_a_dictionary(monkeypatch):
    monkeypatch.setattr(units_module, "_LEAST_MERGE", 50)
    rng, units, sums = np.random.default_rng(0), units_module.Units(["a", "b"], ["x"]), Counter()
    for _ in range(40):
        names, values = rng.integers(300, size=30), rng.integers(1, 9, size=30)
        arms = np.where(names < 10, rng.integers(2, size=30), names % 2)
        units.add(list(map(str, names)), arms, {"x": values})
        for name, arm, value in zip(names, arms, values, strict=True):
            sums[name, arm] += value
    crossed = {name for name, arm in sums if (name, 1 - arm) in sums}
    expected = [total for (name, arm), total in sums.items() if arm and name not in crossed]
    assert (units.crossed, sorted(units.column("b", "x"))) == (len(crossed), sorted(expected))


def test_an_events_file_is_read_whatever_its_spelling(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text(
        "Clicks, week 9\nQuery ID,Action Name,Object ID\nq,CLICK,a\nq,addtocart,b\nq,hover,c\n"
    )
    with contextlib.closing(FileEvents(path, ["click", "AddToCart"], ReadOptions(), {})) as events:
        assert set(events.of(["q"])["q"]) == {
            Action("click", "a", None, None, 1),
            Action("AddToCart", "b", None, None, 1),
        }
        assert events.others() == {"hover": 1}
