"""Experiments through every door, into a real log, and out as a report."""

import asyncio
import json
import time
import uuid
from datetime import UTC, datetime, timedelta

import httpx
import numpy as np
import pytest
from opensearchpy import AuthorizationException, NotFoundError, helpers

from dev.processes import wait_until
from dev.simulation import simulate
from noisyrank import metrics
from noisyrank_analysis._traffic import LogReader
from noisyrank_connectors import AsyncFairOpenSearch
from noisyrank_connectors._config.settings import load_config
from noisyrank_connectors._log import LogPart
from tests.browser import visible_text
from tests.conftest import run
from tests.stack.harness import DOORS, ENGINEERS, PEOPLE, TOKEN, TOP_N, ids, outcome, without

SETTINGS = """
[log]
queries_index = "{log}-queries"
events_index = "{log}-events"
losses_index = "{log}-losses"

[experiments.trial]
salt = "s"
{more}
arms.control = {{}}
arms.treatment = {{ policy = "equal" }}
"""


class Trial:
    def __init__(self, stack):
        self.stack, self.log = stack, stack.index(f"log{uuid.uuid4().hex[:6]}")

    def start(self, more=""):
        self.stack.configure(extra=SETTINGS.format(log=self.log, more=more))
        self.experiment = load_config(self.stack.config).experiments["trial"]

    def unit(self, arm):
        return next(u for n in range(99) if self.experiment.assign("trial", u := f"ü{n}") == arm)

    def flush(self):
        self.stack.wrapper.close()
        self.stack.service.finish()

    def records(self):
        self.flush()
        self.stack.direct.indices.refresh(index=f"{self.log}-queries")
        hits = helpers.scan(self.stack.direct, index=f"{self.log}-queries")
        return {hit["_source"]["query_id"]: hit["_source"] for hit in hits}

    def report(self, *flags):
        return json.loads(
            run("experiment", "report", "--config", self.stack.config, "--json", *flags)
        )


@pytest.fixture(scope="module")
def _restored(stack):
    yield
    stack.configure()


@pytest.fixture
def trial(stack, _restored):
    return Trial(stack)


def test_every_door_assigns_alike_and_logs_what_it_served(stack, trial):
    trial.start("traffic = 0.7")
    page, served = {"from": 2, "size": 5}, {}
    plain, fair = (
        ids(stack.search("wrapper", page, controls=c))
        for c in ({"bypass": True}, {"policy": "equal"})
    )
    for door in DOORS:
        for arm, expected in {"control": plain, "treatment": fair, None: plain}.items():
            response = stack.search(door, page, controls={"unit": trial.unit(arm)})
            report = response["ext"]["noisyrank"]
            assert (ids(response), report.get("arm")) == (expected, arm)
            assert report.get("experiment") == (arm and "trial")
            served |= {report["query_id"]: (expected, arm, trial.unit(arm))} if arm else {}
        anonymous = stack.search(door, page)
        assert (outcome(anonymous), without(anonymous)) == (
            "skipped: control",
            without(stack.search("direct", page)),
        )
        served[anonymous["ext"]["noisyrank"]["query_id"]] = plain, "control", None
        assert outcome(stack.search(door, controls={"arm": "other"})) == "fallback: unknown_arm"
        assert (
            "arm"
            not in stack.search(door, {"sort": "years"}, controls={"unit": 1})["ext"]["noisyrank"]
        )
    records = trial.records()
    assert served == {
        query_id: (
            r["query_response_hit_ids"],
            *map(r["query_attributes"].get, ["noisyrank_arm", "noisyrank_unit"]),
        )
        for query_id, r in records.items()
    }
    assert not any(
        str(PEOPLE[name].p_woman) in json.dumps(records)
        for name in fair
        if len(str(PEOPLE[name].p_woman)) == 6
    )
    assert trial.report()["counts"]["searches with no unit"] == len(DOORS)


