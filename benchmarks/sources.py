"""A backfill through two look-ups, beside a plain one. The people are synthetic.

Arguments are other numbers of millions.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.report import DATA, Result, report, run_measured
from benchmarks.store import ids, write_csv
from dev.census_people import TABLES, Names, configuration
from dev.redis_server import RedisServer
from dev.service import NOISYRANK

_BATCH = 500_000


def write_people(folder: Path, path: Path, documents: int) -> None:
    rng, tables = np.random.default_rng(0), [Names(folder / name) for name in TABLES.values()]
    with path.open("w") as file:
        file.write(f"id,{','.join(TABLES)}\n")
        for start in range(0, documents, _BATCH):
            groups = rng.choice(4, _BATCH, p=[0.6, 0.15, 0.18, 0.07])
            names = (np.char.title(table.names[table.draw(groups, rng)]) for table in tables)
            file.writelines(map("{},{},{}\n".format, ids(start, start + _BATCH), *names))


def measure(folder: Path, documents: int) -> Result:
    with RedisServer() as redis:
        plain, people, config = (redis.folder / name for name in ("p.csv", "n.csv", "c.toml"))
        write_csv(plain, documents)
        write_people(folder, people, documents)
        config.write_text(configuration(folder, "names"))
        backfill = [*NOISYRANK, "backfill", "--redis", redis.url, "--config", str(config)]
        baseline, _, _ = run_measured([*backfill, str(plain), "--collection", "plain"])
        redis.command("FLUSHALL")
        seconds, peak, _ = run_measured([*backfill, str(people), "--collection", "names"])
    name = f"{documents // 10**6}M documents"
    print(f"{name}: the loader peaks at {peak:.0f} MB.")
    return Result(f"two look-ups, {name}", seconds, "a plain backfill", baseline, 3)


if __name__ == "__main__":
    if DATA is None:
        print("The look-ups were left out: set NOISYRANK_DATA to the folder of the name tables.")
        sys.exit()
    report([measure(DATA, int(size) * 10**6) for size in sys.argv[1:] or ["1", "10"]])
