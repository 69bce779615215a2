"""The proxy's way to OpenSearch, against nodes that are ill in every way that we can think of."""

import asyncio
import contextlib
import math
import socket
import threading
import time

import pytest
import uvloop

from dev.processes import HOST, free_port
from noisyrank_connectors._config.settings import OpenSearchSettings
from noisyrank_plugin._service import failover, nodes, upstream
from noisyrank_plugin._service.replies import HttpError
from tests.fakes import FakeServer, PrivateCA
from tests.plugin.conftest import forty_hits

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\no\r\n"
HANG_UP = b""


def converse(*script, step=10**6):
    """A reply is a list of writes. Returns each request's result, and the connections made."""
    replies, accepted = iter(script), []

    async def serve(reader, writer):
        accepted.append(asyncio.current_task())
        with contextlib.closing(writer), contextlib.suppress(EOFError, OSError, RuntimeError):
            while await reader.readuntil(b"{}"):
                for part in next(replies):
                    if part is HANG_UP:
                        return
                    for start in range(0, len(part), step):
                        writer.write(part[start : start + step])
                        await asyncio.sleep(0.001)

    async def main():
        async with await asyncio.start_server(serve, HOST, 0) as server:
            async with to(f"http://{HOST}:{server.sockets[0].getsockname()[1]}") as way:
                results = []
                for _ in range(2):
                    results.append(await ask(way, repeatable=False))
                    await asyncio.sleep(0.05)
            await asyncio.gather(*accepted)
        return results, len(accepted)

    return uvloop.run(main())


@contextlib.asynccontextmanager
async def to(*urls, **settings):
    way = upstream.Upstream(OpenSearchSettings(urls=urls, **settings))
    try:
        yield way
    finally:
        await way.close()
        await asyncio.sleep(0.05)  # TLS takes a moment to close.


async def ask(way, repeatable=True):
    try:
        reply = await way.send("POST", "/_search", [], b"{}", repeatable=repeatable, hold=math.inf)
    except HttpError as refusal:
        return refusal.status, None
    return reply.response.status, reply.content


def statuses(urls, count=4, repeatable=True, **settings):
    async def main():
        async with to(*urls, **settings) as way, asyncio.timeout(30):
            return [(await ask(way, repeatable))[0] for _ in range(count)]

    return uvloop.run(main())


def searches(server):
    return sum(request.target == "/_search" for request in server.received)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(failover, "_SECONDS_BEFORE_PROBING", 0.1)
    monkeypatch.setattr(upstream, "_PROBE_SECONDS", 1)


@contextlib.contextmanager
def silent(address=HOST, port=0):
    """Like a frozen process, whose kernel still accepts connections."""
    with socket.create_server((address, port)) as listener:
        yield f"http://{address}:{listener.getsockname()[1]}"


