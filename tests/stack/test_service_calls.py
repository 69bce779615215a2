"""The plugin's calls to the service: when it is down, slow, wrong, or behind TLS."""

import contextlib
import json
import signal
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import trustme
from opensearchpy import TransportError

from dev.cluster import SMALL_JVM
from dev.opensearch_node import RELEASES, OpenSearchNode
from dev.people import index_people
from dev.plugin import plugin_zip
from dev.processes import HOST, wait_until
from dev.service import Service
from noisyrank_connectors._wire import RULES
from tests.conftest import run
from tests.fakes import FakeServer, tls_in_front
from tests.stack.harness import (
    ENGINEERS,
    NEEDS_OWN_NODE,
    PEOPLE,
    PLUGIN_TIMEOUT,
    TOKEN,
    outcome,
    without,
)
from tests.stack.test_pipeline import PAGE, inline

pytestmark = NEEDS_OWN_NODE
FLAGS = dict.fromkeys(["widen_knn", "fail_closed", "shadow", "logged", "reusable"], False)
FLAGS |= {"sample": 0, "pause_ms": 0}
KEPT_ALIVE = ("Connection", "keep-alive")


@contextlib.contextmanager
def service_stopped(stack):
    stack.service.stop()
    try:
        yield
    finally:
        stack.service.start()
    wait_until(lambda: outcome(stack.search("pipeline")) == "reranked", "re-ranking to resume")


def assert_falls_back(stack, reason):
    began, response = time.monotonic(), stack.search("pipeline", PAGE)
    assert time.monotonic() - began < PLUGIN_TIMEOUT + 5, "it waited past its deadline"
    assert outcome(response) == f"fallback: {reason}"
    assert without(response) == without(stack.search("direct", PAGE))


def test_the_service_killed(stack):
    run("pipeline", "install", "strict", "--policy", "closed", "--config", stack.config)
    with service_stopped(stack):
        assert_falls_back(stack, "service_unavailable")
        with pytest.raises(TransportError, match="424.*fails closed"):  # noqa: RUF043
            stack.search("direct", search_pipeline="strict")
        assert "start `noisyrank serve`" in run("doctor", "--config", stack.config, status=1)
    stack.direct.search_pipeline.delete(id="strict")


def test_the_service_hung(stack):
    stack.service.signal(signal.SIGSTOP)
    try:
        with ThreadPoolExecutor(3) as pool:
            seen = set(pool.map(lambda _: outcome(stack.search("pipeline", PAGE)), range(3)))
        assert "fallback: timeout" in seen
        for _ in range(5):  # The circuit breaker is open, so these do not wait for a timeout.
            assert_falls_back(stack, "service_unavailable")
    finally:
        stack.service.signal(signal.SIGCONT)
    wait_until(lambda: outcome(stack.search("pipeline")) == "reranked", "the breaker to close")


def test_the_service_answering_nonsense(stack):
    def order(positions, **more):
        return 200, {"order": positions, "outcome": "reranked"} | more

    with (
        service_stopped(stack),
        FakeServer(port=stack.service.port) as fake,
        FakeServer() as bystander,
    ):
        for reply in [
            (200, b"<html>"),
            (200, b""),
            (200, b"[" * 100_000),
            (200, {}),
            (500, {}),
            (307, {}, ("Location", bystander.url)),
            order([0, 1, 2]),
            order([0, 1, 2, 2]),
            order([0, 1, 2, -1]),
            order([0, 1, 2, 9999]),
            order([0, 1, 2, "3"]),
            order([0, 1, 2, 3], scores=[1]),
            order([0, 1, 2, 3], outcome="splendid"),
        ]:
            fake.answer = lambda request, reply=reply: reply
            assert_falls_back(stack, "service_error")
        fake.answer = lambda request: (401, {})
        assert_falls_back(stack, "service_refused")
        assert bystander.connections == 0


def test_a_plugin_with_another_protocol_gets_opensearchs_order(stack):
    """The real plugin's calls reach a real service, with another number in them."""

    def renumbered(request):
        target = request.target.replace(f"/{RULES.protocol}/", f"/{RULES.protocol + 1}/")
        headers = {"Authorization": request.headers["Authorization"]}
        reply = httpx.post(other.url + target, content=request.body, headers=headers)
        return reply.status_code, reply.content

    with (
        Service(stack.config) as other,
        service_stopped(stack),
        FakeServer(renumbered, stack.service.port),
    ):
        assert_falls_back(stack, "protocol_mismatch")


def test_a_reply_in_chunks_is_read_and_one_cut_short_is_not(stack):
    report = {"outcome": "skipped", "reason": "no_policy"}
    plan = json.dumps({"report": report, "window": 0, **FLAGS}).encode()
    chunks = b"".join(
        b"%x;x=y\r\n%b\r\n" % (len(part), part) for part in (plan[:20], plan[20:], b"")
    )
    with service_stopped(stack), FakeServer(port=stack.service.port) as fake:
        fake.answer = lambda request: (200, plan, ("Content-Length", len(plan) + 1))
        assert_falls_back(stack, "service_unavailable")
        fake.answer = lambda request: (200, b" " * 2**20 + plan)
        assert_falls_back(stack, "service_error")
        fake.answer = lambda request: (200, chunks, ("Transfer-Encoding", "chunked"))
        assert outcome(stack.search("pipeline", PAGE)) == "skipped: no_policy"
        final = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(plan), plan)
        fake.answer = lambda request: (103, final)
        assert outcome(stack.search("pipeline", PAGE)) == "skipped: no_policy"


