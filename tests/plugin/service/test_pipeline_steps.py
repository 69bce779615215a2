"""What only the pipeline's door has: steps that are reused, foreseen, and found again."""

import asyncio

import msgspec
import pytest

from noisyrank_connectors import MemoryStore
from noisyrank_connectors._config.settings import Config
from noisyrank_connectors._stage import Permit, Refusal, Stage
from noisyrank_connectors._wire import Fault, encode
from noisyrank_plugin._service.pipeline import Call, Replay
from tests.conftest import record
from tests.stack.generator import Generator

IDS = [f"d{number}" for number in range(20)]
SEARCH = {"indices": ["people"], "resolved": [], "params": {}, "controls": {}}
SEARCH |= {"window": 100, "result_window": 10_000}
HIGHLIGHTED = {"query": {"match": {"text": "word"}}, "size": 2, "highlight": {"fields": {"a": {}}}}
TRIAL = {"trial": {"salt": "one", "arms": {"a": {"policy": "equal"}, "b": {}}}}


def stage_with(window=20, **more):
    policy = {"targets": {"gender": {"woman": 0.5, "man": 0.5}}, "top_n": 4, "window": window}
    collections = {"people": {"indices": ["people"], "policy": "equal"}}
    store = MemoryStore()
    store.load("people", (record(key, at % 4 == 3) for at, key in enumerate(IDS)))
    return Stage(Config(policies={"equal": policy}, collections=collections, **more), store)


def call(body, search=(), **more):
    return {"search": SEARCH | dict(search), "body": body, "query_id": "q", "draw": 0.5, **more}


def replayed(stage, asked):
    replay = Replay(stage, msgspec.json.decode(encode(asked), type=Call))
    return asyncio.run(replay.next_step()), replay


def step_of(stage, asked):
    return replayed(stage, asked)[0]


def after(asked, step, response, status=200):
    result = {"search": step.send.name, "status": status, "response": response}
    return asked | {"memo": step.memo, "results": [*asked.get("results", ()), result]}


def window(number=0):
    hits = [
        {"_ref": [number, at], "_index": "people", "_id": key, "_score": 9 - at / 99, "_seq_no": at}
        for at, key in enumerate(IDS)
    ]
    return {"_ref": number, "hits": {"total": len(IDS), "hits": hits}}


def with_other_text(value):
    """As `UserSearch.withoutText` sees it, this is the same query."""
    if isinstance(value, dict):
        return {key: with_other_text(member) for key, member in value.items()}
    if isinstance(value, list):
        return [*map(with_other_text, reversed(value))] * 2
    return value if type(value) is int else "other"


def test_a_step_that_may_be_reused_is_right_for_any_text_in_the_query():
    stage, reused = stage_with(), 0
    for seed in range(300):
        generator = Generator(seed, modules=True)
        body = generator.search()[0] | generator.page()
        queries = body.keys() & {"query", "post_filter"}
        other = body | {key: with_other_text(body[key]) for key in queries}
        if (step := step_of(stage, call(body))).reuse_ms:
            assert encode(step_of(stage, call(other))) == encode(step), body
            reused += 1
    assert reused > 200


def test_a_step_that_holds_part_of_the_query_is_not_reused():
    def reuse_ms(k):
        body = {"query": {"knn": {"embedding": {"vector": [0.5], "k": k}}}}
        return step_of(stage_with(), call(body)).reuse_ms

    assert (reuse_ms(5), reuse_ms(50)) == (0, 1000)


def test_only_an_overloaded_service_outside_experiments_asks_for_a_pause(monkeypatch):
    def reuse_ms(admission, **more):
        monkeypatch.setattr(Stage, "try_admit", lambda *_: admission)
        asked = call({}, {"controls": {"arm": "a"}})
        return step_of(stage_with(**more), asked).reuse_ms

    assert reuse_ms(Refusal(Fault.OVERLOADED, 0.03)) == 30
    assert reuse_ms(Permit(reusable=False)) == reuse_ms(Refusal(Fault.STORE_UNAVAILABLE)) == 0
    assert reuse_ms(Refusal(Fault.OVERLOADED, 0.03), experiments=TRIAL) == 0


def test_a_window_that_the_index_would_refuse_is_not_asked_for():
    step = step_of(stage_with(), call({}, {"result_window": 19}))
    assert (step.send.name, step.page.report["reason"]) == ("own", "window_refused")


def test_any_worker_can_go_on_and_the_search_is_counted_and_logged_once():
    asked = call(HIGHLIGHTED, {"controls": {"arm": "a"}})
    keys, first = replayed(stage_with(experiments=TRIAL), asked)
    asked = after(asked, keys, window())
    page, second = replayed(stage_with(experiments=TRIAL), asked)
    chosen = [hit.id for hit in page.expect.hits]
    hits = [hit for hit in window(1)["hits"]["hits"] if hit["_id"] in chosen]
    asked = after(asked, page, {"_ref": 1, "hits": {"hits": hits}})
    end, third = replayed(stage_with(experiments=TRIAL), asked)
    assert [bool(each.to_count) for each in (first, second, third)] == [False, True, False]
    assert (first.to_log, second.to_log, page.log_share, end.log_share) == (None, None, 1, 0)
    assert [hit.id for hit in third.to_log.hits] == chosen != IDS[:2]
    assert end.page.report == page.page.report


def test_after_a_reload_the_flow_is_not_given_the_old_window():
    asked = call({"size": 2})
    old = step_of(stage_with(window=20), asked)
    new = step_of(stage_with(window=15), after(asked, old, window()))
    assert bytes(new.send.edits.set["size"]) == b"15"


def test_not_even_a_reload_sends_a_search_after_a_rejection():
    asked, error = call({"size": 2}), {"error": [{"type": "circuit_breaking_exception"}]}
    old = step_of(stage_with(window=20), asked)
    new = step_of(stage_with(window=15), after(asked, old, error, 429))
    assert (new.send, new.error) == (None, 0)


@pytest.mark.parametrize(("draw", "is_logged"), [(0.05, True), (0.15, False)])
def test_a_fallback_of_the_plugins_is_logged_with_its_reason(draw, is_logged):
    stage, asked = stage_with(log={"sample": 0.1}), call({"size": 2}, draw=draw)
    first = step_of(stage, asked)
    own = {"search": "own", "status": 200, "response": window()}
    told = replayed(stage, asked | {"memo": first.memo, "results": [own], "fault": "timeout"})[1]
    decision = told.to_log.decision
    assert (first.log_share, bool(decision.plan.tracking), told.to_count) == (0.1, is_logged, None)
    assert decision.outcome.fields() == {"outcome": "fallback", "reason": "timeout"}
