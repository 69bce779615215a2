"""The plugin's calls to the service: when it is down, slow, wrong, or behind TLS."""

import contextlib
import json
import signal
import socket
import ssl
import threading
import time
from collections import Counter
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
from noisyrank_plugin._service.pipeline import PROTOCOL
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
STEP = {"route": "original", "memo": {}, "labels": {}, "fail_closed": False, "stop_after": []}
WINDOW_STEP = STEP | {"send": {"name": "window", "edits": {"drop": [], "set": {"from": 0}}}}
KEPT_ALIVE = ("Connection", "keep-alive")


def own_step(outcome="skipped", reason="no_policy"):
    report = {"outcome": outcome, "reason": reason}
    return STEP | {"send": {"name": "own"}, "page": {"result": 0, "report": report}}


def page_step(positions, score=1, outcome="reranked"):
    hits = [[[0, position], score, None, False] for position in positions]
    return STEP | {"page": {"result": 0, "report": {"outcome": outcome}, "hits": hits}}


def after_a_window(reply):
    """A fake service's answers: first a window, and then this."""
    return lambda request: reply if json.loads(request.body).get("results") else (200, WINDOW_STEP)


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
        bypassed = stack.search("direct", controls={"bypass": True}, search_pipeline="strict")
        assert outcome(bypassed) == "skipped: bypassed"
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
            (200, STEP),
            (200, STEP | {"error": 0}),
            (200, STEP | {"send": {"name": "x", "edits": {"drop": [], "set": {"sise": 1}}}}),
            (200, WINDOW_STEP),
            (200, page_step([0, 1, 2, 2])),
            (200, page_step([0, 1, 2, -1])),
            (200, page_step([0, 1, 2, 9999])),
            (200, page_step([0, 1, 2, "3"])),
            (200, page_step([0, 1, 2, 3], score="high")),
            (200, page_step([0, 1, 2, 3], outcome="splendid")),
        ]:
            for answer in (lambda request, reply=reply: reply, after_a_window(reply)):
                fake.answer = answer
                assert_falls_back(stack, "service_error")
        fake.answer = after_a_window((200, page_step([3, 2, 1, 0])))
        assert outcome(stack.search("pipeline", PAGE)) == "reranked"
        fake.answer = lambda request: (401, {})
        assert_falls_back(stack, "service_refused")
        assert bystander.connections == 0


def test_a_plugin_with_another_protocol_gets_opensearchs_order(stack):
    """The real plugin's calls reach a real service, with another number in them."""

    def renumbered(request):
        target = request.target.replace(f"/{PROTOCOL}/", f"/{PROTOCOL + 1}/")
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
    step = json.dumps(own_step()).encode()
    chunks = b"".join(
        b"%x;x=y\r\n%b\r\n" % (len(part), part) for part in (step[:20], step[20:], b"")
    )
    with service_stopped(stack), FakeServer(port=stack.service.port) as fake:
        fake.answer = lambda request: (200, step, ("Content-Length", len(step) + 1))
        assert_falls_back(stack, "service_unavailable")
        fake.answer = lambda request: (200, b" " * 2**21 + step)
        assert_falls_back(stack, "service_error")
        fake.answer = lambda request: (200, chunks, ("Transfer-Encoding", "chunked"))
        assert outcome(stack.search("pipeline", PAGE)) == "skipped: no_policy"
        final = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(step), step)
        fake.answer = lambda request: (103, final)
        assert outcome(stack.search("pipeline", PAGE)) == "skipped: no_policy"


def test_a_search_is_ranked_by_the_worker_that_planned_it(stack):
    """The fake has a thread for each connection, and names that in the memo."""
    together, same = threading.Barrier(8), []

    def answer(request):
        connection, call = threading.current_thread().name, json.loads(request.body)
        if not call.get("results"):
            return 200, WINDOW_STEP | {"memo": connection}, KEPT_ALIVE
        same.append(call["memo"] == connection)
        return 200, page_step([3, 2, 1, 0]), KEPT_ALIVE

    def outcomes(clients, searches):
        with ThreadPoolExecutor(clients) as pool:
            return set(pool.map(lambda _: outcome(stack.search("pipeline", PAGE)), range(searches)))

    with service_stopped(stack), FakeServer(port=stack.service.port) as fake:
        time.sleep(1)  # For the real service's step to lapse.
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
    asked, unasked, pause = [], [], 60_000

    def answer(request):
        call = json.loads(request.body)
        if request.target.endswith("counts"):
            shed = (n for report, n in call.get("unasked", ()) if report["reason"] == "overloaded")
            unasked.extend(shed)
            return 200, {}
        if call["search"]["controls"]:
            return after_a_window((200, page_step([3, 2, 1, 0])))(request)
        asked.append(call)
        return 200, own_step("fallback", "overloaded") | {"reuse_ms": pause}

    with service_stopped(stack), FakeServer(answer, stack.service.port):
        time.sleep(1)  # For the real service's step to lapse.
        for _ in range(5):
            assert_falls_back(stack, "overloaded")
        assert len(asked) == 1
        pause = 1
        assert outcome(stack.search("pipeline", PAGE, controls={"policy": "other"})) == "reranked"
        for _ in range(2):
            assert_falls_back(stack, "overloaded")
            time.sleep(0.01)
        wait_until(lambda: sum(unasked) == 4, "those that were shed to be counted")
    assert len(asked) == 3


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
        if json.loads(request.body).get("results"):
            logged.append(json.loads(request.body))
            return "hang"
        return 200, own_step(reason="scroll") | {"log_share": 1}

    logged = []
    with service_stopped(stack), FakeServer(answer, stack.service.port):
        wait_until(lambda: outcome(stack.search("pipeline")) == "skipped: scroll", "the fake")
        began, report = time.monotonic(), stack.search("pipeline")["ext"]["noisyrank"]
        assert time.monotonic() - began < PLUGIN_TIMEOUT, "it would have waited until its timeout"
        wait_until(lambda: report["query_id"] in [each["query_id"] for each in logged], "the call")


def test_searches_for_other_words_share_a_first_step_and_take_one_call_each(stack):
    def relayed(request):
        reply = http.post(request.target, content=request.body)
        return reply.status_code, reply.content

    words = ["engineer", "nurse", "senior engineer", "teacher"] * 5
    with (
        Service(stack.config) as other,
        httpx.Client(base_url=other.url, headers={"Authorization": f"Bearer {TOKEN}"}) as http,
        service_stopped(stack),
        FakeServer(relayed, stack.service.port) as relay,
    ):
        began = time.monotonic()
        for word in words:
            stack.search("pipeline", {"query": {"match": {"summary": word}}}, "heavy")
        seconds = time.monotonic() - began
    calls = [json.loads(each.body) for each in relay.received if each.target.endswith("step")]
    results = Counter(len(call["results"]) for call in calls)
    assert (results[1], results[2]) == (len(words), 0)
    assert results[0] <= 1 + seconds
    assert "filler" not in json.dumps(calls), "no document leaves OpenSearch"
