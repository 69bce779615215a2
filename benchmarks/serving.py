"""A search through each door against the one that the user would have sent. All is synthetic."""

import contextlib
import itertools
import random
import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import dev.stack
from benchmarks.http_client import Connection
from benchmarks.report import Result, report, seconds
from dev.people import JOBS, SKILLS, Person, index_people, synthetic_people
from dev.service import Service

WARM_UP, ROUNDS = 1000, 600
QUERIES = [{"match": {"summary": f"{job} {skill}"}} for job in JOBS for skill in SKILLS]
SETTINGS = """
[policies.equal]
targets.gender = ["woman", "man"]
shares = "equal"
[stage]
cache_size = 0
"""
_HIGHLIGHT = {"highlight": {"fields": {"summary": {}, "about": {}}, "require_field_match": False}}

_COLLAPSE = {"collapse": {"field": "team", "inner_hits": {"name": "more", "size": 3}}}

_TARGETS = {
    ("small", "size=100"): 2.0,
    ("small, collapsed with inner hits", "own"): 2.5,
    ("24 KB", "own"): 3.8,
    ("24 KB, highlighted", "own"): 2.2,
}
# The proxy's hop, on cores that it shares with OpenSearch, is most of what it adds to these.
_PROXY_TARGETS = _TARGETS | {("small, collapsed with inner hits", "own"): 2.9}

Request = Callable[[object], object]


def heavy(people: list[Person]) -> list[Person]:
    """About 24 KB each: a long text, and an embedding of 768 numbers."""
    rng = random.Random(0)
    words = ["".join(rng.choices("etaoinshrdlu", k=7)) for _ in range(5000)] + SKILLS * 5

    def more() -> dict[str, Any]:
        embedding = [rng.gauss(0, 1) for _ in range(768)]
        return {"about": " ".join(rng.choices(words, k=1000)), "embedding": embedding}

    return [replace(person, source=person.source | more()) for person in people]


def timings(requests: dict[str, Request], rounds: int) -> dict[str, list[float]]:
    """In turns, so that a slow moment of the machine is everybody's."""
    times: dict[str, list[float]] = {name: [] for name in requests}
    rng = random.Random(0)
    for query in itertools.islice(itertools.cycle(QUERIES), rounds):
        for name in rng.sample(list(requests), len(requests)):
            times[name].append(seconds(requests[name], query))
    return times


def sending(connection: Connection, path: str, **body: object) -> Request:
    return lambda query: connection.send(path, {"query": query, **body})


def measure(
    direct: Connection, proxy: Connection, work: str, index: str, body: dict[str, Any], rounds: int
) -> Iterator[Result]:
    path = f"/{index}/_search"
    requests = {
        "own": sending(direct, path, **body),
        "size=100": sending(direct, path, **body, size=100),
        "proxy": sending(proxy, path, **body),
        "pipeline": sending(direct, f"{path}?search_pipeline=fair", **body),
    }
    timings(requests, rounds)
    times = timings(requests, min(rounds, ROUNDS))
    median, tail = ({n: float(np.percentile(t, p)) for n, t in times.items()} for p in (50, 99))
    yield Result(f"{work}, directly with size=100", median["size=100"], "own search", median["own"])
    for door in ("proxy", "pipeline"):
        name = f"{work}, {door}"
        targets = _PROXY_TARGETS if door == "proxy" else _TARGETS
        yield Result(name, median[door], "own search", median["own"], targets.get((work, "own")))
        yield Result(f"{name}, p99", tail[door], "own search, p99", tail["own"])
        if index == "people":
            target = _TARGETS.get((work, "size=100"))
            yield Result(name, median[door], "size=100", median["size=100"], target)


def passing(direct: Connection, proxy: Connection) -> Result:
    path = "/people/_doc/p0001"
    requests: dict[str, Request] = {
        "direct": lambda _: direct.send(path),
        "proxy": lambda _: proxy.send(path),
    }
    own, passed = (float(np.median(each)) for each in timings(requests, ROUNDS).values())
    return Result("passing a document through", passed, "direct", own)