def test_the_unit_and_the_arm_can_come_in_other_ways(stack, trial):
    trial.start()
    unit, index, body = trial.unit("treatment"), stack.index("people"), {"query": ENGINEERS}
    urls = [f"{stack.service.url}/{index}/_search"]
    urls += [f"{stack.url}/{index}/_search?search_pipeline=fair"] * ("pipeline" in DOORS)
    responses = [
        httpx.post(url, json=body, headers=headers, trust_env=False).json()
        for url in urls
        for headers in ({"X-NoisyRank-Unit": unit.encode()}, {"X-NoisyRank-Arm": "treatment"})
    ]
    responses.append(stack.wrapper.search(index=index, body=body, noisyrank={"unit": unit}))
    ubi = {
        "client_id": unit,
        "user_query": "engineer",
        "query_attributes": {"page": "home", "noisyrank_hit_indices": 5},
    }
    for door in ("wrapper", "proxy"):
        responses.append(stack.search(door, {"ext": {"ubi": ubi | {"query_id": door}}}))
        assert responses[-1]["ext"]["ubi"] == {"query_id": door}

    async def search():
        client = AsyncFairOpenSearch(stack.url, config=stack.config)
        response = await client.search(index=index, body=body, noisyrank={"unit": unit})
        await client.close()
        return response

    responses.append(asyncio.run(search()))
    reports = [response["ext"]["noisyrank"] for response in responses]
    assert {(report["arm"], report["outcome"]) for report in reports} == {("treatment", "reranked")}
    records = trial.records()
    assert trial.report()["arms"]["treatment"]["units"] == 1
    assert records.keys() == {report["query_id"] for report in reports}
    assert (records["proxy"]["user_query"], records["proxy"]["query_attributes"]["page"]) == (
        "engineer",
        "home",
    )


def test_the_log_agrees_with_ubi(stack, trial):
    trial.start()
    ubi = {"client_id": 7, "query_id": "q", "user_query": "Senior engineer"}
    assert stack.search("proxy", {"ext": {"ubi": ubi}})["ext"]["ubi"] == {"query_id": "q"}
    stack.search("proxy", {"ext": {"ubi": ubi}, "from": 10})
    click = {"query_id": "q", "client_id": 7, "position": 2}
    time.sleep(0.01)
    url, token = f"{stack.service.url}/_noisyrank/v1/events", {"Authorization": f"Bearer {TOKEN}"}
    assert httpx.post(url, json=click, headers=token, trust_env=False).status_code == 202
    record = trial.records()["q"]
    assert (record["client_id"], json.loads(record["query"])["query"]) == ("7", ENGINEERS)
    exactly = {"query": {"term": {"user_query": "Senior engineer"}}}
    assert stack.direct.count(index=f"{trial.log}-queries", body=exactly)["count"] == 2
    [arm] = (arm for arm in trial.report()["arms"].values() if arm["units"])
    assert arm["metrics"]["reciprocal rank"]["value"] == pytest.approx(1 / 12)


def test_shadow_mode_serves_the_original_and_logs_the_fair_order(stack, trial):
    trial.start("shadow = true")
    fair = ids(stack.search("wrapper", controls={"policy": "equal"}))
    for door in DOORS:
        response = stack.search(door, controls={"arm": "treatment"})
        assert (outcome(response), without(response)) == (
            "skipped: shadow",
            without(stack.search("direct")),
        )
    shadows = [r["query_attributes"]["noisyrank_shadow_keys"] for r in trial.records().values()]
    assert shadows == [fair] * len(DOORS)
    result = trial.report()
    exposure = {
        name: metric["value"] for name, metric in result["arms"]["treatment"]["metrics"].items()
    }["exposure gender:woman, in shadow, expected under P"]
    truth = metrics.exposure([[PEOPLE[name].p_woman, 1 - PEOPLE[name].p_woman] for name in fair])[0]
    assert (result["verdict"], exposure) == ("undecided", pytest.approx(truth, abs=1e-4))


def test_a_shadow_report_uses_its_labels_and_says_nothing_of_clicks(stack, trial, tmp_path):
    trial.start("shadow = true")
    for arm in ("control", "treatment"):
        stack.search("proxy", controls={"arm": arm})
    trial.flush()
    (labels := tmp_path / "labels.csv").write_text(
        "id,gender\n" + "".join(f"{n},man\n" for n in PEOPLE)
    )
    printed = run("experiment", "report", "--config", stack.config, "--labels", labels)
    assert "shadow orders of treatment been served" in printed
    assert "from 50.0% to 50.0%, estimated from P and labels" in printed
    assert [word for word in ("click", "undecided", "circular") if word in printed] == []


