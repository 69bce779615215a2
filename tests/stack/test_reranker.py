"""`Reranker`, against the route, the experiment report and the audit."""

import asyncio
import json

import httpx
import numpy as np
import pytest

from dev.processes import free_port
from noisyrank import InputError, Policy
from noisyrank_connectors import FairnessUnavailable, Reranker
from tests.conftest import run
from tests.stack.harness import PEOPLE, TOKEN
from tests.stack.test_audit_policies import CONFIG, HALF, TRIAL, Site

EQUAL = Policy(targets={"gender": ["woman", "man"]}, shares="equal")


def hits(seed):
    """Logits in no order, which favour men."""
    rng = np.random.default_rng(seed)
    names = rng.choice(list(PEOPLE), 70, replace=False).tolist()
    return names, rng.normal(size=70) - [2 * PEOPLE[name].woman for name in names]


def route(stack, **body):
    url, login = f"{stack.service.url}/_noisyrank/v1/rerank", {"Authorization": f"Bearer {TOKEN}"}
    body = {"collection": stack.prefix, **body}
    return httpx.post(url, json=body, headers=login, trust_env=False).json()


@pytest.mark.parametrize("policy", ["equal", "aware", "rotating", "descending"])
def test_it_gives_the_routes_pages(stack, policy):
    with Reranker(config=stack.config) as ranker:
        for seed, start in enumerate([0, 0, 0, 7, 55]):
            names, scores = hits(seed)
            asked = {"collection": stack.prefix, "policy": policy, "unit": seed, "start": start}
            page = ranker.rerank(names, scores, **asked)
            assert page == asyncio.run(ranker.rerank_async(names, scores, **asked))
            best = np.argsort(-scores)
            paging = {"from": start, "size": 10, "controls": {"policy": policy, "unit": seed}}
            ids = [names[at] for at in best]
            sent = route(stack, ids=ids, scores=scores[best].tolist(), **paging)
            assert page.ids == [ids[at] for at in sent["order"]]
            assert (page.outcome, page.turn, page.scores) == (
                sent["outcome"],
                sent.get("turn"),
                sent.get("scores"),
            )
            assert page.outcome in ("reranked", "relaxed")
            sorting = route(stack, ids=names, scores=scores.tolist(), sort=True, **paging)
            assert sorting["order"] == page.order


def test_the_route_says_when_rank_stood_in_for_the_scores(stack):
    names, scores = list(PEOPLE)[:5], [-9, -8, 5, 9, 7]
    assert route(stack, ids=names, scores=scores, sort=False)["by_rank"]
    assert "by_rank" not in route(stack, ids=names, scores=scores)
    assert "by_rank" not in route(stack, ids=names)


def test_its_searches_are_in_the_experiment_report_and_the_audit(stack, tmp_path):
    site = Site(stack, tmp_path)
    site.config.write_text(CONFIG.format(stack=stack, log=site.log, main=f"{HALF}\n{TRIAL}"))
    with Reranker(config=site.config) as ranker:
        pages = [ranker.rerank(*hits(n), unit=n, query="engineer") for n in range(30)]
        named = ranker.rerank(*hits(0), policy="main", unit=0)
    assert (named.policy, named.experiment) == ("main", None)
    arms = site.command("experiment", "report")["arms"]
    treated = sum(page.arm == "treatment" for page in pages)
    assert (arms["treatment"]["searches"], arms["control"]["searches"]) == (treated, 30 - treated)
    audited = {each["policy"]: each["first_pages"] for each in site.command("audit")["policies"]}
    assert audited == {"other": treated, "main": 1}


def test_it_fails_open_in_order_of_score_or_closed_if_told_to():
    nowhere = f"redis://127.0.0.1:{free_port()}"
    policies = {"open": EQUAL, "closed": EQUAL.replace(fail_closed=True)}
    with Reranker(policy=policies, store=nowhere) as ranker:
        names, scores = [5, 6, 7, 8, 9], [np.nan, -3, -1, 5, 2]
        page = ranker.rerank(names, scores, collection="people")
        assert (page.ids, page.reason) == ([8, 9, 7, 6, 5], "store_unavailable")
        assert ranker.rerank([], [], collection="people").ids == []
        with pytest.raises(FairnessUnavailable):
            ranker.rerank(names, scores, collection="people", policy="closed")
        with pytest.raises(InputError, match="collection=NAME"):
            ranker.rerank([7], [1])


def test_a_collection_that_is_only_used_by_name_needs_no_opensearch(stack, tmp_path):
    text = (
        f'redis = {{ url = "{stack.redis_url}", timeout_ms = 2000 }}\nstage.deadline_ms = 5000\n'
        f'policies.p.targets.gender = ["woman", "man"]\ncollections.{stack.prefix}.policy = "p"\n'
    )
    (config := tmp_path / "noisyrank.toml").write_text(text)
    assert "used only by name" in json.dumps(run("doctor", "--config", config, "--json"))
    with Reranker(config=config) as ranker:
        assert ranker.rerank(*hits(0)).outcome in ("reranked", "relaxed")
    config.write_text(text.replace("woman", "female"))
    assert "the policy needs" in run("doctor", "--config", config, "--json", status=1)
