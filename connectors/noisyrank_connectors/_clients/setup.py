"""From a client's arguments to its stage."""

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from noisyrank import InputError, Policy
from noisyrank_connectors._config import (
    BY_INDEX,
    CollectionSettings,
    Config,
    RedisSettings,
    StageSettings,
    load_config,
)
from noisyrank_connectors._log import Log, Transport
from noisyrank_connectors._opensearch import make_client
from noisyrank_connectors._stage import Stage
from noisyrank_connectors._store import (
    BasicStore,
    ErasedPeople,
    RedisStore,
    RegisterIndex,
    address_of,
    parse_address,
)


def make_stage(
    transport: Transport | None,
    policy: Policy | Mapping[str, Policy] | None = None,
    store: str | BasicStore | None = None,
    collection: str | None = None,
    indices: Sequence[str] = ("*",),
    deadline_ms: float | None = None,
    config: str | Path | None = None,
) -> Stage:
    if config is not None and not (policy or collection or deadline_ms):
        settings = load_config(config)
    elif config is None and policy and store is not None:
        policies = {"default": policy} if isinstance(policy, Policy) else policy
        patterns = (indices,) if isinstance(indices, str) else tuple(indices)
        rule = CollectionSettings(indices=patterns, policy=next(iter(policies)))
        stage = StageSettings() if deadline_ms is None else StageSettings(deadline_ms=deadline_ms)
        settings = Config(
            policies=policies, collections={collection or BY_INDEX: rule}, stage=stage
        )
    else:
        raise InputError("give either policy and store, or config, the path of a TOML file")
    if isinstance(store, str):
        parse_address(store)
        redis = {"url": store, "timeout_ms": settings.redis.timeout_ms}
        settings = settings.model_copy(update={"redis": RedisSettings.model_validate(redis)})
        store = None
    return Stage(settings, store, _log(settings, transport, store))


def _log(config: Config, transport: Transport | None, store: BasicStore | None) -> Log:
    transport, close = _logging_transport(config, transport)
    index = RegisterIndex(transport, config.opensearch.register_index)
    erased: ErasedPeople | None
    if store is None:
        erased = ErasedPeople(config.redis.url.get_secret_value(), index)
    else:  # A store of the user's own knows of no erasures.
        erased = ErasedPeople(address_of(store), index) if isinstance(store, RedisStore) else None
    return Log(config.log, transport, on_close=close, erased=erased)


def _logging_transport(
    config: Config, transport: Transport | None
) -> tuple[Transport, Callable[[], None]]:
    """The log is written as the configuration's user, if it names one: the application's own may
    well be allowed only to search. Also returns what closes the transport."""
    own = config.opensearch
    has_login = own.username or own.aws_region or own.client_certificate
    if transport is None or (has_login and own.is_given):
        client = make_client(own)
        return client.transport.perform_request, client.close
    if not (own.username and own.password):
        return transport, lambda: None
    login = base64.b64encode(f"{own.username}:{own.password.get_secret_value()}".encode()).decode()

    def as_ourselves(*args: Any, headers: dict[str, str]) -> Any:
        return transport(*args, headers=headers | {"authorization": f"Basic {login}"})

    return as_ourselves, lambda: None