def test_a_report_outlives_the_experiments_configuration(stack, trial):
    trial.start()
    for arm in ("control", "treatment", "treatment"):
        stack.search("proxy", controls={"unit": trial.unit(arm)})
    trial.flush()
    before = trial.report()
    stack.config.write_text(stack.config.read_text().partition("[experiments.trial]")[0])
    assert trial.report("trial") == trial.report() == before
    assert before["arms"]["treatment"]["searches"] == 2
    assert "no searches of other" in run(
        "experiment", "report", "other", "--config", stack.config, status=1
    )


def test_version_1_records_and_awkward_events_are_counted_exactly(stack, trial, tmp_path):
    trial.start()
    then, names = datetime.now(UTC) - timedelta(days=3), list(PEOPLE)[:10]

    def search(query_id, unit, start=0, outcome="reranked"):
        ours = {
            "version": "1",
            "experiment": "trial",
            "salt": "s",
            "mode": "live",
            "arm": "treatment",
        }
        ours |= {
            "unit": unit,
            "collection": stack.prefix,
            "from": str(start),
            "ms": "8.00",
            "outcome": outcome,
        }
        return {
            "timestamp": then.isoformat(),
            "query_id": query_id,
            "query_response_id": f"{query_id}-{start}",
            "query_response_hit_ids": names[start : start + 5],
            "query_attributes": {f"noisyrank_{key}": value for key, value in ours.items()},
        }

    def event(query_id, hit=None, ordinal=None, action="click", hours=1):
        where = {"object": {"object_id": hit}, "position": {"ordinal": ordinal}}
        when = (then + timedelta(hours=hours)).isoformat()
        return {
            "query_id": query_id,
            "action_name": action,
            "timestamp": when,
            "event_attributes": where,
        }

    searches = [
        search("A-1", "u"),
        search("A-1", "u", 5),
        search("b", "u"),
        search("c", "v", outcome="fallback"),
    ]
    events = [
        *[event("A-1", names[7])] * 3,
        event("A-1", names[7], 8),
        event("A-1", names[7], action="purchase"),
        event("b", "a catalogue's own id", 2),
        event("b", names[3]),
        event("b", names[0], hours=30),
        event("b", names[0], action="impression"),
        event("unknown", names[0]),
    ]
    # Both indices get dynamic mappings, in which ids are text, as in UBI's own events.
    helpers.bulk(stack.direct, searches, index=f"{trial.log}-queries")
    helpers.bulk(stack.direct, events, index=f"{trial.log}-events")
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    (tmp_path / "labels.csv").write_text(f"id,gender\n{names[0]},woman\n{names[2]},man\n")
    for source in ([], ["--events", tmp_path / "events.jsonl"]):
        result = trial.report("--labels", tmp_path / "labels.csv", *source)
        arm = result["arms"]["treatment"]
        values = {name: metric["value"] for name, metric in arm["metrics"].items()}
        assert (arm["units"], arm["searches"]) == (2, 3)
        assert arm["latency_ms"]["p50"] == pytest.approx(8, rel=0.011)
        assert list(values.values())[:4] == pytest.approx([1, (1 / 8 + 1 / 2) / 3, 1 / 3, 1 / 3])
        # Two of the five have labels. The rest may be of either group, and the interval says so.
        attention = 1 / np.log2(np.arange(TOP_N) + 2)
        first_pages = 3 / (3 + attention[5:10].sum() / attention.sum())  # There is one later page.
        shares = first_pages * attention[:5] / attention[:5].sum()
        of_units = 1.96 * arm["metrics"]["exposure gender:woman, expected under P"]["error"]
        least, most = shares[0] - of_units, 1 - shares[2] + of_units
        woman = arm["scorecard"]["groups"]["gender:woman"]["exposure"]
        assert (woman["low"], woman["high"]) == pytest.approx((least, most))
        assert least < values["exposure gender:woman, on true labels"] < most
        assert result["other_actions"] == {"impression": 1}
        counts = [result["counts"][f"{kind} events"] for kind in ("duplicate", "late", "orphan")]
        assert counts == [3, 1, 1]
    assert result["counts"]["events of other actions"] == 1
    shown = trial.report("--click", "impression")
    assert shown["arms"]["treatment"]["metrics"]["click-through rate"]["value"] == pytest.approx(
        1 / 3
    )
    assert shown["other_actions"] == {"click": 8}
    empty = trial.report("--since", datetime.now(UTC).date())["arms"]["treatment"]
    assert (empty["units"], empty["metrics"]["click-through rate"]["value"]) == (0, None)


