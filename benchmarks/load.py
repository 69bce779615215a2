"""Sustained, checked load through the proxy and the pipeline."""

import contextlib
import functools
import json
import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from benchmarks.arrivals import Post, send_on_time
from benchmarks.http_client import Connection
from benchmarks.serving import QUERIES
from dev.stack import Stack

DOORS = ("proxy", "pipeline")
_PATHS = {"proxy": "/people/_search", "pipeline": "/people/_search?search_pipeline=fair"}
_FIRST_PAGES = [json.dumps({"query": q, "from": 0, "size": 10}).encode() for q in QUERIES]
PAGES = [(0, 10)] * 6 + [(7, 7), (195, 10), (0, 200)]
DEPTH = 205
_HIGHLIGHT: dict[str, object] = {"highlight": {"fields": {"summary": {}}}}


@dataclass(frozen=True)
class Answer:
    door: str
    seconds: float
    outcome: str
    """An outcome, a fallback's reason, `broken` for a lost connection, or `WRONG …`."""


class Load:
    """Every page is checked against OpenSearch's own list. Windows may be up to 200."""

    def __init__(self, stack: Stack) -> None:
        self._ports = {"proxy": stack.service.port, "pipeline": stack.node.port}
        self._local, self._connections = threading.local(), list[Connection]()
        self.answers: list[Answer] = []
        self.paused: set[str] = set()
        self.changing = False
        """While the index changes, a page is checked against itself, and takes two searches."""
        with contextlib.closing(Connection(stack.node.port)) as direct:
            replies = (direct.send("/people/_search", {"query": q, "size": DEPTH}) for q in QUERIES)
            self._lists = [[hit["_id"] for hit in json.loads(r)["hits"]["hits"]] for r in replies]

    def search(self, door: str, *, first_page: bool = False) -> None:
        began, at = time.monotonic(), random.randrange(len(QUERIES))
        start, size = (0, 10) if first_page else random.choice(PAGES)
        try:
            body = {"query": QUERIES[at], "from": start, "size": size}
            send = functools.partial(self._connection(door).send, _PATHS[door])
            if self.changing:
                outcome = self._judge_alone(send(body | _HIGHLIGHT), size)
            else:
                outcome = judge(json.loads(send(body)), self._lists[at], start, size)
        except ConnectionError:
            outcome = "broken"
        except RuntimeError as error:
            outcome = f"WRONG status {error}"
        self.answers.append(Answer(door, time.monotonic() - began, outcome))

    @contextlib.contextmanager
    def clients(self, doors: list[str], *, first_page: bool = False) -> Iterator[None]:
        """Each searches again as soon as it has its answer."""

        def client(door: str, done: threading.Event) -> None:
            while not done.is_set():
                if door in self.paused:
                    time.sleep(0.01)
                else:
                    self.search(door, first_page=first_page)

        with on_threads(client, doors):
            yield
        self._hang_up()

    def offer(self, rate: float, seconds: float) -> float:
        """First pages arrive on time, whatever became of others. Gives the seconds all took."""
        sent = [(DOORS[n % 2], random.randrange(len(QUERIES))) for n in range(int(rate * seconds))]
        posts = [Post(self._ports[door], _PATHS[door], _FIRST_PAGES[at]) for door, at in sent]
        results = send_on_time(posts, rate)
        for (door, at), (reply, took) in zip(sent, results, strict=True):
            if reply is None:
                outcome = "broken"
            elif reply.status != 200:
                outcome = f"WRONG status {reply.status}"
            else:
                outcome = judge(json.loads(reply.content), self._lists[at], 0, 10)
            self.answers.append(Answer(door, took, outcome))
        return max(number / rate + took for number, (_, took) in enumerate(results))

    def take(self) -> list[Answer]:
        answers, self.answers = self.answers, []
        return answers

    def _connection(self, door: str) -> Connection:
        if door not in vars(self._local):
            self._connections.append(Connection(self._ports[door]))
            setattr(self._local, door, self._connections[-1])
        connection: Connection = getattr(self._local, door)
        return connection

    def _hang_up(self) -> None:
        while self._connections:
            self._connections.pop().close()

    @staticmethod
    def _judge_alone(reply: bytes, size: int) -> str:
        """Every query has more hits than any page reaches, and each match is highlighted."""
        response = json.loads(reply)
        hits = response["hits"]["hits"]
        if len({hit["_id"] for hit in hits}) != size or not all("highlight" in h for h in hits):
            return "WRONG size, a duplicate, or a hit that does not match"
        return str(response["ext"]["noisyrank"].get("reason", "fair"))


@contextlib.contextmanager
def on_threads(
    client: Callable[[str, threading.Event], None], doors: Sequence[str]
) -> Iterator[None]:
    """Run a client for each door during the block. The event tells them when it has ended."""
    done = threading.Event()
    with ThreadPoolExecutor(len(doors)) as pool:
        running = [pool.submit(client, door, done) for door in doors]
        try:
            yield
        finally:
            done.set()
    for future in running:
        future.result()


def judge(response: dict[str, Any], plain: list[str], start: int, size: int) -> str:
    """Checks a page against OpenSearch's own list, and gives its outcome."""
    report = response.get("ext", {}).get("noisyrank", {"reason": "no pipeline"})
    own, page = plain[start : start + size], [hit["_id"] for hit in response["hits"]["hits"]]
    if len(page) != len(own) or len(set(page) & set(plain)) != len(own):
        return "WRONG size, or a duplicate"
    if (size == 200 and set(page) != set(own)) or ("reason" in report and page != own):
        return "WRONG hits"
    return str(report.get("reason", "fair"))
