"""Loading and looking up, against bare redis-py. Synthetic: 4 groups, 16-character ids."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import redis

from benchmarks.report import Result, report, run_measured, seconds
from dev.redis_server import RedisServer
from dev.service import NOISYRANK
from noisyrank_connectors import RedisStore

_BATCH = 10_000


def ids(start: int, stop: int) -> list[str]:
    return [f"{number * 0x9E3779B97F4A7C15 % 2**64:016x}" for number in range(start, stop)]


def write_csv(path: Path, documents: int) -> None:
    shares = np.random.default_rng(0).dirichlet(np.ones(4), _BATCH)
    tails = [",".join(f"{share:.4f}" for share in row) for row in shares]
    with path.open("w") as file:
        file.write("id,group:a,group:b,group:c,group:d\n")
        for start in range(0, documents, _BATCH):
            file.writelines(map("{},{}\n".format, ids(start, start + _BATCH), tails))


def bare_load(client: redis.Redis, documents: int) -> float:
    """Only the MSETs are timed: the keys and values are ready."""
    batches = (
        dict.fromkeys([f"p:{name}".encode() for name in ids(start, start + _BATCH)], b"12345678")
        for start in range(0, documents, _BATCH)
    )
    return sum(seconds(client.mset, batch) for batch in batches)


def lookups(ours: RedisStore, bare: redis.Redis, documents: int) -> tuple[float, float]:
    rng, pairs = np.random.default_rng(0), []
    for _ in range(500):
        wanted = [ids(n, n + 1)[0] for n in rng.integers(documents, size=500).tolist()]
        keys = [f"p:{name}" for name in wanted]
        pairs.append((seconds(ours.lookup, "bench", wanted), seconds(bare.mget, keys)))
    return median(mine for mine, _ in pairs), median(theirs for _, theirs in pairs)


def measure(documents: int) -> Iterator[Result]:
    with (
        RedisServer() as ours,
        RedisServer() as other,
        redis.Redis(port=other.port, protocol=2) as bare,
        contextlib.closing(RedisStore(ours.url, timeout=5)) as store,
    ):
        path, name = ours.folder / "p.csv", f"{documents // 10**6}M documents"
        write_csv(path, documents)
        where = "--redis", ours.url, "--collection", "bench"
        loading, peak, _ = run_measured([*NOISYRANK, "backfill", str(path), *where])
        yield Result(f"backfill, {name}", loading, "MSET loop", bare_load(bare, documents), 2)
        mine, theirs = lookups(store, bare, documents)
        yield Result(f"look up 500 of {name}", mine, "MGET", theirs, 2)
        each = ours.command("INFO")["used_memory"] / documents
        print(
            f"{name}: the loader peaks at {peak:.0f} MB (target 500), takes "
            f"{1e6 * loading / documents:.1f} µs a document, and Redis uses {each:.0f} bytes "
            "for each (target 130)."
        )


if __name__ == "__main__":
    report(
        [result for size in sys.argv[1:] or ["1", "10"] for result in measure(int(size) * 10**6)]
    )
