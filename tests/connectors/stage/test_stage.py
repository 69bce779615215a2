"""Faults that real servers will not produce on request."""

import asyncio
import multiprocessing
import threading
from concurrent.futures import Future
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from noisyrank import Policy, SolverError
from noisyrank_connectors import MemoryStore
from noisyrank_connectors._config.settings import Config, StageSettings
from noisyrank_connectors._stage.planning.plan import make_plan
from noisyrank_connectors._stage.ranking.cache import CachedRanking, RankingCache
from noisyrank_connectors._stage.ranking.decision import Job
from noisyrank_connectors._stage.ranking.window import Window, fingerprint
from noisyrank_connectors._stage.runtime import limiter
from noisyrank_connectors._stage.runtime.stage import Stage
from noisyrank_connectors._store.circuit_breaker import CircuitBreaker
from noisyrank_connectors._wire.controls import Caller
from noisyrank_connectors._wire.hits import Hit
from noisyrank_connectors._wire.search import SearchRequest
from tests.conftest import record

FAIR = [0, 4, 1, 5, 2, 3, 6, 7]


def staged(store=None, groups=("woman", "man"), by_index=False, **settings):
    if store is None:
        store = MemoryStore()
        store.load("c", [record(f"{'i/' * by_index}{n}", float(n >= 4)) for n in range(8)])
    config = Config(
        policies={"p": Policy(targets={"gender": groups}, top_n=4, max_relevance_loss=1)},
        collections={"c": {"indices": ["i"], "policy": "p", "key_includes_index": by_index}},
        stage={"deadline_ms": 5000} | settings,
    )
    return Stage(config, store)


def job(stage, scores=range(8, 0, -1)):
    hits = [Hit(str(n), float(s) if isinstance(s, int) else s, "i") for n, s in enumerate(scores)]
    return Job(make_plan(stage.config, SearchRequest(("i",), b""), Caller()), hits)


@pytest.mark.parametrize(
    "scores", [[None] * 8, [1, 5, 2, 9, 3, 3, 8, 0], ["NaN", *range(7, 0, -1)], [0] * 8]
)
def test_scores_that_cannot_serve_give_way_to_rank(scores):
    stage = staged()
    assert stage.decide([job(stage, scores)])[0].order == FAIR


def test_a_plan_may_bring_a_policy_that_is_not_in_the_configuration():
    stage = staged()
    usual = job(stage)
    assert stage.decide([usual])[0].order == FAIR
    plan = replace(usual.plan, policy=usual.plan.policy.replace(tolerance=2), policy_name="own")
    assert stage.decide([replace(usual, plan=plan)])[0].outcome.name == "already_fair"


def test_keys_can_include_the_index():
    stage = staged(by_index=True)
    assert stage.decide([job(stage)])[0].order == FAIR


def test_a_policy_that_the_store_does_not_fit_falls_back(caplog):
    stage = staged(groups=("female", "male"))
    assert stage.decide([job(stage)])[0].outcome.reason == "store_invalid"
    assert "the collection holds gender:woman, gender:man" in caplog.text


@pytest.mark.parametrize(
    ("error", "reason"), [(SolverError("no"), "solver_error"), (KeyError(0.4321), "internal_error")]
)
def test_a_failing_solver_falls_back_and_logs_no_probability(monkeypatch, caplog, error, reason):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(Window, "problem", fail)
    stage = staged()
    [decision] = stage.decide([job(stage)])
    assert (decision.outcome.reason, decision.picks(8)) == (reason, list(range(8)))
    assert reason in caplog.text
    assert "0.4321" not in caplog.text


def test_the_turns_of_a_window_are_solved_once_whoever_asks(monkeypatch):
    solved, solve = [], Window.problem

    def counted(window, *arguments):
        solved.append(window.keys)
        return solve(window, *arguments)

    def order(turn):
        plan = replace(usual.plan, policy=policy, turn=turn)
        return stage.decide([replace(usual, plan=plan)])[0].order

    usual = job(stage := staged(), np.linspace(8, 7.9, 8).tolist())
    policy = usual.plan.policy.replace(turns=6)
    monkeypatch.setattr(Window, "problem", counted)
    in_steps = [order(turn) for turn in (2, 0, 5, 3, 5)]
    assert len(solved) == 1
    stage = staged(cache_size=0)
    assert [order(turn) for turn in (2, 0, 5, 3, 5)] == in_steps


def test_stuck_work_times_out_and_then_sheds_load():
    class Stuck:
        release = threading.Event()

        def lookup(self, *_):
            self.release.wait(30)

    stage = staged(Stuck(), deadline_ms=200, max_pending=4)
    decisions = [
        *stage.decide([job(stage)]),
        *asyncio.run(stage.decide_async([job(stage)])),
        *stage.decide([job(stage)]),
    ]
    Stuck.release.set()
    assert [decision.outcome.reason for decision in decisions] == [
        "timeout",
        "timeout",
        "overloaded",
    ]


