"""What the register costs a load, and what erasing many people costs beside erasing one.

All of it is synthetic. The log has a million searches from 30 days, each with a text of its own,
among 100,000 people. Searches go through the proxy while the thousand are erased.
"""

import contextlib
import json
import random
import sys
import threading
import uuid
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from opensearchpy import OpenSearch, helpers

import dev.stack
from benchmarks.report import Result, report, run_measured
from benchmarks.store import ids, write_csv
from dev.people import synthetic_people
from dev.service import NOISYRANK
from noisyrank_connectors._log import EVENTS_MAPPING, QUERIES_MAPPING, Event, now

DOCUMENTS = SEARCHES = 1_000_000
ENTRIES = PEOPLE = 100_000
ERASED = 1000


def command(stack: dev.stack.Stack, *words: object) -> tuple[float, bytes]:
    took, _, printed = run_measured([*NOISYRANK, *map(str, words), "--config", str(stack.config)])
    return took, printed


def loading(stack: dev.stack.Stack) -> Iterator[Result]:
    table, answers, erased = (stack.redis.folder / name for name in ("p.csv", "a.csv", "e.csv"))
    write_csv(table, DOCUMENTS)
    said = random.Random(0).choices(["a", "b", "c", "d", "declined"], k=ENTRIES - ENTRIES // 10)
    answers.write_text("id,group\n" + "".join(map("{},{}\n".format, ids(0, ENTRIES), said)))
    erased.write_text("\n".join(["id", *ids(len(said), ENTRIES)]))
    backfill = "backfill", table, "--collection", "bench"
    plain = min(command(stack, *backfill)[0] for _ in range(2))
    stack.redis.command("SLOWLOG", "RESET")
    confirming, _ = command(stack, "store", "confirm", answers, "--collection", "bench")
    command(stack, "person", "erase", "--from-file", erased, "--no-log")
    slowest = max((each["duration"] for each in stack.redis.command("SLOWLOG GET", 999)), default=0)
    print(f"Confirming {len(said):,} took {confirming:.1f} s.")
    print(f"Redis's slowest command meanwhile took {slowest / 1000:.0f} ms.")
    with_register = min(command(stack, *backfill)[0] for _ in range(2))
    yield Result(f"backfill, {ENTRIES:,} entries", with_register, "with none", plain, 2)
    stack.redis.command("FLUSHALL")
    yield Result("the same, into an empty Redis", command(stack, *backfill)[0], "with none", plain)


def logged(people: list[str]) -> Iterator[dict[str, Any]]:
    rng, start = random.Random(0), datetime.now(UTC) - timedelta(days=31)
    for number in range(SEARCHES):
        query_id, page = str(uuid.UUID(int=rng.getrandbits(128))), rng.sample(people, 10)
        original = rng.sample(page, 7) + rng.sample(people, 3)
        text = f"engineer {rng.getrandbits(24):x}"
        yield {
            "_index": "ubi_queries",
            "timestamp": now(start + timedelta(days=30 * number / SEARCHES)),
            "query_id": query_id,
            "user_query": text,
            "query": json.dumps({"query": {"match": {"summary": text}}}),
            "query_response_hit_ids": page,
            "query_attributes": {"noisyrank_version": "1", "noisyrank_original_keys": original},
        }
        if rng.random() < 0.3:
            yield {"_index": "ubi_events", **Event(query_id, object_id=rng.choice(page)).record()}


@contextlib.contextmanager
def searching(url: str) -> Iterator[Counter[str]]:
    """Twenty searches a second. It counts their outcomes."""
    outcomes, done = Counter[str](), threading.Event()

    def search() -> None:
        body = {"query": {"match": {"summary": "engineer"}}}
        with contextlib.closing(OpenSearch(url)) as client:
            while not done.wait(0.05):
                outcomes[
                    client.search(index="people", body=body)["ext"]["noisyrank"]["outcome"]
                ] += 1

    thread = threading.Thread(target=search)
    thread.start()
    yield outcomes
    done.set()
    thread.join()


def erasing(stack: dev.stack.Stack) -> Iterator[Result]:
    people = [f"person-{number}" for number in range(PEOPLE)]
    with contextlib.closing(OpenSearch(stack.node.url, timeout=300)) as client:
        for index, mapping in (("ubi_events", EVENTS_MAPPING), ("ubi_queries", QUERIES_MAPPING)):
            client.indices.create(index=index, body={"mappings": mapping}, ignore=400)
        assert all(ok for ok, _ in helpers.parallel_bulk(client, logged(people), 2, 2000))
        client.indices.refresh(index="ubi_*")
    one = min(command(stack, "person", "erase", people.pop())[0] for _ in range(2))
    listed = stack.redis.folder / "people.csv"
    listed.write_text("\n".join(["id", *random.Random(1).sample(people, ERASED)]))
    with searching(stack.service.url) as outcomes:
        many, printed = command(stack, "person", "erase", "--from-file", listed, "--json")
    print(f"It changed {json.loads(printed)['log']}. The searches meanwhile: {dict(outcomes)}.")
    yield Result(f"erasing {ERASED:,} people", many, "erasing one", one, 20)


def main(parts: list[str]) -> None:
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, synthetic_people(), workers=1)
        for name in parts:
            report(list({"erasing": erasing, "loading": loading}[name](stack)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["erasing", "loading"])
