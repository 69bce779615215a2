"""The proxy's connections for searches, against a server that sends just the bytes it is told."""

import asyncio
import contextlib
import ssl

import pytest
import uvloop
from yarl import URL

from dev.processes import HOST, free_port
from noisyrank_plugin._service.connections import Connections, CutShort, NotConnected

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

    async def ask(connections):
        try:
            response = await connections.request("POST", "/_search", [], b"{}")
        except ConnectionError as error:
            return type(error)
        await asyncio.sleep(0.05)
        return response.status, response.content

    async def main():
        async with await asyncio.start_server(serve, HOST, 0) as server:
            connections = to(server.sockets[0].getsockname()[1])
            results = [await ask(connections) for _ in script]
            connections.close()
            await asyncio.gather(*accepted)
        return results, len(accepted)

    return uvloop.run(main())


def to(port):
    return Connections(URL(f"http://{HOST}:{port}"), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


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
        ([OK + OK.replace(b"ok", b"no")], 2),
    ],
    ids=["length", "interim", "chunks", "close", "to the end", "closed when idle", "one too many"],
)
def test_each_way_to_frame_a_reply(reply, connections, step):
    assert converse(reply, [OK], step=step) == ([(200, b"ok")] * 2, connections)


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        ([HANG_UP], ConnectionResetError),
        ([OK[:20], HANG_UP], ConnectionResetError),
        ([OK[:-1], HANG_UP], CutShort),
        ([CHUNKED, HANG_UP], CutShort),
        ([b"SSH-2.0\r\n"], CutShort),
    ],
)
def test_a_part_of_a_reply_is_never_taken_for_the_whole(reply, error):
    assert converse(reply, [OK]) == ([error, (200, b"ok")], 2)


def test_a_node_that_is_down_is_told_from_one_that_failed():
    with pytest.raises(NotConnected):
        uvloop.run(to(free_port()).request("GET", "/", [], b""))


@pytest.mark.parametrize(
    ("target", "value"), [("/a b", b"c"), ("/a\r\nb", b"c"), ("/", b"c\nd: e"), ("/", b"c\r")]
)
def test_no_text_can_begin_another_header_or_request(target, value):
    with pytest.raises(ValueError, match="read as two"):
        uvloop.run(to(free_port()).request("GET", target, [(b"name", value)], b""))
