"""Metrics that are read from Redis at each scrape: how up to date each collection is."""

import time
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import BY_INDEX, Config
from noisyrank_connectors._store import Freshness, freshness_at

_LEAST_TIMEOUT = 1


class FreshnessCollector(Collector):
    def __init__(self, config: Config) -> None:
        self._names = [name for name in config.collections if name != BY_INDEX]
        self._redis = config.redis

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """While Redis is down the gauges are absent, and the other metrics are still served."""
        age = _gauge("store_age_seconds", "Time since the collection was last written.")
        lag = _gauge(
            "follower_lag_seconds", "Time since the follower was last level with the index."
        )
        check_age = _gauge("check_age_seconds", "Time since every document was last compared.")
        drift = _gauge("check_documents", "What that comparison found to be wrong.", "kind")
        for name, found in self._read().items():
            age.add_metric([name], found.age)
            if found.follower_lag is not None:
                lag.add_metric([name], found.follower_lag)
            if found.check:
                check_age.add_metric([name], max(time.time() - found.check.finished, 0))
                for kind in ("missing", "different", "extra", "rejected"):
                    drift.add_metric([name, kind], getattr(found.check, kind))
        yield from (age, lag, check_age, drift)

    def _read(self) -> dict[str, Freshness]:
        timeout = max(self._redis.timeout_ms / 1000, _LEAST_TIMEOUT)
        try:
            return freshness_at(self._redis.url.get_secret_value(), self._names, timeout)
        except StoreError:
            return {}


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"noisyrank_{name}", meaning, labels=["collection", *labels])
