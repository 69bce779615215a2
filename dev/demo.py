"""`make demo`: the main job from end to end, on synthetic profiles."""

import contextlib
import statistics
import time
import tomllib
from collections.abc import Callable

import numpy as np
from opensearchpy import OpenSearch

import dev.stack
from dev.people import Person, synthetic_people
from dev.processes import MissingTool
from noisyrank import Policy, metrics, rerank
from noisyrank_connectors import FairOpenSearch, MemoryStore
from noisyrank_plugin._commands import print_table

POLICY = Policy(**tomllib.loads(dev.stack.POLICY)["policies"]["equal"])
QUERY = "engineer"

Search = Callable[[int], list[tuple[str, float]]]
"""Gives the ids and scores of so many hits."""


def main() -> None:
    people = synthetic_people()
    print(f"{len(people):,} synthetic profiles, with a simulated classifier less sure of women.")
    with contextlib.ExitStack() as stack:
        try:
            plain, doors = on_servers(people, stack)
        except MissingTool as missing:
            print(f"No real servers, as {missing}.\nShowing the same search in memory instead.")
            plain, doors = in_memory(people)
        show(people, plain, doors)


def on_servers(
    people: list[Person], stack: contextlib.ExitStack
) -> tuple[Search, dict[str, Search]]:
    print("Starting OpenSearch, Redis and the service. The first run downloads them.", flush=True)
    running = dev.stack.start(stack, people)
    direct, proxy, wrapper = (
        stack.enter_context(contextlib.closing(client))
        for client in (
            OpenSearch(running.node.url),
            OpenSearch(running.service.url),
            FairOpenSearch(running.node.url, config=running.config),
        )
    )
    return searching(direct), {
        "FairOpenSearch": searching(wrapper),
        "the proxy": searching(proxy),
        "the search pipeline": searching(direct, search_pipeline="fair"),
    }


def searching(client: OpenSearch, **params: str) -> Search:
    def search(size: int) -> list[tuple[str, float]]:
        body = {"query": {"match": {"summary": QUERY}}, "size": size}
        hits = client.search(index="people", body=body, params=params)["hits"]["hits"]
        return [(hit["_id"], hit["_score"]) for hit in hits]

    return search


def in_memory(people: list[Person]) -> tuple[Search, dict[str, Search]]:
    store = MemoryStore()
    store.load("people", (person.record for person in people))
    texts = {person.id: person.source["summary"].split() for person in people}

    def plain(size: int) -> list[tuple[str, float]]:
        # BM25's term weight, for summaries of about 20 words.
        counts = ((name, words.count(QUERY), len(words)) for name, words in texts.items())
        hits = [(name, n / (n + 0.3 + 0.9 * length / 20)) for name, n, length in counts if n]
        return sorted(hits, key=lambda hit: -hit[1])[:size]

    def fair(size: int) -> list[tuple[str, float]]:
        hits = plain(POLICY.window_size)
        found = store.lookup("people", [name for name, _ in hits])
        assert found is not None
        ranking = rerank([score for _, score in hits], found.values, POLICY)
        return [hits[at] for at in ranking.order[:size]]

    return plain, {"rerank, in memory": fair}


def show(people: list[Person], plain: Search, doors: dict[str, Search]) -> None:
    by_id, top_n = {person.id: person for person in people}, POLICY.top_n
    window = dict(plain(POLICY.window_size))
    searches = {"plain search": plain, **doors}
    lists = {name: [by_id[hit] for hit, _ in search(top_n)] for name, search in searches.items()}

    def cell(person: Person) -> str:
        return f"{person.id}  {window[person.id]:.3f}  {'woman' if person.woman else 'man'}"

    print(f'\nThe top {top_n} for "{QUERY}". noisyrank never sees these true genders.\n')
    before, after, *_ = lists.values()
    print_table(
        ["#", "plain search", "re-ranked"],
        zip(range(1, top_n + 1), map(cell, before), map(cell, after), strict=True),
    )
    rows = []
    for name, top in lists.items():
        fairness = metrics.risk_difference(np.array([[p.woman, not p.woman] for p in top]))
        ndcg = metrics.ndcg(list(window.values()), [list(window).index(p.id) for p in top], top_n)
        women = sum(person.woman for person in top)
        rows.append(
            [
                name,
                women,
                f"{fairness:.2f}",
                f"{ndcg:.3f}",
                f"{milliseconds(searches[name]):.1f} ms",
            ]
        )
    print()
    print_table(["", "women", "fairness (RD, 1 is best)", "NDCG", "median time"], rows)


def milliseconds(search: Search) -> float:
    times = []
    for _ in range(200):
        began = time.perf_counter()
        search(POLICY.top_n)
        times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)


if __name__ == "__main__":
    main()
