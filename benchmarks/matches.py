"""What each query's own targets cost, and a cap, on a synthetic marketplace."""

import contextlib
import itertools
import subprocess

import numpy as np

import dev.stack
from benchmarks.http_client import Connection
from benchmarks.report import Result, report, seconds
from dev.marketplace import CITIES, SHARE_OF_WOMEN, Marketplace, query
from dev.people import synthetic_people
from dev.service import NOISYRANK

_ROUNDS = 400
_PATH = "/market/_search"
_SETTINGS = """
[collections.market]
indices = ["market"]
policy = "fixed"
id_field = "key"
[collections.market.sources.gender]
groups = ["woman", "man"]
columns.woman = "p_woman"
[policies.fixed]
targets.gender = ["woman", "man"]
[policies.matches]
targets.gender = ["woman", "man"]
shares = "matches"
[policies.capped]
targets.gender = ["woman", "man"]
max_per = { firm = 2 }
"""


def medians(
    door: Connection, direct: Connection, path: str, cities: list[str | None]
) -> dict[str, float]:
    """In turns. A clause that changes no match makes a search new to noisyrank."""
    novelty = itertools.count(1)

    def body(title: str, city: str | None, policy: str, *, is_new: bool = False) -> object:
        controls: dict[str, object] = {"policy": policy}
        if policy != "matches":  # The same shares, so that the solver has the same work.
            share = SHARE_OF_WOMEN[title]
            controls["targets"] = {"gender": {"woman": share, "man": 1 - share}}
        anybody = {"match_all": {"boost": next(novelty) if is_new else 0}}
        return {"query": query(title, city), "post_filter": anybody, "ext": {"noisyrank": controls}}

    times: dict[str, list[float]] = {}
    searches = itertools.cycle(itertools.product(SHARE_OF_WOMEN, cities))
    for title, city in itertools.islice(searches, 2 * _ROUNDS):
        requests = {
            "own": (direct, _PATH, {"query": query(title, city)}),
            "fixed": (door, path, body(title, city, "fixed")),
            "remembered": (door, path, body(title, city, "matches")),
            "new": (door, path, body(title, city, "matches", is_new=True)),
            "capped": (door, path, body(title, city, "capped")),
        }
        for name, (connection, *request) in requests.items():
            times.setdefault(name, []).append(seconds(connection.send, *request))
    return {name: float(np.median(each[_ROUNDS:])) for name, each in times.items()}


def searches_per_request(stack: dev.stack.Stack, door: Connection, path: str) -> list[int]:
    """For fixed targets, for new matches, and for the same again."""

    def count() -> int:
        with stack.node.client() as client:
            return int(
                client.indices.stats(index="market")["_all"]["total"]["search"]["query_total"]
            )

    counts = []
    for policy in ("fixed", "matches", "matches"):
        before = count()
        anybody = {"exists": {"field": "key", "boost": len(path)}}
        controls = {"noisyrank": {"policy": policy}}
        door.send(path, {"query": query("nurse"), "post_filter": anybody, "ext": controls})
        counts.append(count() - before)
    return counts


def main() -> None:
    with contextlib.ExitStack() as closing:
        settings = f"{dev.stack.POLICY}{_SETTINGS}[stage]\ncache_size = 0\n"
        stack = dev.stack.start(closing, synthetic_people(300), settings=settings, workers=1)
        with stack.node.client() as client:
            Marketplace.synthetic(60_000, bias=0.8).index(client, "market", shards=1)
        load = "backfill", "--from-index", "market", "--collection", "market"
        subprocess.run([*NOISYRANK, *load, "--config", stack.config], check=True)
        direct, proxy = (
            closing.enter_context(contextlib.closing(Connection(server.port)))
            for server in (stack.node, stack.service)
        )
        doors = {"proxy": (proxy, _PATH), "pipeline": (direct, f"{_PATH}?search_pipeline=fair")}
        sizes: dict[str, list[str | None]] = {"3,000 matches": [*CITIES], "33,000 matches": [None]}
        results = []
        for (name, (door, path)), size in itertools.product(doors.items(), sizes):
            took, work = medians(door, direct, path, sizes[size]), f"{name}, {size}"
            results += [
                Result(f"{work}, fixed targets", took["fixed"], "own search", took["own"]),
                Result(f"{work}, remembered", took["remembered"], "fixed", took["fixed"]),
                Result(f"{work}, new", took["new"], "fixed", took["fixed"]),
                Result(f"{work}, with a cap", took["capped"], "fixed", took["fixed"]),
            ]
        report(results)
        for name, (door, path) in doors.items():
            fixed, new, again = searches_per_request(stack, door, path)
            print(
                f"Searches by the {name}: {fixed} for fixed targets, {new} new, {again} remembered."
            )


if __name__ == "__main__":
    main()
