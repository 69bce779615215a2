"""What `make up STACK=production` starts, on free ports, and each door onto it."""

import contextlib

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

import dev.stack
from dev.people import synthetic_people
from dev.processes import wait_until
from noisyrank_connectors import FairOpenSearch
from tests.stack.harness import ENGINEERS, outcome

DOORS = ["client", "proxy", "pipeline"]
PEOPLE = {person.id: person for person in synthetic_people(1500)}
WINDOW = 60
SETTINGS = f"""
[stage]
deadline_ms = 5000

[policies.equal]
targets.gender = ["woman", "man"]
shares = "equal"
max_relevance_loss = 1
descending_scores = false
window = {WINDOW}

[policies.narrow]
tie_breakers = false
widen_knn = false
targets.gender = ["woman", "man"]
shares = "equal"
max_relevance_loss = 1
descending_scores = false
window = {WINDOW}
"""
EXPERIMENT = """
[experiments.trial]
salt = "{salt}"
shadow = {shadow}
arms.control = {{}}
arms.treatment = {{ policy = "equal" }}
"""


class Production(contextlib.ExitStack):
    def start(self):
        people = list(PEOPLE.values())
        self.stack = dev.stack.start(
            self, people, settings=SETTINGS, workers=1, production=True, timeout=10
        )
        self.node, self.config = self.stack.node, self.stack.config
        self.admin, self._text, self._clients = (
            self.enter_context(self.node.client()),
            self.config.read_text(),
            {},
        )
        self.callback(self.close_clients)

    def client(self, door, user="reader"):
        if (door, user) not in self._clients:
            login = self.node.login(user) | {"timeout": 60}
            self._clients[door, user] = (
                FairOpenSearch(self.node.url, config=self.config, **login)
                if door == "client"
                else self.node.client(self.stack.service.url if door == "proxy" else None, **login)
            )
        return self._clients[door, user]

    def search(self, door, body=None, index="people", controls=None, user="reader", **options):
        body = {"query": ENGINEERS, **(body or {})} | (
            {"ext": {"noisyrank": controls}} if controls else {}
        )
        options = ({"search_pipeline": "fair"} if door == "pipeline" else {}) | options
        return self.client(door, user).search(index=index, body=body, **options)

    def close_clients(self):
        while self._clients:
            self._clients.popitem()[1].close()

    def restart(self):
        """Which also flushes every log."""
        self.close_clients()
        self.stack.service.finish()
        self.stack.service.start()

    @contextlib.contextmanager
    def configured(self, old="", new="", more=""):
        self.config.write_text(self._text.replace(old, new) + more)
        self.restart()
        try:
            yield
        finally:
            self.config.write_text(self._text)
            self.restart()
            wait_until(
                lambda: outcome(self.search("pipeline")) == "reranked", "re-ranking to resume"
            )

    def counted(self):
        text = httpx.get(f"{self.stack.service.url}/_noisyrank/metrics", trust_env=False).text
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return sum(sample.value for sample in samples if sample.name == "noisyrank_searches_total")


@pytest.fixture(scope="package")
def production():
    with Production() as running:
        running.start()
        yield running


@pytest.fixture(params=DOORS)
def door(request, production):
    return lambda *args, **kwargs: production.search(request.param, *args, **kwargs)
