"""The console on real servers."""

import json

import httpx

from dev.processes import free_port
from dev.redis_server import RedisServer
from tests.console import console, opened
from tests.stack.harness import ENGINEERS, TOP_N, ids

EXPERIMENT = """
[log]
queries_index = "{log}"

[experiments.trial]
salt = "s"
shadow = true
arms.treatment = {{ policy = "equal" }}
"""


def test_it_shows_what_the_proxy_serves_and_writes_nothing(stack, tmp_path):
    config, log = tmp_path / "console.toml", stack.index("console-log")
    flags = "--config", config, "--index", stack.index("people"), "--field", "summary"
    with RedisServer() as redis:
        stack.load(redis.url)
        config.write_text(stack.config_text(redis=redis.url, extra=EXPERIMENT.format(log=log)))
        writes = redis.command("INFO")["rdb_changes_since_last_save"]
        with console(*flags) as link, opened(link) as page:
            page.search("engineer")
            original = ids(stack.search("direct", {"size": TOP_N}))
            assert page.ids("before") == original
            assert page.ids() == ids(stack.search("proxy", {"size": TOP_N})) != original
            assert "keeps 100.0%" not in page["#outcome"].text
            assert "keeps 100.0%" in page.type("#budget", "0")["#outcome"].text
            page["#reset"].click()

            body = {"query": ENGINEERS, "from": 5, "size": 4}
            pasted = json.dumps(body | {"ext": {"ubi": {"client_id": "u"}}})
            assert page.settled().search(pasted).ids() == ids(stack.search("proxy", body))
            assert "sorts by a field" in page.search('{"sort": "years"}')["#outcome"].text
            assert "not valid JSON" in page.search('{"query": ')["#error"].text
            assert "unknown query" in page.search('{"query": {"<script>": {}}}')["#error"].text
            assert "Nothing matches" in page.search("<script>alert(1)</script>")["#outcome"].text
            page.type("#queries", "engineer\nnurse")["#score"].click()
            assert "Over 2 queries" in page.settled()["#scorecard"].text
            assert redis.command("INFO")["rdb_changes_since_last_save"] == writes

            redis.stop()
            assert "Redis did not answer" in page.search("engineer")["#outcome"].text
            assert page.ids() == original
    assert not stack.direct.indices.exists(index=log)


def test_a_dead_opensearch_is_named(stack, tmp_path):
    config = tmp_path / "console.toml"
    config.write_text(stack.config_text(urls=[f"http://127.0.0.1:{free_port()}"]))
    with console("--config", config) as link:
        reply = httpx.post(link.replace("?", "search?"), json={"query": "x"}, trust_env=False)
    assert "OpenSearch did not answer" in reply.json()["error"]


def test_a_copied_policy_gives_the_previewed_page_at_the_proxy(stack):
    flags = "--config", stack.config, "--index", stack.index("people"), "--field", "summary"
    with console(*flags) as link, opened(link) as page:
        usual = page.search("engineer").ids()
        page.type("#budget", "8").type("#window", "45").type("#targets input", "70")
        previewed, copied = page.ids(), page["#toml"].get_property("value")
        page.type("#queries", 'engineer\n{"query": {"nonsense": {}}}')["#score"].click()
        assert "A query is left out" in page.settled()["#scorecard"].text
    with stack.configured(extra=copied.replace("policies.equal", "policies.copied")):
        served = stack.search("proxy", {"size": TOP_N}, controls={"policy": "copied"})
    assert ids(served) == previewed != usual
