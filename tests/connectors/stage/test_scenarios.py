"""The search flow against `tests/scenarios.yaml`, and its boundary for faults of our own."""

import json

import pytest
import yaml

from dev.processes import ROOT
from noisyrank_connectors import MemoryStore
from noisyrank_connectors._config.settings import Config
from noisyrank_connectors._stage.flow.exchange import Exchange
from noisyrank_connectors._stage.ranking.decision import Decision
from noisyrank_connectors._stage.runtime.stage import Stage
from noisyrank_connectors._wire.controls import Caller
from noisyrank_connectors._wire.http import HttpRequest, Reply, error_document
from noisyrank_connectors._wire.outcome import Fault, Outcome
from noisyrank_connectors._wire.raw_json import encode
from noisyrank_connectors._wire.rewrite import Rewrites
from noisyrank_connectors._wire.rules import RULES

SCENARIOS = yaml.safe_load((ROOT / "tests/scenarios.yaml").read_text())["scenarios"]
SHADOW = {"trial": {"salt": "s", "shadow": True, "arms": {"a": {}, "b": {"policy": "p"}}}}


class Scripted(Stage):
    """Takes its decisions, and OpenSearch's replies, from a scenario's steps."""

    def __init__(self, scenario, **policy):
        policy |= {"targets": {"g": ["x", "y"]}, "top_n": 2, "window": 4, "tie_breakers": True}
        collection = {"indices": ["i"], "policy": "p", "id_field": scenario.get("id_field")}
        config = Config(
            policies={"p": policy},
            collections={"c": collection},
            experiments=SHADOW if scenario.get("shadow") else {},
        )
        super().__init__(config, MemoryStore())
        self.steps, self.taken = list(scenario["steps"]), []

    def send(self, request):
        self.taken.append({"send": json.loads(request.body)})
        return reply(self.steps.pop(0))

    def decide(self, jobs):
        [job], step = jobs, self.steps.pop(0)
        self.taken.append({"rank": [hit.id for hit in job.hits]})
        if "reason" in step:
            return [Decision.because(job.plan, Fault(step["reason"]))]
        return [Decision(job.plan, Outcome("reranked"), step["order"])]

    async def decide_async(self, jobs):
        return self.decide(jobs)

    def search(self, body):
        call = HttpRequest("/i/_search", {}, encode(body))
        exchange = Exchange(self, call, Caller({"arm": "b"} if self.config.experiments else {}))
        return exchange.run(self.send)


def reply(step):
    if error := step.get("error"):
        return Reply(error["status"], encode(error_document(error["status"], error["type"], "why")))
    given = step["reply"]
    failures = [{"reason": {"type": given["failure"]["type"]}}] if "failure" in given else []
    shards = {"total": 2, "successful": 2 - len(failures), "failed": len(failures)}
    source = {"_source": {"text": "x" * given.get("source_bytes", 0)}}
    hits = {"hits": [hit | source for hit in given["hits"]]}
    hits["total"] = {"value": given.get("total", len(given["hits"])), "relation": "eq"}
    response = {"took": 1, "timed_out": given.get("timed_out", False), "hits": hits}
    return Reply(200, encode(response | {"_shards": shards | {"failures": failures}}))


def play(scenario, history=None):
    for earlier in scenario.get("after", ()):
        history = play(SCENARIOS[earlier], history)
    stage = Scripted(scenario)
    stage.splits = history or stage.splits
    answer = stage.search(scenario["request"])
    assert stage.taken == [
        {key: step[key] for key in ("send", "rank") if key in step} for step in scenario["steps"]
    ]
    if "status" in scenario:
        status = answer.status if answer.response else reply(scenario["steps"][-1]).status
        assert status == scenario["status"]
        return stage.splits
    response = json.loads(encode(answer.response))
    report, hits = response["ext"]["noisyrank"], response["hits"]["hits"]
    assert ": ".join(report[k] for k in ("outcome", "reason") if k in report) == scenario["outcome"]
    assert (answer.routes, [hit["_id"] for hit in hits]) == (
        [scenario["route"]],
        scenario["page"],
    )
    if "scores" in scenario:
        assert [hit["_score"] for hit in hits] == scenario["scores"]
    return stage.splits


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario(name):
    play(SCENARIOS[name])


