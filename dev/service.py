"""`noisyrank serve`, as a child process."""

import ssl
import sys
import urllib.request
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from dev.processes import HOST, Server

NOISYRANK = [sys.executable, "-m", "noisyrank_plugin"]


class Service(Server):
    name = "service"

    def __init__(
        self,
        config: Path,
        *,
        port: int | None = None,
        workers: int = 1,
        environment: Mapping[str, str] | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        super().__init__(port)
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.port}"
        self._arguments = ["--config", config, "--port", self.port, "--workers", workers]
        self._environment = {"TMPDIR": str(self.folder), **(environment or {})}
        self._workers = workers
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        self._opener = urllib.request.build_opener(*handlers)

    def start(self) -> None:
        self.log.write_bytes(b"")
        self._launch([*NOISYRANK, "serve", *self._arguments], self._environment)

    def workers(self) -> list[psutil.Process]:
        children = psutil.Process(self.process.pid).children() if self.process else []
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]

    def cpu_seconds(self) -> list[float]:
        """Each worker's, so far."""
        return [sum(worker.cpu_times()[:2]) for worker in self.workers()]

    def counter(self, name: str, *labels: str) -> Counter[tuple[str, ...]]:
        """One of its counters, by the values of these labels."""
        with self._opener.open(f"{self.url}/_noisyrank/metrics", timeout=30) as reply:
            text = reply.read().decode()
        counts = Counter[tuple[str, ...]]()
        for family in text_string_to_metric_families(text):
            for sample in family.samples:
                if sample.name == f"noisyrank_{name}_total":
                    counts[tuple(sample.labels[label] for label in labels)] += int(sample.value)
        return counts

    def ready(self) -> bool:
        if self.log.read_text().count("Application startup complete") < self._workers:
            return False
        try:
            self._opener.open(f"{self.url}/_noisyrank/ready", timeout=5).close()
        except OSError:
            return False
        return True
