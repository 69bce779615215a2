"""What a client that reads slowly, or not at all, can make the proxy hold."""

import asyncio
import json
import socket

import pytest
import uvloop

from dev.processes import HOST
from noisyrank_plugin._service import stalls


@pytest.mark.parametrize("encoding", ["identity", "gzip"])
@pytest.mark.parametrize("filler", [10, 3_000_000])
def test_a_large_reply_that_we_leave_alone_is_streamed_unchanged(running, encoding, filler):
    body = {"hits": {"hits": [{"_id": "a", "_source": {"text": "x" * filler}}]}}
    running.upstream.answer = lambda request: (200, body if "_search" in request.target else {})
    reply = running.http.post("/other/_search", json={}, headers={"Accept-Encoding": encoding})
    assert reply.headers["x-noisyrank-reason"] == "no_policy"
    is_streamed = "content-length" not in reply.headers
    assert is_streamed == (filler > 10)
    assert (reply.content == json.dumps(body).encode()) == is_streamed


def dropped(monkeypatch, clients, reading=False, **limits):
    """How many of these clients, each owed 20 MB, are dropped in about 25 checks."""
    for name, value in ({"_CHECK_SECONDS": 0.02} | limits).items():
        monkeypatch.setattr(stalls, name, value)
    lost = []

    class Sending(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport
            transport.write(bytes(20_000_000))

        def pause_writing(self):
            self.watcher = stalls.StallWatcher(self.transport)

        def connection_lost(self, error):
            self.watcher.stop()
            lost.append(self)

    async def main():
        async with await asyncio.get_running_loop().create_server(Sending, HOST, 0) as server:
            peers = [
                socket.create_connection(server.sockets[0].getsockname()) for _ in range(clients)
            ]
            for _ in range(25):
                await asyncio.sleep(0.02)
                for peer in peers if reading else ():
                    await asyncio.to_thread(peer.recv, 500_000, socket.MSG_WAITALL)
            count = len(lost)
            for peer in peers:
                peer.close()
            while len(lost) < clients:
                await asyncio.sleep(0.01)
        return count

    return uvloop.run(main())


def test_a_stalled_client_is_dropped_in_time_and_a_slow_one_is_not(monkeypatch):
    assert dropped(monkeypatch, 1, _MOST_CHECKS=15) == 1
    assert dropped(monkeypatch, 1, reading=True, _MOST_CHECKS=15) == 0


def test_stalled_clients_are_dropped_at_once_when_they_hold_too_much(monkeypatch):
    assert dropped(monkeypatch, 5, _MOST_CHECKS=1000, _MOST_BYTES=25_000_000) == 3
