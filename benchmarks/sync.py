"""`store sync` on synthetic indices of 1 and 10 million documents, beside a full backfill.

Arguments are other numbers of documents.
"""

import contextlib
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from opensearchpy import OpenSearch

from benchmarks.report import run_measured
from dev.opensearch_node import RELEASES, OpenSearchNode
from dev.redis_server import RedisServer
from dev.service import NOISYRANK
from noisyrank_plugin._commands import print_table

_FIELDS = "--groups", "gender=woman,man", "--column", "gender:woman=p"
_BULK = 20_000


def write(client: OpenSearch, numbers: range, *, deleting: bool = False) -> None:
    def send(start: int) -> None:
        lines = (
            f'{{"delete":{{"_id":"{n:016}"}}}}\n'
            if deleting
            else f'{{"index":{{"_id":"{n:016}"}}}}\n{{"p":{n % 100 / 100}}}\n'
            for n in numbers[start : start + _BULK]
        )
        assert not client.bulk(index="people", body="".join(lines), filter_path="errors")["errors"]

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(send, range(0, len(numbers), _BULK)))
    client.indices.refresh(index="people")


def rows(size: int) -> Iterator[list[str]]:
    with contextlib.ExitStack() as closing:
        node, redis = (
            closing.enter_context(OpenSearchNode(RELEASES["2"])),
            closing.enter_context(RedisServer()),
        )
        client = closing.enter_context(node.client(timeout=600))
        settings = {"number_of_shards": 2, "number_of_replicas": 0, "translog.durability": "async"}
        client.indices.create(
            index="people", body={"settings": settings, "mappings": {"dynamic": False}}
        )
        write(client, range(size))
        places = "--opensearch", node.url, "--redis", redis.url, "--collection", "people"
        sync = [*NOISYRANK, "store", "sync", "--index", "people", *places]

        def measured(work: str, command: list[str], count: int = size) -> list[str]:
            seconds, megabytes, printed = run_measured(command)
            print(
                f"{work}: {seconds:.0f} s, {megabytes:.0f} MB. {printed.decode()}", file=sys.stderr
            )
            return [
                f"{size:,}",
                work,
                f"{seconds:.0f} s",
                f"{count / seconds:,.0f}",
                f"{megabytes:.0f} MB",
            ]

        yield measured(
            "backfill", [*NOISYRANK, "backfill", "--from-index", "people", *places, *_FIELDS]
        )
        yield measured("sync of every document", [*sync, *_FIELDS])
        yield measured("sync with nothing new", [*sync, *_FIELDS])
        verify = [*NOISYRANK, "store", "verify", "--index", "people", *places, *_FIELDS]
        yield measured("verify", verify)
        write(client, range(size, size + size // 10))
        yield measured("following a tenth as many writes", [*sync, *_FIELDS], size // 10)
        write(client, range(0, size, 10_000), deleting=True)
        yield measured("--erase", [*sync, "--erase"])
        yield measured("--missing", [*sync, "--missing", str(redis.folder / "missing.csv")])


if __name__ == "__main__":
    sizes = list(map(int, sys.argv[1:])) or [1_000_000, 10_000_000]
    header = ["documents", "work", "time", "documents a second", "peak memory"]
    print_table(header, [row for size in sizes for row in rows(size)])
