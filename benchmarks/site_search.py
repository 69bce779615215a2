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
from dev.people import JOBS, SKILLS, Person, synthetic_people

_DOCUMENTS, _WARM_UP, _ROUNDS, _TARGET = 200_000, 1000, 500, 1.5
_FACETS = {
    "jobs": {"terms": {"field": "job"}},
    "years": {"histogram": {"field": "years", "interval": 5}},
}


def _people() -> list[Person]:
    """Copies of a smaller population, which is far quicker to make."""
    originals, rng = synthetic_people(20_000), random.Random(0)
    copies = ((f"p{number:06}", rng.choice(originals)) for number in range(_DOCUMENTS))
    return [replace(each, id=name, source=each.source | {"key": name}) for name, each in copies]


def _bodies() -> Iterator[dict[str, object]]:
    rng = random.Random(0)
    while True:
        terms = " ".join([rng.choice(JOBS), *rng.sample(SKILLS, 4)])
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
