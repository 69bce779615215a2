"""The alert rules and the dashboard, against a real Prometheus."""

import json
import math
import re
import subprocess
import time

import httpx
import yaml

from dev.processes import HOST, ROOT, Server, listening, wait_until
from noisyrank_connectors._store.status import CheckResult, record_check, record_follower
from tests.conftest import redis_of
from tests.stack.harness import ADMIN_TOKEN
from tests.tools import optional_tool

DEPLOY = ROOT / "deploy"
RULES = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"][0]["rules"]


class Prometheus(Server):
    name = "prometheus"

    def __init__(self, service):
        self._program = optional_tool("prometheus")
        super().__init__()
        job = {"job_name": "noisyrank", "metrics_path": "/_noisyrank/metrics"}
        job |= {"authorization": {"credentials": ADMIN_TOKEN}, "scrape_interval": "1s"}
        job["static_configs"] = [{"targets": [f"{HOST}:{service.port}"]}]
        settings = {"scrape_configs": [job], "rule_files": [str(DEPLOY / "alerts.yml")]}
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(settings))

    def start(self):
        flags = [
            f"--config.file={self.folder}/prometheus.yml",
            f"--storage.tsdb.path={self.folder}",
        ]
        self._launch([self._program, *flags, f"--web.listen-address={HOST}:{self.port}"], {})

    def ready(self):
        return listening(self.port) and self._get("/-/ready").is_success

    def values(self, query):
        reply = self._get("/api/v1/query", query=query).raise_for_status()
        found = (float(each["value"][1]) for each in reply.json()["data"]["result"])
        return list(filter(math.isfinite, found))

    def _get(self, path, **params):
        return httpx.get(f"http://{HOST}:{self.port}{path}", params=params, trust_env=False)


def test_every_rule_fires_in_promtools_tests():
    promtool = optional_tool("promtool")
    subprocess.run([promtool, "check", "rules", "alerts.yml"], cwd=DEPLOY, check=True)
    subprocess.run([promtool, "test", "rules", "alerts.test.yml"], cwd=DEPLOY, check=True)
    tested = re.findall(r'alertname="(\w+)"', (DEPLOY / "alerts.test.yml").read_text())
    assert tested == [rule["alert"] for rule in RULES]


def test_every_query_finds_data_in_a_scraped_service(stack):
    panels = json.loads((DEPLOY / "dashboard.json").read_text())["panels"]
    shown = [t["expr"].replace("$__rate_interval", "1m") for p in panels for t in p["targets"]]
    measured = [re.sub(r"(>|<|==) [\d.]+", ">= 0", rule["expr"]) for rule in RULES]
    record_follower(redis_of(stack.collection), stack.prefix, time.time())
    record_check(redis_of(stack.collection), stack.prefix, CheckResult(finished=time.time()))
    with Prometheus(stack.service) as prometheus:
        wait_until(lambda: prometheus.values("up == 1"), "the first scrape")
        for size in (10, 10, 0):
            stack.search("proxy", {"size": size})
        counted = "sum(noisyrank_searches_total - min_over_time(noisyrank_searches_total[1m])) >= 3"
        wait_until(lambda: prometheus.values(counted), "the next scrape")
        # That one may have begun before the searches, whose exposure is written in batches.
        scrapes = "sum_over_time(up[5m])"
        so_far = prometheus.values(scrapes)
        wait_until(lambda: prometheus.values(scrapes) > so_far, "one more")
        assert [query for query in shown + measured if not prometheus.values(query)] == []
        before, after = (min(prometheus.values(query)) for query in (shown[1], shown[0]))
        assert before < after <= 1
