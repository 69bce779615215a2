"""The time and memory of a report and an audit, over a million synthetic searches.

Each search is by its own unit.
"""

import contextlib
import json
import random
import uuid
from collections.abc import Iterator
from typing import Any

from opensearchpy import OpenSearch, helpers

import dev.stack
from benchmarks.report import run_measured
from dev.people import synthetic_people
from dev.service import NOISYRANK
from dev.simulation import SETTINGS
from noisyrank_connectors._log import EVENTS_MAPPING, QUERIES_MAPPING, Event, now

SEARCHES = 1_000_000


def documents(ids: list[str], searches: int) -> Iterator[dict[str, Any]]:
    rng, when = random.Random(0), now()
    common = {"version": "1", "experiment": "fair-search", "salt": "simulation", "mode": "live"}
    common |= {"collection": "people", "from": "0", "ms": "9.00", "outcome": "reranked"}
    for number in range(searches):
        query_id, page = str(uuid.UUID(int=rng.getrandbits(128))), rng.sample(ids, 10)
        ours = common | {"unit": f"user-{number}", "arm": rng.choice(["control", "treatment"])}
        original = rng.sample(page, 7) + rng.sample(ids, 3)
        sampled = {"sampled": "true", "sample_rate": "1", "ndcg": "0.98", "original_keys": original}
        yield {
            "_index": "ubi_queries",
            "timestamp": when,
            "query_id": query_id,
            "user_query": f"query {int(rng.paretovariate(0.3))}",
            "query_response_id": query_id,
            "query_response_hit_ids": page,
            "query_attributes": {
                f"noisyrank_{key}": value for key, value in (ours | sampled).items()
            },
        }
        if rng.random() < 0.3:
            yield {
                "_index": "ubi_events",
                **Event(query_id, object_id=rng.choice(page)).record(),
            }


def write_log(stack: dev.stack.Stack, ids: list[str], searches: int) -> int:
    """Return how many searches and events were written."""
    with contextlib.closing(OpenSearch(stack.node.url, timeout=300)) as client:
        client.indices.create(index="ubi_events", body={"mappings": EVENTS_MAPPING}, ignore=400)
        client.indices.create(index="ubi_queries", body={"mappings": QUERIES_MAPPING}, ignore=400)
        loading = helpers.parallel_bulk(client, documents(ids, searches), 2, 2000)
        written = sum(ok for ok, _ in loading)
        client.indices.refresh(index="ubi_*")
    return int(written)


def main() -> None:
    people = synthetic_people()
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, people, settings=SETTINGS, workers=1)
        stack.service.finish()
        written = write_log(stack, [person.id for person in people], SEARCHES)
        flags = ["experiment", "report", "--config", str(stack.config), "--json"]
        seconds, megabytes, printed = run_measured([*NOISYRANK, *flags])
        searches = sum(arm["searches"] for arm in json.loads(printed)["arms"].values())
        print(
            f"A report over {searches:,} searches and {written - SEARCHES:,} events "
            f"took {seconds:.0f} s and peaked at {megabytes:.0f} MB.",
            flush=True,
        )
        seconds, megabytes, printed = run_measured([*NOISYRANK, "audit", *flags[2:]])
        searches = json.loads(printed)["searches"]
        print(f"An audit of {searches:,} took {seconds:.0f} s and peaked at {megabytes:.0f} MB.")


if __name__ == "__main__":
    main()