@pytest.fixture
def dns(monkeypatch):
    """The addresses of the name `search.test`."""
    addresses, real = [], socket.getaddrinfo

    def resolve(host, *more, **options):
        names = addresses if host == "search.test" else [host]
        if not names:
            raise socket.gaierror
        return [entry for name in names for entry in real(name, *more, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    return addresses


@pytest.mark.parametrize("step", [1, 10**6])
@pytest.mark.parametrize(
    ("reply", "connections"),
    [
        ([OK], 1),
        ([b"HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\n", OK], 1),
        ([CHUNKED, b"1\r\nk\r\n0\r\nA: b\r\n\r\n"], 1),
        ([OK.replace(b"OK", b"OK\r\nConnection: close")], 2),
        ([b"HTTP/1.0 200 OK\r\n\r\nok", HANG_UP], 2),
        ([OK, HANG_UP], 2),
    ],
    ids=["length", "interim", "chunks", "close", "to the end", "closed when idle"],
)
def test_each_way_to_frame_a_reply(reply, connections, step):
    assert converse(reply, [OK], step=step) == ([(200, b"ok")] * 2, connections)


@pytest.mark.parametrize(
    "reply",
    [[HANG_UP], [OK[:20], HANG_UP], [OK[:-1], HANG_UP], [CHUNKED, HANG_UP], [b"SSH-2.0\r\n"]],
)
def test_a_part_of_a_reply_is_never_taken_for_the_whole(reply):
    assert converse(reply, [OK]) == ([(502, None), (200, b"ok")], 2)


def test_searches_of_a_silent_node_are_answered_by_another(impatient):
    with silent() as frozen, FakeServer() as healthy:
        assert statuses([frozen, healthy.url]) == [200] * 4
        assert searches(healthy) == 4


def test_a_slow_search_on_a_healthy_node_is_neither_cut_short_nor_sent_again(impatient):
    def slow(request):
        time.sleep(2.5 * (request.target == "/_search"))
        return 200, {}

    with FakeServer(slow) as first, FakeServer() as second:
        assert statuses([first.url, second.url], 1) == [200]
        assert (searches(first), searches(second)) == (1, 0)


def test_a_lone_node_that_pauses_still_gets_to_answer(impatient):
    thawed = threading.Event()
    threading.Timer(2, thawed.set).start()
    with FakeServer(lambda request: thawed.wait() and (200, {})) as node:
        assert (statuses([node.url], 1), searches(node)) == ([200], 1)


@pytest.mark.parametrize("status", [502, 503, 504])
def test_a_node_that_says_it_is_unavailable_is_covered_for_and_set_aside(status):
    with FakeServer(lambda request: (status, {})) as ill, FakeServer() as healthy:
        assert statuses([ill.url, healthy.url]) == [200] * 4
        assert searches(ill) == 1
        assert statuses([ill.url], 1) == [status], "with no other node, its own error is passed on"


@pytest.mark.parametrize("status", [429, 503])
def test_a_rejection_is_not_tried_on_another_node(status):
    rejection = {"error": {"caused_by": {"type": "rejected_execution_exception"}}}
    with FakeServer(lambda request: (status, rejection)) as busy, FakeServer() as other:
        assert (statuses([busy.url, other.url], 1), searches(other)) == ([status], 0)


@pytest.mark.parametrize("ill", [lambda request: (503, {}), lambda request: 1 / 0])
def test_a_write_is_never_sent_twice(ill):
    with FakeServer(ill) as first, FakeServer() as second:
        down = f"http://{HOST}:{free_port()}"
        found = statuses([down, first.url, second.url], repeatable=False)
        assert (found[0] > 500, found[1:]) == (True, [200] * 3)
        assert (searches(first), searches(second)) == (1, 3)


def test_a_write_waits_for_its_silent_node_while_later_ones_go_elsewhere(impatient):
    async def main(*urls):
        async with to(*urls) as way:
            stuck = asyncio.create_task(ask(way, repeatable=False))
            await asyncio.sleep(2)
            later = [(await asyncio.wait_for(ask(way, False), 20))[0] for _ in range(4)]
            return later, stuck.cancel()

    with silent() as frozen, FakeServer() as healthy:
        assert uvloop.run(main(frozen, healthy.url)) == ([200] * 4, True)
        assert searches(healthy) == 4


def test_a_node_that_has_recovered_gets_searches_again(monkeypatch):
    monkeypatch.setattr(nodes, "_REST_SECONDS", 0)
    replies = iter([(503, {})])
    with FakeServer(lambda request: next(replies, (200, {}))) as ill, FakeServer() as healthy:
        assert statuses([ill.url, healthy.url], 40) == [200] * 40
        assert searches(ill) > 5


@pytest.mark.parametrize("fault", ["refuses", "is silent"])
def test_a_name_works_while_one_of_its_addresses_does_not(dns, impatient, fault):
    dns += ["127.0.0.2", HOST]
    with FakeServer() as node, contextlib.ExitStack() as closing:
        if fault == "is silent":
            closing.enter_context(silent(dns[0], node.server_port))
        assert statuses([f"http://search.test:{node.server_port}"]) == [200] * 4
        assert {r.headers["host"] for r in node.received} == {f"search.test:{node.server_port}"}


def test_a_name_is_followed_as_it_moves_and_outlasts_a_failure_of_dns(dns, monkeypatch):
    async def main(url):
        found = []
        async with to(url) as way:
            for dns[:] in ([], ["127.0.0.2"], [HOST], []):
                await ask(way)
                await asyncio.sleep(0.2)
                found.append((await ask(way))[0])
        return found

    monkeypatch.setattr(nodes, "_RESOLVE_SECONDS", 0)
    with FakeServer() as node:
        assert uvloop.run(main(f"http://search.test:{node.server_port}")) == [502, 502, 200, 200]


@pytest.mark.parametrize(("name", "status"), [("search.test", 200), (HOST, 502)])
def test_tls_checks_the_configured_name_and_not_the_address(dns, tmp_path, name, status):
    dns.append(HOST)
    ca = PrivateCA(tmp_path, name)
    with FakeServer(tls=ca.server) as node:
        url = f"https://search.test:{node.server_port}"
        assert statuses([url], 1, ca_file=str(ca.file)) == [status]


def test_a_search_outlasts_a_kept_connection_that_has_gone_stale():
    replies = iter([(200, {}, ("Connection", "keep-alive")), None, (200, {})])
    with FakeServer(lambda request: next(replies)) as node:
        assert (statuses([node.url], 2), node.connections) == ([200, 200], 2)


def test_the_service_covers_for_a_node_on_every_route_that_only_reads(deployment):
    for path in ("/people/_search", "/people/_count", "/_mget"):
        with FakeServer(lambda request: (503, {})) as ill:
            deployment.write([ill.url, deployment.upstream.url])
            deployment.upstream.answer = forty_hits
            assert deployment.start().post(path, json={}).status_code == 200
            assert len(ill.received) == 1


def test_a_stale_connection_is_replaced_though_another_node_is_unavailable():
    replies = iter([None, (200, {})])
    with (
        FakeServer(lambda request: (503, {})) as ill,
        FakeServer(lambda request: next(replies)) as node,
    ):
        assert statuses([ill.url, node.url], 1) == [200]


@pytest.mark.parametrize("ill_first", [True, False])
def test_each_node_that_hung_up_gets_a_new_connection(ill_first):
    refusals, replies = iter([None, (503, {})]), iter([None, (200, {})])
    with (
        FakeServer(lambda request: next(refusals)) as ill,
        FakeServer(lambda request: next(replies)) as node,
    ):
        assert statuses([ill.url, node.url] if ill_first else [node.url, ill.url], 1) == [200]


def test_a_node_that_always_hangs_up_gets_only_one():
    with FakeServer(lambda request: None) as first, FakeServer(lambda request: None) as second:
        assert statuses([first.url, second.url], 1) == [502]
        assert (searches(first), searches(second)) == (2, 2)


def test_hedges_have_a_budget(impatient, monkeypatch):
    def slow(request):
        time.sleep(2.5 * (request.target == "/_search"))
        return 200, {}

    async def main(*urls):
        async with to(*urls) as way:
            return await asyncio.gather(*(ask(way) for _ in range(30)))

    monkeypatch.setattr(failover, "_SECONDS_BETWEEN_HEDGES", 0.2)
    monkeypatch.setattr(nodes, "_SILENT_SECONDS", 0.5)
    with silent() as frozen, FakeServer(slow) as healthy:
        assert {status for status, _ in uvloop.run(main(frozen, healthy.url))} == {200}
        assert 30 < searches(healthy) <= 43


def test_a_reply_may_have_many_headers():
    warnings = [(f"Warning-{number}", "deprecated") for number in range(500)]
    with FakeServer(lambda request: (200, {}, *warnings)) as node:
        assert statuses([node.url], 1) == [200]


@pytest.mark.parametrize(("hold", "held"), [(1, None), (2, b"ok")])
@pytest.mark.parametrize("reply", [OK, CHUNKED + b"1\r\nk\r\n0\r\n\r\n"])
def test_a_reply_is_held_only_up_to_a_size_and_none_of_it_is_lost(reply, hold, held):
    async def serve(reader, writer):
        await reader.readuntil(b"{}")
        for byte in reply:
            writer.write(bytes([byte]))
            await asyncio.sleep(0.001)
        writer.close()

    async def main():
        async with (
            await asyncio.start_server(serve, HOST, 0) as server,
            to(f"http://{HOST}:{server.sockets[0].getsockname()[1]}") as way,
        ):
            got = await way.send("POST", "/_search", [], b"{}", hold=hold)
            return got.content, got.beginning + await got.response.content.read()

    assert uvloop.run(main()) == (held, b"" if held else b"ok")
