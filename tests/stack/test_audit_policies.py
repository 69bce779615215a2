"""The audit and `explain` judge each logged search by the policy that served it."""

import json
import uuid

import numpy as np
import pytest
from opensearchpy import helpers

from dev.processes import wait_until
from dev.redis_server import RedisServer
from noisyrank import metrics
from noisyrank_connectors import FairOpenSearch
from tests.compatibility.test_released import THIRD, restore
from tests.conftest import run
from tests.stack.harness import DOORS, ENGINEERS, PEOPLE, ids

CONFIG = """
redis = {{ url = "{stack.redis_url}", timeout_ms = 2000 }}
opensearch.urls = ["{stack.url}"]
stage.deadline_ms = 5000
log = {{ sample = 1, queries_index = "{log}" }}
collections.{stack.prefix} = {{ indices = ["{stack.prefix}-people"], policy = "main" }}
policies.other.targets.gender = {{ woman = 0.2, man = 0.8 }}
[policies.main]
{main}
"""
HALF = "targets.gender = { woman = 0.5, man = 0.5 }"
TRIAL = '[experiments.trial]\nsalt = "s"\narms.control = {}\narms.treatment.policy = "other"'
JOBS = ["engineer", "nurse", "pilot"]


class Site:
    def __init__(self, stack, folder):
        self.stack, self.config = stack, folder / "noisyrank.toml"
        self.log = stack.index(f"log-{uuid.uuid4().hex[:6]}")

    def serve(self, main, queries, **controls):
        self.config.write_text(CONFIG.format(stack=self.stack, log=self.log, main=main))
        with FairOpenSearch(self.stack.url, config=self.config) as client:
            index = self.stack.index("people")
            return [
                client.search(index=index, body={"query": q}, noisyrank=controls) for q in queries
            ]

    def command(self, *words):
        return json.loads(run(*words, "--config", self.config, "--json"))


@pytest.fixture
def site(stack, tmp_path):
    return Site(stack, tmp_path)


def matching(jobs):
    return [{"match": {"summary": job}} for job in jobs]


def womens_exposure(responses):
    women = np.array([[PEOPLE[name].p_woman for name in ids(each)] for each in responses])
    return pytest.approx(metrics.exposure(np.stack([women, 1 - women], axis=2))[0], abs=1e-3)


@pytest.mark.parametrize("with_template", [False, True])
def test_a_change_of_policy_an_experiment_and_a_rollover(stack, site, tmp_path, with_template):
    site.serve(HALF, [])
    run("deploy-files", tmp_path, "--config", site.config)
    template = json.loads((tmp_path / f"{site.log}.template.json").read_text())
    if with_template:
        stack.direct.indices.put_index_template(name=site.log, body=template)
    first = {"aliases": {site.log: {"is_write_index": True}}, **template["template"]}
    stack.direct.indices.create(index=f"{site.log}-000001", body=first)
    early = site.serve(HALF, matching(JOBS * 2))
    stack.direct.indices.rollover(alias=site.log)
    early += site.serve(HALF, matching(JOBS[:1]))
    site.serve(f"{HALF}\n{TRIAL}", matching(JOBS), unit="a", arm="control")
    treated = site.serve(f"{HALF}\n{TRIAL}", matching(JOBS), unit="b", arm="treatment")
    late = site.serve("targets.gender = { woman = 0.6, man = 0.4 }", matching(JOBS[:1]))
    [mapping] = stack.direct.indices.get_mapping(index=f"{site.log}-000002").values()
    assert ("type" in mapping["mappings"]["properties"]["query_attributes"]) == with_template

    result = site.command("audit")
    assert [
        (
            each["policy"],
            each["searches"],
            each["targets"]["gender:woman"],
            each["after"]["gender:woman"]["exposure"]["mean"],
        )
        for each in result["policies"]
    ] == [
        ("main", 7, 0.5, womens_exposure(early)),
        ("other", 3, 0.2, womens_exposure(treated)),
        ("main", 1, 0.6, womens_exposure(late)),
    ]
    assert result["left_out"] == {"in a control arm": 3}
    target = pytest.approx((7 * 0.5 + 3 * 0.2 + 0.6) / 11)
    assert (result["searches"], result["targets"]["gender:woman"]) == (11, target)
    everybody = womens_exposure(early + treated + late)
    assert result["after"]["gender:woman"]["exposure"]["mean"] == everybody
    assert result["by_query"]["engineer"]["first_pages"] == 5
    other = site.command("audit", "--policy=other")
    assert (other["searches"], other["targets"]["gender:woman"]) == (3, 0.2)
    report = site.command("experiment", "report")
    assert [arm["searches"] for arm in report["arms"].values()] == [3, 3]

    erased = ids(late[0])[0]
    try:
        assert site.command("person", "erase", erased)["log"]["searches"] >= 4
        stored = [hit["_source"] for hit in helpers.scan(stack.direct, index=site.log)]
        assert erased not in json.dumps(stored)
        assert site.command("audit")["first_pages"] == 11
    finally:
        site.command("person", "allow", erased)
        stack.load(stack.redis_url)


