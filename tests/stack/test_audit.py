"""The sampled log, from every door, and what is reported from it."""

import csv
import json
import re
import uuid

import numpy as np
import pytest

from dev.processes import wait_until
from noisyrank_connectors import FairOpenSearch
from noisyrank_connectors._config import load_config
from tests.browser import visible_text
from tests.conftest import run
from tests.console import chromium_driver
from tests.report_pages import check_report
from tests.stack.harness import DOORS, ENGINEERS, PEOPLE, TOP_N, ids, outcome

JOBS = ["engineer", "nurse", "<script>pilot"]
ATTENTION = 1 / np.log2(np.arange(10) + 2)


@pytest.fixture(scope="module")
def logged(stack):
    """Each door has served each job's first page, a later page, and a search that it skips."""
    index, pages = stack.index(f"log-{uuid.uuid4().hex[:6]}"), []
    with stack.configured(extra=f'[log]\nsample = 1\nqueries_index = "{index}"\n'):

        def count():
            """The index may not exist yet, and then for a moment its shard has not started."""
            stack.direct.indices.refresh(index=index, ignore=404)
            return stack.direct.count(index=index, ignore=(404, 503)).get("count")

        wait_until(lambda: stack.search("proxy", {"size": 0}) and count(), "the log")
        for door in DOORS:
            for job in JOBS:
                body = {"query": {"match": {"summary": job}}}
                pages.append((stack.search("direct", body), stack.search(door, body)))
            stack.search(door, {"from": 10})
            assert outcome(stack.search(door, controls={"policy": "none"})).startswith("fallback")
        searched = {"query": {"bool": {"must_not": {"match": {"query_attributes": "size_zero"}}}}}
        wait_until(
            lambda: (
                count()
                and stack.direct.count(index=index, body=searched)["count"] == 5 * len(DOORS)
            ),
            "every record",
        )
        yield index, pages


def audit(stack, *flags):
    return run("audit", "--config", stack.config, "--collection", stack.prefix, *flags)


def test_a_sampled_search_gives_its_query_id_and_logs_both_orders(stack, logged):
    index, pages = logged
    assert {tuple(served["ext"]["noisyrank"]) for _, served in pages} == {
        ("outcome", "policy", "query_id")
    }
    hits = stack.direct.search(index=index, size=1000)["hits"]["hits"]
    records = [hit["_source"] for hit in hits if hit["_source"]["user_query"] == "nurse"]
    own, served = pages[1]
    assert len(records) == len(DOORS)
    for record in records:
        ours = record["query_attributes"]
        assert (ours["noisyrank_original_keys"], record["query_response_hit_ids"]) == (
            ids(own),
            ids(served),
        )
        gains = [
            np.array([hit["_score"] for hit in r["hits"]["hits"]]) @ ATTENTION
            for r in (own, served)
        ]
        assert float(ours["noisyrank_ndcg"]) == pytest.approx(gains[1] / gains[0], abs=1e-5)
    told = {served["ext"]["noisyrank"]["query_id"] for _, served in pages}
    assert told <= {hit["_source"]["query_id"] for hit in hits}
    written = set(re.findall(r"0\.\d+", json.dumps(hits)))
    assert len(written & {str(PEOPLE[name].p_woman) for name in ids(served)} - {"0.5"}) == 0


def test_the_audit_agrees_with_the_pages_that_were_served(stack, logged):
    _, pages = logged
    unranked = [(pages[0][0], pages[0][0])] * len(DOORS)
    result = json.loads(audit(stack, "--since", "1h", "--json"))
    assert result["first_pages"] == len(pages) + len(unranked)
    assert result["outcomes"]["fallback: unknown_policy"] == len(DOORS)
    with FairOpenSearch(
        stack.url,
        policy=load_config(stack.config).policies["equal"],
        store=stack.redis_url,
        collection=stack.prefix,
        deadline_ms=5000,
    ) as unlogged:
        body, index = {"query": ENGINEERS, "from": 10}, stack.index("people")
        later = [client.search(index=index, body=body) for client in (stack.direct, unlogged)]
    attention = 1 / np.log2(np.arange(20) + 2)
    first_weights, later_weights = (
        ATTENTION / ATTENTION.sum(),
        attention[10:] / attention[:TOP_N].sum(),
    )
    sides = zip(*pages, *unranked, strict=True)
    for side, responses, second in zip(("before", "after"), sides, later, strict=True):
        women = np.array([[PEOPLE[name].p_woman for name in ids(r)] for r in responses])
        found = result[side]["gender:woman"]
        seen = [*women, *[[PEOPLE[name].p_woman for name in ids(second)]] * len(DOORS)]
        weights = [first_weights] * len(women) + [later_weights] * len(DOORS)
        expected = np.average(seen, weights=weights)
        assert found["exposure"]["mean"] == pytest.approx(expected, abs=1e-3)
        assert found["first"]["mean"] == pytest.approx(women[:, 0].mean(), abs=1e-3)
    assert next(iter(result["by_query"])) == "engineer"
    assert sum(day["first_pages"] for day in result["by_day"].values()) == result["first_pages"]
    assert json.loads(audit(stack, "--since=2d", "--until=1d", "--json"))["searches"] == 0


def test_its_page_says_who_gained_and_what_it_is_not(stack, logged, tmp_path):
    page = tmp_path / "audit.html"
    assert "circular" in audit(stack, "--html", page)
    text = visible_text(page)
    for expected in ("Gaining exposure: gender:woman", "<script>pilot", "not a legal"):
        assert expected in text


def test_the_audit_and_an_explanation_fit_and_can_be_read_by_keyboard(stack, logged, tmp_path):
    _, pages = logged
    query_id = pages[0][1]["ext"]["noisyrank"]["query_id"]
    audit(stack, "--html", tmp_path / "audit.html")
    run("explain", query_id, "--config", stack.config, "--html", tmp_path / "explanation.html")
    with chromium_driver() as driver:
        assert check_report(driver, tmp_path / "audit.html") > 0
        check_report(driver, tmp_path / "explanation.html")


def test_labels_are_drawn_from_the_log_with_something_to_read(stack, logged, tmp_path):
    flags = "--config", stack.config, "--collection", stack.prefix, "--since", "1d"
    run("label", *flags, "--count", 20, "--show", "summary", "--output", path := tmp_path / "l.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert len(rows) == 20
    assert all(row["summary"] == PEOPLE[row["id"]].source["summary"] for row in rows)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {"gender": "man"} for row in rows)
    assert "circular" not in audit(stack, "--labels", path)
    plain, labelled = (
        json.loads(audit(stack, "--json", *more)) for more in ([], ["--labels", path])
    )
    shares = [each["after"]["gender:woman"]["exposure"]["mean"] for each in (labelled, plain)]
    assert shares[0] < shares[1] / 2
