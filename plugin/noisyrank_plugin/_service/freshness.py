"""Metrics that are read from Redis at each scrape: how up to date each collection is."""

import contextlib
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import BY_INDEX, Config
from noisyrank_connectors._store import RedisStore


class FreshnessCollector(Collector):
    def __init__(self, config: Config, store: RedisStore) -> None:
        self._names = [name for name in config.collections if name != BY_INDEX]
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """While Redis is down the gauges are absent, and the other metrics are still served."""
        age, lag = (
            GaugeMetricFamily(f"noisyrank_{name}_seconds", meaning, labels=["collection"])
            for name, meaning in (
                ("store_age", "Time since the collection was last written."),
                ("follower_lag", "Time since the follower was last level with the index."),
            )
        )
        with contextlib.suppress(StoreError):
            for name in self._names:
                if found := self._store._freshness(name):
                    age.add_metric([name], found.age)
                    if found.follower_lag is not None:
                        lag.add_metric([name], found.follower_lag)
        yield from (age, lag)