@pytest.mark.parametrize("name", ["highlights take two phases", "a document has changed"])
def test_an_item_of_an_msearch_takes_the_same_steps(name):
    def send(request):
        _, body = request.body.splitlines()
        content = stage.send(HttpRequest("/i/_search", {}, body)).content
        return Reply(200, b'{"responses": [%b]}' % content)

    scenario = SCENARIOS[name]
    stage = Scripted(scenario)
    lines = b"{}\n%b\n" % encode(scenario["request"])
    exchange = Exchange(stage, HttpRequest("/i/_msearch", {}, lines), Caller({}))
    answer = exchange.run(send)
    assert (answer.routes, stage.steps, stage.faults.counts) == ([scenario["route"]], [], {})


def test_no_scenario_sends_anything_after_a_rejection():
    def is_rejected(step):
        cause = step.get("error") or step.get("reply", {}).get("failure") or {}
        return cause.get("type") in RULES.rejections

    steps = [scenario["steps"] for scenario in SCENARIOS.values()]
    assert sum(is_rejected(each[-1]) for each in steps) >= 14
    assert not any(is_rejected(step) for each in steps for step in each[:-1])


def fail(*_, **__):
    raise ZeroDivisionError("0.4321")


OWN = SCENARIOS["the window cannot be ranked"]["steps"][-1]
BROKEN = {
    "planning": ("noisyrank_connectors._stage.flow.batch.make_plan", 0),
    "the first phase": ((Rewrites, "keys"), 0),
    "ranking": ((Scripted, "decide"), 1),
    "the second phase": ((Rewrites, "page"), 2),
    "the log": ((Scripted, "record"), 3),
}


@pytest.mark.parametrize("place", BROKEN)
def test_a_fault_of_ours_is_logged_and_counted_and_the_users_own_search_is_sent(
    monkeypatch, caplog, place
):
    target, taken = BROKEN[place]
    monkeypatch.setattr(*([target] if isinstance(target, str) else target), fail)
    stage = Scripted({"steps": [*SCENARIOS["highlights take two phases"]["steps"][:taken], OWN]})
    answer = stage.search(OWN["send"] | {"ext": {"noisyrank": {"pinned": 1}}})
    response = json.loads(encode(answer.response))
    assert stage.taken[taken:] == [{"send": OWN["send"]}]
    assert response["ext"]["noisyrank"] == {"outcome": "fallback", "reason": "internal_error"}
    assert [hit["_id"] for hit in response["hits"]["hits"]] == ["a", "b"]
    assert stage.faults.counts == {"internal_error": 1}
    assert f"ZeroDivisionError at {__file__}:" in caplog.text
    assert "0.4321" not in caplog.text


def test_a_fault_of_ours_fails_a_search_whose_policy_fails_closed(monkeypatch):
    monkeypatch.setattr(Rewrites, "keys", fail)
    stage = Scripted({"steps": []}, fail_closed=True)
    assert (stage.search(OWN["send"]).status, stage.taken) == (424, [])


def test_a_fault_after_the_users_own_search_does_not_send_it_again(monkeypatch):
    monkeypatch.setattr(Scripted, "record", fail)
    scenario = SCENARIOS["a field sort"]
    stage = Scripted(scenario)
    assert stage.search(scenario["request"]).decisions[0].outcome.reason == "internal_error"
    assert len(stage.taken) == 1


def test_a_response_that_cannot_be_read_is_logged(caplog):
    stage = Scripted({"steps": [{"reply": {"hits": [{"_id": 7}]}}, OWN]})
    assert stage.search({"size": 2}).decisions[0].outcome.reason == "unreadable_response"
    assert "(unreadable_response, 1 so far): ValidationError at " in caplog.text