def test_a_search_is_ranked_by_the_worker_that_planned_it(stack):
    """The fake has a thread for each connection, and names that in the plan."""
    together, same = threading.Barrier(8), []

    def answer(request):
        connection = threading.current_thread().name
        if not request.target.endswith("rank"):
            return 200, {"report": {"query_id": connection}, "window": 100, **FLAGS}, KEPT_ALIVE
        same.append(json.loads(request.body)["query_id"] == connection)
        return 200, {"order": [3, 2, 1, 0], "outcome": "reranked"}, KEPT_ALIVE

    def outcomes(clients, searches):
        with ThreadPoolExecutor(clients) as pool:
            return set(pool.map(lambda _: outcome(stack.search("pipeline", PAGE)), range(searches)))

    with service_stopped(stack), FakeServer(port=stack.service.port) as fake:
        time.sleep(1)  # For the real service's plan to lapse.
        try:
            fake.answer = lambda request: (
                request.target.endswith("counts") or together.wait(PLUGIN_TIMEOUT),
                answer(request),
            )[1]
            assert outcomes(8, 8) == {"reranked"}
            fake.answer = answer
            same.clear()
            assert outcomes(4, 100) == {"reranked"}
        finally:
            fake.answer = None  # Its connections outlive it, and must hang up when next used.
    assert sum(same) >= 95


def test_a_pause_spares_the_service_until_it_lapses_or_a_ranking_ends(stack):
    shed = {"report": {"outcome": "fallback", "reason": "overloaded"}, "window": 100, **FLAGS}
    reported, pause = [], 60_000

    def answer(request):
        body = json.loads(request.body)
        if not request.target.endswith("plan"):
            return 200, {"order": [3, 2, 1, 0], "outcome": "reranked"}
        if body["controls"]:
            return 200, shed | {"report": {}}
        reported.append(body.get("shed", 0))
        return 200, shed | {"pause_ms": pause}

    with service_stopped(stack), FakeServer(answer, stack.service.port):
        time.sleep(1)  # For the real service's plan to lapse.
        for _ in range(5):
            assert_falls_back(stack, "overloaded")
        assert reported == [0]
        pause = 1
        assert outcome(stack.search("pipeline", PAGE, controls={"policy": "other"})) == "reranked"
        for _ in range(2):
            assert_falls_back(stack, "overloaded")
            time.sleep(0.01)
    assert reported == [0, 4, 0]


def test_a_restart_of_the_service_between_searches_costs_none(stack):
    assert outcome(stack.search("pipeline")) == "reranked"
    stack.service.stop()
    stack.service.start()
    assert outcome(stack.search("pipeline")) == "reranked"


@pytest.mark.extended
def test_https_by_a_name_with_a_dead_address_and_a_token_that_is_replaced(stack):
    """These share a test because each needs a node with settings of its own."""
    authority, release = trustme.CA(), RELEASES[stack.line]
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("another.invalid").configure_cert(context)
    with contextlib.ExitStack() as closing:
        port = closing.enter_context(tls_in_front(stack.service.port, context))
        settings = {
            "noisyrank.service.url": f"https://service.test:{port}",
            "noisyrank.service.timeout": "20s",
        }
        jvm = f"{SMALL_JVM} -Djdk.net.hosts.file=config/hosts"
        jvm += " -Djava.security.policy=config/hosts.policy"
        node = OpenSearchNode(release, plugin=plugin_zip(release), settings=settings, jvm=jvm)
        closing.push(node)

        def store_token(token):
            key = "noisyrank.service.secure_token"
            node.tool("opensearch-keystore", "add", "--stdin", "--force", key, text=token)
            (node.home / "config/opensearch.keystore").chmod(0o644)

        node.trust(authority.cert_pem.bytes())
        own = f"{HOST} localhost {socket.gethostname()}\n"
        (node.home / "config/hosts").write_text(
            f"127.0.0.2 service.test\n{HOST} service.test\n{own}"
        )
        (node.home / "config/hosts.policy").write_text(
            'grant { permission java.io.FilePermission "config/hosts", "read"; };'
        )
        node.tool("opensearch-keystore", "create")
        store_token(TOKEN)
        node.start()
        client, index = closing.enter_context(node.client()), stack.index("people")
        index_people(client, index, list(PEOPLE.values())[:500])

        def search():
            return outcome(client.search(index=index, body={"query": ENGINEERS} | inline()))

        assert search() == "fallback: service_unavailable"
        authority.issue_cert("service.test").configure_cert(context)
        assert [search(), search()] == ["reranked"] * 2

        with stack.configured(token="new", service=f'previous_token = "{TOKEN}"'):
            assert search() == "reranked"
            store_token("new")
            client.nodes.reload_secure_settings()
            assert search() == "reranked"
        assert search() == "fallback: service_refused"


def test_a_sampled_search_does_not_wait_for_its_log_call(stack):
    def answer(request):
        if request.target.endswith("/served"):
            logged.append(json.loads(request.body))
            return "hang"
        report = {"outcome": "skipped", "reason": "bypassed"}
        return 200, {"report": report, "window": 100, **FLAGS, "sample": 1}

    logged = []
    with service_stopped(stack), FakeServer(answer, stack.service.port):
        wait_until(lambda: outcome(stack.search("pipeline")) == "skipped: bypassed", "the fake")
        began, report = time.monotonic(), stack.search("pipeline")["ext"]["noisyrank"]
        assert time.monotonic() - began < PLUGIN_TIMEOUT, "it would have waited until its timeout"
        wait_until(lambda: report["query_id"] in [each["query_id"] for each in logged], "the call")