def turns_against_one(stack: dev.stack.Stack) -> Iterator[Result]:
    """Means. Each search is by a new user."""
    users, rotating = itertools.count(), "targets.gender = { woman = 0.5, man = 0.5 }\nturns = 16\n"
    policies = f'[policies.turns]\n{rotating}method = "risk_aware"\n[policies.paper]\n{rotating}'

    def under(door: Connection, policy: str) -> Request:
        def send(query: object) -> object:
            ext = {"noisyrank": {"policy": policy, "unit": next(users)}}
            return door.send("/people/_search", {"query": query, "ext": ext})

        return send

    for work, cache, may_add in (("not cached", 0, 0.004), ("cached", 10_000, 0.0002)):
        config = stack.config.with_name("turns.toml")
        text = stack.config.read_text().replace("cache_size = 0", f"cache_size = {cache}")
        config.write_text(text + policies)
        with Service(config) as service, contextlib.closing(Connection(service.port)) as door:
            requests = {name: under(door, name) for name in ("equal", "turns", "paper")}
            timings(requests, 20 * len(QUERIES) if cache else 100)
            one, *rotating_means = map(statistics.fmean, timings(requests, ROUNDS).values())
        for method, mean in zip(("risk-aware", "the paper's"), rotating_means, strict=True):
            yield Result(f"16 turns, {method}, {work}", mean, "one ranking", one, 1 + may_add / one)


def print_steps(proxy: Connection) -> None:
    families = text_string_to_metric_families(proxy.send("/_noisyrank/metrics").decode())
    samples = [sample for family in families for sample in family.samples if sample.value]
    values = {(s.name.rpartition("_")[2], s.labels.get("step")): s.value for s in samples}
    means = (
        f"{s} {1000 * values['sum', s] / values['count', s]:.2f} ms"
        for s in ("opensearch", "lookup", "rank")
    )
    outcomes = {s.labels["outcome"] for s in samples if s.name == "noisyrank_searches_total"}
    print(f"Mean steps: {', '.join(means)}. Outcomes: {', '.join(outcomes)}.")


def main() -> None:
    with contextlib.ExitStack() as closing:
        people = synthetic_people()
        stack = dev.stack.start(closing, people, settings=SETTINGS, workers=1)
        with stack.node.client() as client:
            index_people(client, "heavy", heavy(people))
        direct, proxy = (
            closing.enter_context(contextlib.closing(Connection(server.port)))
            for server in (stack.node, stack.service)
        )

        def configure(*changes: tuple[str, str]) -> None:
            text = stack.config.read_text()
            for old, new in changes:
                text = text.replace(old, new)
            stack.config.write_text(text)
            stack.service.stop()
            stack.service.start()
            proxy.close()

        results = [*measure(direct, proxy, "small", "people", {}, WARM_UP), passing(direct, proxy)]
        print_steps(proxy)
        work = "small, collapsed with inner hits"
        results += measure(direct, proxy, work, "people", _COLLAPSE, 100)
        configure(("[stage]", 'method = "risk_aware"\n[stage]'))
        results += measure(direct, proxy, "small, risk-aware", "people", {}, 300)
        results += turns_against_one(stack)
        configure(('method = "risk_aware"', ""), ('["people"]', '["people", "heavy"]'))
        results += measure(direct, proxy, "24 KB", "heavy", {}, 400)
        results += measure(direct, proxy, "24 KB, highlighted", "heavy", _HIGHLIGHT, 150)
        configure(('id_field = "key"', ""))
        results += measure(direct, proxy, "24 KB, no id_field", "heavy", {}, 150)
        results += measure(
            direct, proxy, "24 KB, highlighted, no id_field", "heavy", _HIGHLIGHT, 100
        )
        report(results)


if __name__ == "__main__":
    main()