def test_in_a_crowd_only_one_search_is_widened_for_the_last_place(monkeypatch):
    clock = SimpleNamespace(now=1.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(limiter, "time", clock)
    gate = limiter.Limiter(StageSettings(deadline_ms=250)).lane("p")
    gate.typical_seconds = 0.1

    def admitted(pending):
        gate.record_solve(0.1)
        work = [Future() for _ in range(pending)]
        list(map(gate.hold_until_done, work))
        answers = [gate.try_admit() for _ in range(3)]
        list(map(Future.cancel, work))
        assert {a.wait_seconds for a in answers if isinstance(a, limiter.Refusal)} <= {0.05}
        return sum(isinstance(answer, limiter.Permit) for answer in answers)

    assert [admitted(0), admitted(1)] == [3, 3], "with no crowd, none is turned away on a guess"
    assert [admitted(2), admitted(1), admitted(0)] == [0, 1, 3]
    clock.now += 0.06
    assert admitted(1) == 1, "a search that never comes does not keep its place"
    clock.now += 0.2
    assert admitted(1) == 3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_stage_works_after_a_fork():
    stage = staged()

    def check():
        assert stage.decide([job(stage)])[0].order == FAIR

    check()
    child = multiprocessing.get_context("fork").Process(target=check)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_the_breaker_opens_probes_and_closes():
    now = [0.0]
    breaker = CircuitBreaker(failures=2, pause=1, clock=lambda: now[0])
    for _ in range(2):
        assert breaker.allows()
        breaker.record(success=False)
    assert not breaker.allows()
    now[0] = 1.5
    assert [breaker.allows(), breaker.allows()] == [True, False]
    breaker.record(success=True)
    assert [breaker.allows(), breaker.allows()] == [True, True]


def test_the_cache_is_bounded_and_misses_on_any_change():
    policy, solves = Policy(targets={"g": ["a", "b"]}, top_n=2), []
    scores, labels = np.array([3.0, 2.9, 2.8]), np.eye(2)[[0, 0, 1]]
    first = Window(["x", "y", "z"], scores, labels, np.zeros((3, 1), bool), np.ones(2) / 2, 1)
    cache = RankingCache(4)

    def order(window, policy=policy, pinned=0):
        seed = window.seed(fingerprint(policy))
        window = replace(window, pinned=pinned)
        key = cache.key(window, seed)
        if not cache.get(key):
            solves.append(ranking := window.rank(policy, seed))
            cache.put(key, (CachedRanking(ranking.outcome, ranking.order[:2].tolist()),))
        [cached] = cache.get(key)
        return cached.outcome, cached.order(3)

    assert [order(first), order(first)] == [("reranked", [0, 2, 1])] * 2
    assert len(solves) == 1
    assert order(replace(first, probabilities=np.eye(2)[[0, 1, 1]])) == ("already_fair", [0, 1, 2])
    assert order(first, policy.replace(tolerance=2))[0] == "already_fair"
    order(replace(first, scores=np.array([9.0, 2, 1])))
    order(replace(first, keys=["x", "y", "w"]))
    order(first)
    order(first, pinned=2)
    order(replace(first, lacking=np.ones((3, 1), bool)))
    assert len(solves) == 8


SERVING = {"fail_closed": True, "descending_scores": True, "tie_breakers": True}
SERVING |= {"widen_knn": True, "min_coverage": 0.5, "window": 100}


@pytest.mark.parametrize("setting", SERVING)
def test_a_setting_that_only_concerns_serving_changes_no_order(setting):
    policy, rng = Policy(targets={"g": ["a", "b"]}), np.random.default_rng(0)
    for number in range(200):
        scores, p = np.sort(rng.random(40))[::-1], rng.beta(0.5, 0.8, 40)
        keys = [f"{number}-{at}" for at in range(40)]
        hits = Window(keys, scores, np.c_[p, 1 - p], np.zeros((40, 1), bool), np.ones(2) / 2, 1)
        first, second = (
            hits.rank(each, hits.seed(fingerprint(each))).order.tolist()
            for each in (policy, policy.replace(**{setting: SERVING[setting]}))
        )
        assert first == second
    assert fingerprint(policy.replace(draws=3)) != fingerprint(policy)
    assert fingerprint(Policy.model_validate_json(policy.model_dump_json())) == fingerprint(policy)


@pytest.mark.parametrize(("closed", "outcome"), [(False, "skipped"), (True, "fallback")])
def test_a_store_that_comes_back_empty_is_a_failure_under_fail_closed(closed, outcome):
    stage = staged(MemoryStore())
    usual = job(stage)
    plan = replace(usual.plan, policy=usual.plan.policy.replace(fail_closed=closed))
    [decision] = stage.decide([replace(usual, plan=plan)])
    assert (decision.outcome.name, decision.refused) == (outcome, closed)


def test_a_store_that_can_only_look_up_serves_threads_and_event_loops():
    class Own:
        lookup = staged().store.lookup

    stage = staged(Own())
    assert stage.try_admit(job(stage).plan) == limiter.Permit(reusable=True)
    assert stage.decide([job(stage)])[0].order == FAIR
    assert asyncio.run(stage.decide_async([job(stage)]))[0].order == FAIR
