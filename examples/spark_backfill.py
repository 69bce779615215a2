"""Loads one generation from many machines, with Spark.

    spark-submit spark_backfill.py PARQUET REDIS_URL COLLECTION [CONFIG]

The table has the column `id`, and the fields that the collection's sources read. With no
configuration, it has `p_woman`. Every executor needs noisyrank installed.
"""

import sys
from collections.abc import Iterable

from pyspark.sql import Row, SparkSession

from noisyrank_connectors import Collection, Sources

SAMPLE = 200_000


def main(path: str, redis_url: str, name: str, config: str | None = None) -> None:
    frame = SparkSession.builder.appName("noisyrank-backfill").getOrCreate().read.parquet(path)
    sources = Sources(config, name) if config else None
    if sources:
        sample = frame.sample(min(SAMPLE / max(frame.count(), 1), 1.0), seed=0)
        sources = sources.fit(row.asDict(recursive=True) for row in sample.toLocalIterator())
    else:
        frame = frame.dropna(subset=["p_woman"])

    def record(row: Row) -> dict[str, object]:
        if sources:
            return dict(row.asDict(recursive=True))
        return {"id": row.id, "gender": {"woman": row.p_woman, "man": 1 - row.p_woman}}

    with Collection(redis_url, name) as collection:
        groups = sources.groups if sources else {"gender": ("woman", "man")}
        generation = collection.begin(groups, sources=sources)

        def write(rows: Iterable[Row]) -> None:
            # Spark may run a task twice. Writing the same rows again is harmless.
            with Collection(redis_url, name) as writer:
                writer.write(generation, map(record, rows), sources=sources)

        try:
            frame.foreachPartition(write)
            size = collection.commit(generation, expected=frame.select("id").distinct().count())
        except BaseException:
            collection.abort(generation)
            raise
    print(f"Loaded {size:,} documents into {name}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