def test_the_target_of_a_policy_that_follows_its_candidates_is_theirs(stack, site):
    women = [name for name, person in PEOPLE.items() if person.p_woman > 0.8][:60]
    query = {"bool": {"filter": [{"ids": {"values": women}}, {"exists": {"field": "job"}}]}}
    site.serve('targets.gender = ["woman", "man"]\nshares = "candidates"', [query])
    expected = np.mean([PEOPLE[name].p_woman for name in women])
    assert site.command("audit")["targets"]["gender:woman"] == pytest.approx(expected, abs=1e-4)
    [hit] = stack.direct.search(index=site.log)["hits"]["hits"]
    assert "noisyrank_targets" not in hit["_source"]["query_attributes"], "they would give P away"


def test_a_long_vector_does_not_cost_a_search_its_text(site):
    vector = {"terms": {"years": [0.123456789] * 3000}}
    site.serve(HALF, [{"bool": {"should": [vector, ENGINEERS]}}])
    assert list(site.command("audit")["by_query"]) == ["engineer"]


def test_a_log_that_release_161d14d_wrote_reports_and_says_what_it_lacks(stack, tmp_path):
    released, index = json.loads((THIRD / "log.json").read_text()), stack.index("released-log")
    stack.direct.indices.create(index=index, body={"mappings": released["mappings"]})
    helpers.bulk(stack.direct, released["records"], index=index)
    with RedisServer() as redis:
        restore(redis, THIRD)
        (config := tmp_path / "noisyrank.toml").write_text(f"""
            redis.url = "{redis.url}"
            opensearch.urls = ["{stack.url}"]
            log.queries_index = "{index}"
            policies.rotating.targets.gender = ["woman", "man"]
            collections.released = {{ indices = ["released"], policy = "rotating" }}
        """)
        flags = "--config", config, "--since=2026-01-01", "--until=2100-01-01"
        result = json.loads(run("audit", *flags, "--json"))
        assert "by an earlier release" in run("audit", *flags)
        explained = run("explain", released["records"][0]["query_id"], *flags[:2])
    assert sum(each["searches"] for each in result["policies"]) == len(released["records"])
    assert result["lacking"]["settings"] >= result["first_pages"] > 0
    assert all(part in explained for part in ("d20", "settings were not logged", "window was not"))


def test_explain_names_the_bound_or_the_price(stack, site):
    [plain] = site.serve(HALF, [ENGINEERS], bypass=True)
    [fair] = site.serve(HALF, [ENGINEERS], unit="reader")
    found = site.command("explain", fair["ext"]["noisyrank"]["query_id"])
    assert (found["unit"], found["reproduced"], found["limits"]) == ("reader", True, [])
    moves = {move["id"]: move for move in found["moves"]}
    assert moves.keys() == {
        a for pair in zip(ids(plain), ids(fair), strict=True) if pair[0] != pair[1] for a in pair
    }
    for name in set(ids(fair)) - set(ids(plain)):
        assert moves[name]["served"] == ids(fair).index(name) + 1
        assert PEOPLE[name].p_woman < 0.5 or "at most" in moves[name]["why"]
    priced = (
        f'{HALF}\nmethod = "risk_aware"\nmax_relevance_loss = 0.3\nprices.first."gender:woman" = 50'
    )
    [tuned] = site.serve(priced, [ENGINEERS])
    query_id = tuned["ext"]["noisyrank"]["query_id"]
    assert (
        "+50 on the first place of gender:woman"
        in site.command("explain", query_id)["moves"][0]["why"]
    )
    stack.load(stack.redis_url)
    assert "These reasons use the live one" in site.command("explain", query_id)["limits"][0]


def test_every_door_logs_what_explains_its_page(stack, site):
    with stack.configured(extra=f'[log]\nsample = 1\nqueries_index = "{site.log}"\n'):
        site.config = stack.config
        wait_until(lambda: "query_id" in stack.search(DOORS[-1])["ext"]["noisyrank"], "a new plan")
        reports = [stack.search(door, controls={"unit": "u"})["ext"]["noisyrank"] for door in DOORS]
        wanted = {"query": {"terms": {"query_id": [report["query_id"] for report in reports]}}}
        wait_until(
            lambda: (
                stack.direct.count(index=site.log, body=wanted, ignore=(404, 503)).get("count")
                == len(DOORS)
            ),
            "the records",
        )
        for door, report in zip(DOORS, reports, strict=True):
            found = site.command("explain", report["query_id"])
            assert (found["unit"], found["reproduced"], found["limits"]) == ("u", True, []), door
