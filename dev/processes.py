"""Child processes that serve on loopback, and are stopped with everything they started."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).resolve().parent.parent
HOST = "127.0.0.1"


class MissingTool(RuntimeError):
    """Something that a server needs is not installed."""


def free_port(offset: int = 0) -> int:
    """A port that is free, as is the one `offset` above it."""
    while True:
        with socket.create_server((HOST, 0)) as probe:
            port: int = probe.getsockname()[1]
        if port + offset < 65536 and not listening(port + offset):
            return port


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def wait_until(condition: Callable[[], object], what: str, seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:g} s for {what}")
        time.sleep(0.05)


class Server:
    """A process with a temporary folder of its own. Leaving the `with` block removes both."""

    name = "server"

    def __init__(self, port: int | None = None) -> None:
        if port is not None and listening(port):
            raise RuntimeError(
                f"port {port} is taken, so {self.name} cannot start. Try `make down`."
            )
        self.port = port or free_port()
        self.folder = Path(tempfile.mkdtemp(prefix=f"noisyrank-{self.name}-"))
        self.log = self.folder / "output.log"
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self) -> None:
        raise NotImplementedError

    def ready(self) -> bool:
        return listening(self.port)

    def signal(self, number: int) -> None:
        """Signal the process and its children."""
        if self.process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def finish(self) -> None:
        """Stop it gracefully, as an operator would."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait(60)
        self.stop()

    def stop(self) -> None:
        """Kill it. Its folder stays, so `start` is a restart after a crash."""
        self.signal(signal.SIGKILL)
        if self.process is not None:
            self.process.wait()
            self.process = None
            wait_until(lambda: not listening(self.port), f"{self.name} to let go of its port")

    def _launch(
        self,
        command: Sequence[object],
        environment: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        with self.log.open("ab") as log:
            process = self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env={**os.environ, **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )
        wait_until(lambda: process.poll() is not None or self.ready(), f"{self.name} to start", 180)
        if process.poll() is not None:
            raise RuntimeError(f"{self.name} did not start:\n{self.log.read_text()[-4000:]}")
