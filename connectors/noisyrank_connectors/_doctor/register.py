"""Checks that the register is in OpenSearch, and that Redis has all of it."""

import time
from collections.abc import Iterator

from opensearchpy import AuthorizationException, OpenSearch

from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.finding import Finding
from noisyrank_connectors._store import (
    Register,
    RegisterIndex,
    connect,
    disconnect,
    translated_errors,
)

_REMEDY = "run `noisyrank store sync`, `store verify` or a backfill, with opensearch.urls set"


def examine_register(config: Config, client: OpenSearch) -> Iterator[Finding]:
    """It reads no entry, so the login needs no right to."""
    if config.opensearch.aws_service == "aoss":
        yield Finding("register", "warning", "Serverless cannot keep it, so keep Redis's snapshots")
        return
    index = RegisterIndex(client.transport.perform_request, config.opensearch.register_index)
    with translated_errors():
        redis = connect(config.redis.url.get_secret_value(), 5)
        try:
            if (finding := _compared(Register(redis), index)).status == "problem":
                time.sleep(1)  # Somebody may be writing to it just now.
                finding = _compared(Register(redis), index)
        except AuthorizationException:
            detail = f"this login may not look at {index.name}: see the role noisyrank_doctor"
            finding = Finding("register", "warning", detail)
        finally:
            disconnect(redis)
    yield finding


def _compared(register: Register, index: RegisterIndex) -> Finding:
    identity = index.identity()
    last_write = index.last_write() if identity else -1
    known, cursor = register.copy.place()
    if last_write > (cursor if known == identity else -1):
        detail = f"Redis lacks some of the erasures, refusals and answers in {index.name}"
        return Finding("register", "problem", f"{detail}: {_REMEDY}")
    if register.copy.has_unsent(identity):
        detail = "some erasures, refusals or answers are in Redis alone"
        return Finding("register", "warning", f"{detail}: {_REMEDY}")
    return Finding(
        "register", "ok", f"Redis has all of {index.name}" if identity else "it is empty"
    )
