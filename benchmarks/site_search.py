"""A search that a real site would send, through each door. The documents are synthetic."""

import contextlib
import itertools
import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import psutil

import dev.stack
from benchmarks.http_client import Connection
from benchmarks.report import Result, report, seconds
from benchmarks.serving import SETTINGS, print_steps
from dev.people import JOBS, Person, synthetic_people
from dev.processes import Server

_DOCUMENTS, _CHEAP_SEARCHES, _WARM_UP, _ROUNDS, _TARGET = 200_000, 10_000, 200, 500, 2.1
_BATCHES, _BATCH = 9, 60
_PATH = "/people/_search"
_THROUGH_THE_PIPELINE = f"{_PATH}?search_pipeline=fair"
_KEYS: dict[str, object] = {"size": 100, "stored_fields": "_none_", "docvalue_fields": ["key"]}
_ONE_PHASE = "phase_took=true"
"""It adds a few numbers to the response, and a search that has it is not split."""
_BYPASS: dict[str, object] = {"ext": {"noisyrank": {"bypass": True}}}
_WORDS = [f"word{number}" for number in range(5000)]
_FACETS = {
    "jobs": {"terms": {"field": "job"}},
    "years": {"histogram": {"field": "years", "interval": 5}},
}

_Way = tuple[Connection, str, dict[str, object]]
"""Where a search is sent, and what is added to its body."""


def _people() -> list[Person]:
    """Copies of a smaller population, each with 30 more words, which follow Zipf's law."""
    originals, rng = synthetic_people(5000), random.Random(0)
    frequencies = list(itertools.accumulate(1 / rank for rank in range(1, len(_WORDS) + 1)))

    def person(name: str) -> Person:
        original = rng.choice(originals)
        words = rng.choices(_WORDS, cum_weights=frequencies, k=30)
        summary = " ".join([original.source["summary"], *words])
        return replace(
            original, id=name, source=original.source | {"key": name, "summary": summary}
        )

    return [person(f"p{number:06}") for number in range(_DOCUMENTS)]


def _bodies() -> Iterator[dict[str, object]]:
    rng = random.Random(0)
    while True:
        terms = " ".join([rng.choice(JOBS), *rng.sample(_WORDS[20:500], 4)])
        yield {"query": {"match": {"summary": terms}}, "aggs": _FACETS}


def _some_ids() -> list[str]:
    return [f"p{number:06}" for number in random.sample(range(_DOCUMENTS), 10)]


def _warm_up(direct: Connection) -> None:
    """The JVM compiles a search's code only after thousands of them. Rare words are quick."""
    rng = random.Random(0)
    for _ in range(_CHEAP_SEARCHES):
        terms = " ".join(rng.sample(_WORDS[-1000:], 2))
        direct.send(
            _THROUGH_THE_PIPELINE, {"query": {"match": {"summary": terms}}, "aggs": _FACETS}
        )


def _cpu_seconds(node: Server, ways: dict[str, _Way]) -> dict[str, float]:
    """OpenSearch's, for one search. They are sent in batches, because its clock ticks coarsely."""
    assert node.process
    process, bodies = psutil.Process(node.process.pid), _bodies()
    spent: dict[str, list[float]] = defaultdict(list)
    for _ in range(_BATCHES):
        batch = list(itertools.islice(bodies, _BATCH))
        for name in random.sample(list(ways), len(ways)):
            connection, path, more = ways[name]
            before = sum(process.cpu_times()[:2])
            for body in batch:
                connection.send(path, body | more)
            spent[name].append((sum(process.cpu_times()[:2]) - before) / _BATCH)
    return {name: float(np.median(each)) for name, each in spent.items()}


def main() -> None:
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, _people(), settings=SETTINGS, workers=1)
        direct, proxy = (
            closing.enter_context(contextlib.closing(Connection(server.port)))
            for server in (stack.node, stack.service)
        )
        ways: dict[str, _Way] = {
            "own": (direct, _PATH, {}),
            "proxy": (proxy, _PATH, {}),
            "pipeline": (direct, _THROUGH_THE_PIPELINE, {}),
            "proxy, in one phase": (proxy, f"{_PATH}?{_ONE_PHASE}", {}),
            "pipeline, in one phase": (direct, f"{_THROUGH_THE_PIPELINE}&{_ONE_PHASE}", {}),
            "proxy, bypassed": (proxy, _PATH, _BYPASS),
            "directly, 100 whole hits": (direct, _PATH, {"size": 100}),
            "directly, 100 keys": (direct, _PATH, _KEYS),
        }
        _warm_up(direct)
        times: dict[str, list[float]] = defaultdict(list)
        for body in itertools.islice(_bodies(), _WARM_UP + _ROUNDS):
            for name in random.sample(list(ways), len(ways)):
                connection, path, more = ways[name]
                times[name].append(seconds(connection.send, path, body | more))
            page = {"query": {"ids": {"values": _some_ids()}}}
            times["directly, only 10 hits by id"].append(seconds(direct.send, _PATH, page))
        print_steps(proxy)
        cpu = _cpu_seconds(stack.node, {n: way for n, way in ways.items() if "directly" not in n})
    median, tail = (
        {name: float(np.percentile(each[_WARM_UP:], part)) for name, each in times.items()}
        for part in (50, 99)
    )
    own, results = median.pop("own"), []
    for door in ("proxy", "pipeline"):
        results.append(Result(door, median.pop(door), "own search", own, _TARGET))
        results.append(Result(f"{door}, p99", tail[door], "own search, p99", tail["own"]))
    results += [Result(name, median[name], "own search", own) for name in sorted(median)]
    own_cpu = cpu.pop("own")
    results += [
        Result(f"OpenSearch's CPU, {n}", cpu[n], "own search", own_cpu) for n in sorted(cpu)
    ]
    report(results)


if __name__ == "__main__":
    main()
