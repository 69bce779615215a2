"""A search that a real site would send, through each door. The documents are synthetic."""

import contextlib
import itertools
import random
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import dev.stack
from benchmarks.http_client import Connection
from benchmarks.report import Result, report, seconds
from benchmarks.serving import SETTINGS, print_steps
from dev.people import JOBS, Person, synthetic_people

_DOCUMENTS, _WARM_UP, _ROUNDS, _TARGET = 200_000, 1000, 500, 1.5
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


def main() -> None:
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, _people(), settings=SETTINGS, workers=1)
        direct, proxy = (
            closing.enter_context(contextlib.closing(Connection(server.port)))
            for server in (stack.node, stack.service)
        )
        ways = {
            "own": (direct, "/people/_search"),
            "proxy": (proxy, "/people/_search"),
            "pipeline": (direct, "/people/_search?search_pipeline=fair"),
        }
        times: dict[str, list[float]] = {name: [] for name in ways}
        for body in itertools.islice(_bodies(), _WARM_UP + _ROUNDS):
            for name in random.sample(list(ways), len(ways)):
                connection, path = ways[name]
                times[name].append(seconds(connection.send, path, body))
        print_steps(proxy)
    median, tail = (
        {name: float(np.percentile(each[_WARM_UP:], part)) for name, each in times.items()}
        for part in (50, 99)
    )
    results = []
    for door in ("proxy", "pipeline"):
        results.append(Result(door, median[door], "own search", median["own"], _TARGET))
        results.append(Result(f"{door}, p99", tail[door], "own search, p99", tail["own"]))
    report(results)


if __name__ == "__main__":
    main()
