"""A search through each door against the same search sent directly. The profiles are synthetic."""

import contextlib
import itertools
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import dev.stack
from benchmarks.http_client import Connection
from benchmarks.relay import Relay
from benchmarks.report import Result, report, seconds
from dev.people import JOBS, SKILLS, Person, synthetic_people

DOCUMENTS, WARM_UP, ROUNDS = 100_000, 1500, 1000
POLICY = '[policies.equal]\ntargets.gender = ["woman", "man"]\n[stage]\ncache_size = 0\n'
QUERIES = [{"match": {"summary": f"{job} {skill}"}} for job in JOBS for skill in SKILLS]

Request = Callable[[object], object]


def padded_people() -> list[Person]:
    """About 2 KB each."""
    rng = random.Random(0)
    words = ["".join(rng.choices("etaoinshrdlu", k=7)) for _ in range(5000)]
    return [
        replace(person, source=person.source | {"about": " ".join(rng.choices(words, k=225))})
        for person in synthetic_people(DOCUMENTS)
    ]


def timings(requests: dict[str, Request], rounds: int) -> dict[str, list[float]]:
    """In turns, so that a slow moment of the machine is everybody's."""
    times: dict[str, list[float]] = {name: [] for name in requests}
    rng = random.Random(0)
    for query in itertools.islice(itertools.cycle(QUERIES), rounds):
        for name in rng.sample(list(requests), len(requests)):
            times[name].append(seconds(requests[name], query))
    return times


def measure(
    direct: Connection, proxy: Connection, relay: Connection, *, cached: bool
) -> Iterator[Result]:
    label = "cache on" if cached else "cache off"

    def sending(connection: Connection, path: str, **body: object) -> Request:
        return lambda query: connection.send(
            path, None if "_doc" in path else {"query": query, **body}
        )

    requests = {
        "size=100": sending(direct, "/people/_search", size=100),
        "proxy": sending(proxy, "/people/_search"),
        "pipeline": sending(direct, "/people/_search?search_pipeline=fair"),
    }
    passed = {} if cached else {"a document": "/people/_doc/p0001", "a count": "/people/_count"}
    if not cached:
        requests["no source"] = sending(direct, "/people/_search", size=100, _source=False)
        requests["size=10"] = sending(direct, "/people/_search")
        requests["relay"] = sending(relay, passed["a document"])
        for route, connection in (("direct", direct), ("passed", proxy)):
            requests[f"{route} sorted"] = sending(
                connection, "/people/_search", size=100, sort="_doc"
            )
    for name, path in passed.items():
        requests |= {
            f"direct {name}": sending(direct, path),
            f"passed {name}": sending(proxy, path),
        }
    timings(requests, 200 if cached else WARM_UP)
    times = timings(requests, ROUNDS)

    def result(work: str, own: str, baseline: str, percentile: int, target: float | None) -> Result:
        mine, theirs = (float(np.percentile(times[name], percentile)) for name in (own, baseline))
        return Result(
            work, mine, "direct, size=100" if "size" in baseline else "direct", theirs, target
        )

    for door in ("proxy", "pipeline"):
        yield result(f"{door}, {label}, median", door, "size=100", 50, 1.5)
        yield result(f"{door}, {label}, p99", door, "size=100", 99, 2)
    for name in passed:
        yield result(f"passing {name} through", f"passed {name}", f"direct {name}", 50, 1.5)
    if not cached:
        yield result("a sorted search, left alone", "passed sorted", "direct sorted", 50, 1.5)
        yield result("a document, by a bare TCP relay", "relay", "direct a document", 50, None)
        yield result("direct, size=100, no _source", "no source", "size=100", 50, None)
        yield result("direct, size=10", "size=10", "size=100", 50, None)


def print_steps(proxy: Connection) -> None:
    families = text_string_to_metric_families(proxy.send("/_noisyrank/metrics").decode())
    samples = [sample for family in families for sample in family.samples]
    values = {(s.name.rpartition("_")[2], s.labels.get("step")): s.value for s in samples}
    steps = ("opensearch", "lookup", "rank")
    means = (
        f"{step} {1000 * values['sum', step] / values['count', step]:.2f} ms" for step in steps
    )
    outcomes = {s.labels["outcome"] for s in samples if s.name == "noisyrank_searches_total"}
    print(f"Mean steps with the cache off: {', '.join(means)}. Outcomes: {', '.join(outcomes)}.")


def main() -> None:
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, padded_people(), settings=POLICY, workers=1)
        direct, proxy, relay = (
            closing.enter_context(contextlib.closing(Connection(server.port)))
            for server in (stack.node, stack.service, closing.enter_context(Relay(stack.node.port)))
        )
        results = list(measure(direct, proxy, relay, cached=False))
        print_steps(proxy)
        stack.config.write_text(stack.config.read_text().replace("cache_size = 0", ""))
        time.sleep(2)
        report([*results, *measure(direct, proxy, relay, cached=True)])


if __name__ == "__main__":
    main()
