"""A worker's configuration and what is built from it, replaced together when the file changes."""

import asyncio
import contextlib
import logging
import time
from dataclasses import dataclass, field

from opensearchpy import OpenSearch

from noisyrank import NoisyRankError, PolicyError
from noisyrank_connectors._config import Config, parse_config, read_config
from noisyrank_connectors._log import Log
from noisyrank_connectors._opensearch import make_client
from noisyrank_connectors._stage import Stage, configured_store
from noisyrank_connectors._store import ErasedPeople, RedisStore, RegisterIndex
from noisyrank_plugin._service.fit import HeldGroups, held_groups, misfits
from noisyrank_plugin._service.metrics import Metrics
from noisyrank_plugin._service.run_folder import RunFolder
from noisyrank_plugin._service.upstream import Upstream

logger = logging.getLogger("noisyrank")

_POLL_SECONDS = 0.25
_STORE_POLL_SECONDS = 2
_FIXED_AT_START = {"host", "port", "workers", "tls_certificate", "tls_key", "drain_seconds"}


@dataclass
class Runtime:
    config: Config
    store: RedisStore
    stage: Stage
    upstream: Upstream
    client: OpenSearch
    """This client has our own credentials, and writes the experiment log."""
    metrics: Metrics
    requests: int = 0
    """How many requests are using this runtime now."""

    @classmethod
    def build(cls, config: Config, metrics: Metrics) -> "Runtime":
        upstream = Upstream(config.opensearch)
        client = make_client(config.opensearch)
        store = configured_store(config)
        index = RegisterIndex(client.transport.perform_request, config.opensearch.register_index)
        erased = ErasedPeople(config.redis.url.get_secret_value(), index)
        log = Log(config.log, client.transport.perform_request, metrics.lost, erased=erased)
        stage = Stage(config, store, log)
        stage.warm_up()
        metrics.prepare(config)
        if config.service.proxy and config.opensearch.lent:
            logger.warning(config.opensearch.lent)
        return cls(config, store, stage, upstream, client, metrics)

    async def close(self) -> None:
        await self.upstream.close()
        await asyncio.to_thread(self.stage.close)
        await asyncio.to_thread(self.store.close)
        self.client.close()


def service_config(content: bytes, name: str) -> Config:
    config = parse_config(content, name)
    if not config.collections:  # An emptied file is valid TOML, and must not switch us off.
        raise PolicyError(f"{name} has no [collections.NAME], so nothing would be re-ranked")
    return config


@dataclass
class _Candidate:
    """A valid configuration, which must wait while the store lacks groups that it names."""

    content: bytes
    config: Config
    held: HeldGroups = field(default_factory=dict)
    """As last seen, so that an outage of Redis does not end the wait."""
    asked_at: float = 0.0

    def new_misfits(self, old: Runtime) -> list[str]:
        """One that the old configuration has too is no reason to keep that."""
        with contextlib.closing(configured_store(self.config)) as store:
            self.held |= held_groups(self.config, store)
        self.asked_at = time.monotonic()
        found = misfits(self.config, self.held)
        return sorted(found and found - misfits(old.config, held_groups(old.config, old.store)))

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self.asked_at >= _STORE_POLL_SECONDS


class Worker:
    """One worker's state. It polls its configuration, as a mounted ConfigMap sends no signal."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._last_read: bytes | str = folder.last_good()
        self.runtime = Runtime.build(service_config(self._last_read, str(folder.config)), Metrics())
        self.draining = False
        self.stale = False
        """Whether the file holds a configuration that was refused."""
        self._retired: list[Runtime] = []
        self._postponed: _Candidate | None = None

    async def watch(self) -> None:
        seen = self._last_read
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            self.draining = self._folder.draining.exists()
            before, seen = seen, await asyncio.to_thread(self._read)
            if seen == before != self._last_read:  # Two equal reads mean it is fully written.
                self._last_read, self._postponed = seen, None
                await self._reload(seen)
            elif self._postponed and self._postponed.is_due:
                await self._try_again(self._postponed)
            for runtime in [runtime for runtime in self._retired if not runtime.requests]:
                self._retired.remove(runtime)
                await runtime.close()

    async def close(self) -> None:
        for runtime in [*self._retired, self.runtime]:
            await runtime.close()

    def _read(self) -> bytes | str:
        """The file, or why it cannot be read."""
        try:
            return read_config(self._folder.config)
        except PolicyError as error:
            return str(error)

    async def _reload(self, content: bytes | str) -> None:
        if isinstance(content, str):
            self._refuse(content)
            return
        try:
            config = service_config(content, str(self._folder.config))
            unfit = await self._apply_if_fit(_Candidate(content, config))
        except NoisyRankError as error:
            self._refuse(str(error))
            return
        if unfit:
            self._refuse(f"{'; '.join(unfit)}. The file is applied once that is loaded")

    async def _try_again(self, candidate: _Candidate) -> None:
        self._postponed = None
        try:
            await self._apply_if_fit(candidate)
        except NoisyRankError as error:
            self._refuse(str(error))

    async def _apply_if_fit(self, candidate: _Candidate) -> list[str]:
        """Return what the store lacks for it, if it has to wait."""
        unfit = await asyncio.to_thread(candidate.new_misfits, self.runtime)
        if unfit:
            self._postponed = candidate
        else:
            self._apply(candidate.content, candidate.config)
        return unfit

    def _refuse(self, reason: str) -> None:
        self.stale = True
        self.runtime.metrics.reloaded("refused")
        logger.error("The old configuration stays in force: %s", reason)

    def _apply(self, content: bytes, config: Config) -> None:
        old = self.runtime
        new = Runtime.build(config, old.metrics)
        self.runtime, self.stale = new, False
        self._retired.append(old)
        self._folder.remember(content)
        old.metrics.reloaded("applied")
        logger.info("The configuration was reloaded")
        for key in sorted(_FIXED_AT_START):
            if getattr(old.config.service, key) != getattr(new.config.service, key):
                logger.warning("service.%s takes effect at the next start", key)
