"""What the audit and the experiment report say of a log, against counts that are made here."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from noisyrank import Policy, metrics
from noisyrank_analysis._audit import LogSample, audit_log, audit_report
from noisyrank_analysis._experiments.fairness import EXPECTED, Fairness
from noisyrank_analysis._samples import TrueLabels
from noisyrank_connectors import MemoryStore
from noisyrank_connectors._log import Attributes, Logged
from tests.analysis.test_audit import ATTENTION, NOW, Reader

GROUPS = {"g": ["woman", "man"], "age": ["young", "old"]}
SEEN = ATTENTION / ATTENTION.sum()
WOMEN, YOUNG = np.random.default_rng(0).random((2, 400)).round(2)
WOMEN.sort()


def store_of(women=WOMEN):
    store = MemoryStore()
    records = (
        {"id": str(n), "g": {"woman": w, "man": 1 - w}, "age": {"young": y, "old": 1 - y}}
        for n, (w, y) in enumerate(zip(women.tolist(), YOUNG.tolist(), strict=True))
    )
    store.load("people", records)
    return store


def logged(ids, policy, name="main", text=None, **more):
    settings = policy.model_dump_json(exclude_none=True)
    served = {"collection": "people", "policy": name, "policy_id": name, "settings": settings}
    ours = Attributes("1", **served, **more)
    return Logged(str(list(ids)), NOW, ours, list(map(str, ids)), user_query=text)


def audited(records, policy, labels=None, frequent=()):
    reader = Reader(records)
    reader.frequent = lambda wanted, count: list(frequent)
    sample = LogSample(reader, "people", policy, "main")
    return audit_log(sample, store_of(), labels, lambda done: None)


def pages(count, among, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([rng.choice(among, 10, replace=False) for _ in range(count)])


def test_each_page_counts_for_the_traffic_that_it_stands_for():
    policy = Policy(targets={"g": GROUPS["g"]})
    early, late = pages(100, range(200, 400)), pages(10, range(200))
    records = []
    for shown, rate, outcome, ndcg in ((early, 1, "reranked", 0.9), (late, 0.05, "relaxed", 1)):
        more = {"sample_rate": rate, "outcome": outcome, "ndcg": ndcg}
        records += [logged(ids, policy, window_keys=[*map(str, ids)], **more) for ids in shown]
    result, _ = audited(records, policy)
    traffic = WOMEN[np.vstack([early, *[late] * 20])]
    women = result.after["g:woman"]
    assert women.exposure.mean == pytest.approx((traffic @ SEEN).mean(), abs=1e-4)
    assert women.first.mean == pytest.approx(traffic[:, 0].mean(), abs=1e-4)
    first_page = result.share_by_page["after"]["1–10"]["g:woman"]
    assert first_page == pytest.approx(traffic.mean(), abs=1e-3)
    assert (result.first_pages, result.estimated_traffic) == (110, 300)
    assert result.ndcg == pytest.approx(1 - 0.1 / 3)
    assert result.outcome_shares["relaxed"] == pytest.approx(2 / 3)
    backwards, _ = audited(records[::-1], policy)
    assert asdict(backwards.after["g:woman"].exposure) == pytest.approx(asdict(women.exposure))


def test_the_totals_are_of_every_policy_that_has_the_groups():
    policies = {
        "main": Policy(targets={"g": {"woman": 0.5, "man": 0.5}}),
        "nurses": Policy(targets={"age": GROUPS["age"], "g": {"man": 0.1, "woman": 0.9}}),
        "ages": Policy(targets={"age": GROUPS["age"]}),
    }
    shown = dict(zip(policies, np.split(pages(30, range(400)), [3, 20]), strict=True))
    records = [logged(ids, policies[name], name) for name in policies for ids in shown[name]]
    result, cards = audited(records, policies["main"])
    site = WOMEN[np.vstack([shown["main"], shown["nurses"]])] @ SEEN
    assert result.after["g:woman"].exposure.mean == pytest.approx(site.mean(), abs=1e-4)
    assert result.targets["g:woman"] == pytest.approx((3 * 0.5 + 17 * 0.9) / 20)
    assert result.left_out == {"served by ages with other groups": 10}
    assert "the policies main, nurses" in audit_report(result, cards).sections[0].text


def test_both_reports_have_the_intersections():
    policy, shown = Policy(targets=GROUPS, intersections=[("g", "age")]), pages(20, range(400))
    name, records = "g:woman & age:young", [logged(ids, policy) for ids in shown]
    expected = (WOMEN * YOUNG)[shown] @ SEEN
    result, _ = audited(records, policy)
    assert result.after[name].exposure.mean == pytest.approx(expected.mean(), abs=1e-4)
    assert result.targets[name] == pytest.approx(WOMEN.mean() * YOUNG.mean(), abs=1e-4)
    fairness = Fairness(policy, store_of(), None, shadow=False)
    values = fairness.of([[record] for record in records], np.zeros(20, dtype=int))
    assert values[f"exposure {name}, {EXPECTED}"] == pytest.approx(expected, abs=1e-4)
    assert fairness.targets == pytest.approx(result.targets)


def test_an_experiment_judges_each_page_by_its_own_targets():
    policy = Policy(targets={"g": GROUPS["g"]}, shares="candidates")
    women = (np.arange(400) >= 200).astype(float)
    windows = np.arange(190, 210), np.arange(300, 320), np.arange(196, 216)
    records = [logged(ids[:10], policy, window_keys=[*map(str, ids)]) for ids in windows]
    control = Logged("c", NOW, Attributes("1", collection="people"), [*map(str, range(10))])
    fairness = Fairness(policy, store_of(women), None, shadow=False)
    values = fairness.of([[record] for record in [*records, control]], np.array([1, 1, 1, 0]))
    members = np.c_[women, 1 - women]
    own = [metrics.closeness(members[ids[:10]], members[ids].mean(axis=0)) for ids in windows]
    assert values[f"closeness, {EXPECTED}"][:3] == pytest.approx(own)
    assert values["lists"].tolist() == [1, 1, 1, 0], "the control's window is not known"


def test_no_query_gives_away_one_persons_probability():
    policy = Policy(targets={"g": GROUPS["g"]})
    records = [logged([77], policy, text="one name"), logged([77] * 10, policy, text="one person")]
    records += [logged(range(77, 387, 31), policy, text="led by them")]
    result, _ = audited(records * 3, policy, frequent=[record.user_query for record in records])
    assert list(result.by_query) == ["led by them"]
    figures = json.dumps(asdict(result.by_query["led by them"]))
    assert 'first"' not in figures
    shown = result.by_query["led by them"].after["g:woman"]["exposure"].mean
    assert shown == pytest.approx(SEEN @ WOMEN[77:387:31], abs=1e-4)


def test_labels_correct_the_audits_target_if_it_came_from_p():
    is_woman = np.random.default_rng(1).random(400) < np.sqrt(WOMEN)
    values = np.vstack([np.c_[is_woman, ~is_woman], [0, 0]]).astype(float)
    labels = TrueLabels({str(n): n for n in range(400)}, values)
    assert is_woman.mean() > WOMEN.mean() + 0.1
    for given, truth in ((GROUPS["g"], is_woman.mean()), ({"woman": 0.3, "man": 0.7}, 0.3)):
        policy = Policy(targets={"g": given})
        result, _ = audited([logged(ids, policy) for ids in pages(5, range(400))], policy, labels)
        assert result.targets["g:woman"] == pytest.approx(truth, abs=0.01)
