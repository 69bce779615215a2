"""Loads one generation from many machines, with Spark.

    spark-submit spark_backfill.py PARQUET REDIS_URL COLLECTION

The table has the columns `id` and `p_woman`. Every executor needs noisyrank installed.
"""

import sys
from collections.abc import Iterable

from pyspark.sql import Row, SparkSession

from noisyrank_connectors import Collection


def main(path: str, redis_url: str, name: str) -> None:
    frame = SparkSession.builder.appName("noisyrank-backfill").getOrCreate().read.parquet(path)
    frame = frame.dropna(subset=["p_woman"])

    with Collection(redis_url, name) as collection:
        generation = collection.begin({"gender": ["woman", "man"]})

        def write(rows: Iterable[Row]) -> None:
            # Spark may run a task twice. Writing the same rows again is harmless.
            records = (
                {"id": row.id, "gender": {"woman": row.p_woman, "man": 1 - row.p_woman}}
                for row in rows
            )
            with Collection(redis_url, name) as writer:
                writer.write(generation, records)

        try:
            frame.foreachPartition(write)
            size = collection.commit(generation, expected=frame.select("id").distinct().count())
        except BaseException:
            collection.abort(generation)
            raise
    print(f"Loaded {size:,} documents into {name}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
