"""Starts the workers, replaces any that die, and stops them gracefully."""

import asyncio
import logging
import socket
import ssl
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import uvicorn
from uvicorn.supervisors import Multiprocess

from noisyrank import NoisyRankError
from noisyrank_connectors._config import Config, ServiceSettings, read_config
from noisyrank_plugin._service.logs import LOG_CONFIG
from noisyrank_plugin._service.protocol import Protocol
from noisyrank_plugin._service.run_folder import RunFolder
from noisyrank_plugin._service.runtime import service_config
from noisyrank_plugin._service.upstream import Upstream

logger = logging.getLogger("noisyrank")

_GRACE_SECONDS = 25  # Kubernetes kills after 30.
_KEEP_ALIVE_SECONDS = 620  # Load balancers should time out first.


class _Supervisor(Multiprocess):
    def __init__(
        self, config: uvicorn.Config, listener: socket.socket, folder: RunFolder, drain: float
    ) -> None:
        super().__init__(config, [listener])
        self._folder, self._drain = folder, drain
        self.asked_to_stop = False

    def handle_term(self) -> None:
        """Fail the readiness check for a while first, so that traffic moves away."""
        self._folder.draining.touch()
        time.sleep(self._drain)
        self.handle_int()

    def handle_int(self) -> None:
        self.asked_to_stop = True
        self.should_exit.set()

    def handle_hup(self) -> None:
        logger.info("SIGHUP is not needed: the configuration is reloaded when it changes")

    def keep_subprocess_alive(self) -> None:
        # While we hold a worker's end of its pipe too, one that dies during a health check gives no
        # sign, and is replaced only when the check times out.
        for worker in self.processes:
            worker.child_conn.close()
        super().keep_subprocess_alive()

    def terminate_all(self) -> None:
        # An open socket would go on queueing connections that no worker will accept.
        self.sockets[0].close()
        super().terminate_all()


def serve(path: Path, **overrides: Any) -> None:
    """Run until told to stop. `overrides` are keys of `[service]`."""
    content = read_config(path)
    config = service_config(content, str(path))
    given = {key: value for key, value in overrides.items() if value is not None}
    settings = ServiceSettings(**dict(config.service) | given)
    _check_tls(settings)
    asyncio.run(_check_upstream(config))
    with tempfile.TemporaryDirectory(prefix="noisyrank-") as name, _listen(settings) as listener:
        folder = RunFolder(Path(name), path.absolute())
        folder.remember(content)
        folder.export_to_environment()
        supervisor = _Supervisor(_uvicorn(settings), listener, folder, settings.drain_seconds)
        logger.info("Listening on %s, as version %s", settings.url, version("noisyrank"))
        supervisor.run()
    if not supervisor.asked_to_stop:
        raise NoisyRankError("a worker failed to start: its error is logged above")


def _uvicorn(settings: ServiceSettings) -> uvicorn.Config:
    return uvicorn.Config(
        "noisyrank_plugin._service.app:App",
        factory=True,
        workers=settings.workers,
        http=Protocol,
        lifespan="on",
        ws="none",
        log_config=LOG_CONFIG,
        access_log=False,
        server_header=False,
        date_header=False,
        proxy_headers=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        timeout_worker_healthcheck=30,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
    )


def _listen(settings: ServiceSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise NoisyRankError(f"cannot listen on {settings.url}: {error.strerror}") from None


def _check_tls(settings: ServiceSettings) -> None:
    if settings.tls_certificate:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_certificate, settings.tls_key)
        except OSError as error:
            raise NoisyRankError(
                f"service.tls_certificate and tls_key cannot be loaded: {error.strerror}"
            ) from None


async def _check_upstream(config: Config) -> None:
    """Report a bad `[opensearch]` setting once and clearly, before every worker fails on it."""
    await Upstream(config.opensearch).close()