def test_a_log_of_many_pages_is_read_whole_with_or_without_the_right_to_scroll(
    stack, trial, monkeypatch
):
    trial.start()
    ours = {"version": "1", "experiment": "trial", "salt": "s", "mode": "live"}
    records = (
        {
            "timestamp": "2026-01-01T00:00:00Z",
            "query_id": f"q{number % 4500}",
            "query_response_id": str(number),
            "query_attributes": {f"noisyrank_{key}": value for key, value in ours.items()},
        }
        for number in range(9000)
    )
    helpers.bulk(stack.direct, records, index=f"{trial.log}-queries")
    reader = LogReader(stack.direct, load_config(stack.config).log, None, datetime.now(UTC))
    post = LogPart._page

    def refusing(self, path, body):
        if path == "/_search/scroll":
            raise refusal
        return post(self, path, body)

    # OpenSearch Serverless is reported to answer 404.
    for refusal in (None, AuthorizationException(403, "", {}), NotFoundError(404, "", {})):
        monkeypatch.setattr(LogPart, "_page", refusing if refusal else post)
        searches = [each for batch in reader.searches("trial", trial.experiment) for each in batch]
        assert [len(pages) for pages in searches] == [2] * 4500


def test_with_the_logs_index_down_searches_go_on_and_the_loss_is_reported(stack, trial):
    trial.start()
    index = f"{trial.log}-queries"
    stack.search("proxy", controls={"unit": "first"})
    wait_until(lambda: stack.direct.indices.exists(index=index), "the log's index")
    wait_until(lambda: stack.direct.count(index=index, ignore=503).get("count"), "the first record")
    stack.direct.indices.close(index=index)
    for door in DOORS * 5:
        assert outcome(stack.search(door, controls={"unit": trial.unit("treatment")})) == "reranked"
    trial.flush()
    stack.direct.indices.open(index=index)
    printed = run("experiment", "report", "--config", stack.config)
    assert f"{5 * len(DOORS)} searches lost by the log are missing" in printed


def test_simulated_users_end_in_a_report_that_says_so(stack, trial, tmp_path):
    trial.start()
    simulate(stack.service.url, stack.index("people"), TOKEN, users=260)
    trial.flush()
    result = trial.report("--html", tmp_path / "report.html")
    control, treatment = (result["arms"][arm] for arm in ("control", "treatment"))
    assert control["units"] + treatment["units"] == 260
    assert not np.any(list(result["counts"].values()))
    assert treatment["metrics"]["risk difference, expected under P"]["change"]["sequential"][0] > 0
    assert 0.3 < treatment["metrics"]["click-through rate"]["value"] < 2
    assert "This traffic is simulated" in visible_text(tmp_path / "report.html")


def test_a_slow_clock_loses_no_click_and_a_crawler_can_be_left_out(stack, trial, tmp_path):
    trial.start()
    now, searches, events = datetime.now(UTC), [], ["query_id,timestamp"]
    ours = {"version": "1", "experiment": "trial", "salt": "s", "mode": "live"}
    for number in range(900):
        unit, arm = (
            (f"u{number}", ("control", "treatment")[number % 2])
            if number < 600
            else ("bot", "control")
        )
        attributes = {f"noisyrank_{k}": v for k, v in (ours | {"unit": unit, "arm": arm}).items()}
        searches.append(
            {"timestamp": now, "query_id": f"q{number}", "query_attributes": attributes}
        )
        if number < 300:
            events.append(
                f"q{number},{(now - timedelta(minutes=10 * (number % 3 == 0))).isoformat()}"
            )
    helpers.bulk(stack.direct, searches, index=f"{trial.log}-queries")
    (tmp_path / "events.csv").write_text("\n".join(events))
    whole, without_bot = (
        trial.report("--events", tmp_path / "events.csv", *flags)
        for flags in ([], ["--max-searches=50"])
    )
    assert (whole["early_events"], whole["counts"]["late events"]) == (100, 0)
    assert [each["unit"] for each in whole["dominant"]] == ["bot"]
    rates = [arm["metrics"]["click-through rate"]["value"] for arm in without_bot["arms"].values()]
    assert (rates, without_bot["counts"]["units with over 50 searches"]) == ([0.5, 0.5], 1)
