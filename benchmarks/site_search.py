"""A search that a real site would send, through each door. The documents are synthetic."""

import contextlib
import itertools
import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import dev.stack
from benchmarks.http_client import Connection
from benchmarks.report import Result, report, seconds
from benchmarks.serving import SETTINGS, print_steps
from dev.people import JOBS, Person, synthetic_people

_DOCUMENTS, _CHEAP_SEARCHES, _WARM_UP, _ROUNDS, _TARGET = 200_000, 10_000, 200, 500, 1.5
_PATH = "/people/_search"
_THROUGH_THE_PIPELINE = f"{_PATH}?search_pipeline=fair"
_KEYS: dict[str, object] = {"size": 100, "stored_fields": "_none_", "docvalue_fields": ["key"]}
_NOT_SPLIT: dict[str, object] = {"terminate_after": 0}
"""It changes nothing in OpenSearch, but a search that has it takes one phase."""
_WORDS = [f"word{number}" for number in range(5000)]
_FACETS = {
    "jobs": {"terms": {"field": "job"}},
    "years": {"histogram": {"field": "years", "interval": 5}},
}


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


def main() -> None:
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, _people(), settings=SETTINGS, workers=1)
        direct, proxy = (
            closing.enter_context(contextlib.closing(Connection(server.port)))
            for server in (stack.node, stack.service)
        )
        ways: dict[str, tuple[Connection, str, dict[str, object]]] = {
            "own": (direct, _PATH, {}),
            "proxy": (proxy, _PATH, {}),
            "pipeline": (direct, _THROUGH_THE_PIPELINE, {}),
            "proxy, in one phase": (proxy, _PATH, _NOT_SPLIT),
            "pipeline, in one phase": (direct, _THROUGH_THE_PIPELINE, _NOT_SPLIT),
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
    median, tail = (
        {name: float(np.percentile(each[_WARM_UP:], part)) for name, each in times.items()}
        for part in (50, 99)
    )
    own, results = median.pop("own"), []
    for door in ("proxy", "pipeline"):
        results.append(Result(door, median.pop(door), "own search", own, _TARGET))
        results.append(Result(f"{door}, p99", tail[door], "own search, p99", tail["own"]))
    results += [Result(name, median[name], "own search", own) for name in sorted(median)]
    report(results)


if __name__ == "__main__":
    main()
