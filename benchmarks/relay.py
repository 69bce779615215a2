"""Copies bytes between two ports and reads none: the least that any proxy in Python could add."""

import asyncio
import contextlib
import sys

import uvloop

from dev.processes import HOST, ROOT, Server


class Relay(Server):
    name = "relay"

    def __init__(self, target: int) -> None:
        super().__init__()
        self._target = target

    def start(self) -> None:
        command = [sys.executable, "-m", "benchmarks.relay", self.port, self._target]
        self._launch(command, {"PYTHONPATH": str(ROOT)})


async def _copy(source: asyncio.StreamReader, target: asyncio.StreamWriter) -> None:
    with contextlib.closing(target):
        while data := await source.read(2**18):
            target.write(data)


async def _serve(port: int, target: int) -> None:
    async def join(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        back, onward = await asyncio.open_connection(HOST, target)
        await asyncio.gather(_copy(reader, onward), _copy(back, writer))

    await (await asyncio.start_server(join, HOST, port)).serve_forever()


if __name__ == "__main__":
    uvloop.run(_serve(*map(int, sys.argv[1:])))
