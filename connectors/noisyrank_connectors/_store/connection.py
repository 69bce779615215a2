"""Redis clients for standalone, Cluster and Sentinel addresses, with no retries of their own."""

import contextlib
import difflib
import functools
import inspect
import os
import threading
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from noisyrank import InputError
from noisyrank_connectors._base import StoreError, StoreUnavailable

Client = Any
"""redis-py's `Redis` or `RedisCluster`, whose annotations mix in their async twins'."""

_MOST_CONNECTIONS = 1000
_OLD_INTRODUCTION = ["lib_name", "lib_version"]
_FORMS = (
    "redis://host:port/db, redis+cluster://host:port,host:port or "
    "redis+sentinel://host:port,host:port/service/db, with rediss for TLS"
)


def parse_address(url: str) -> tuple[str, list[tuple[str, int]], dict[str, Any]]:
    """The kind of deployment, its hosts, and redis-py's other arguments."""
    try:
        parts = urlsplit(url)
        scheme, _, kind = parts.scheme.partition("+")
        credentials, at, hosts = parts.netloc.rpartition("@")
        if scheme not in ("redis", "rediss") or kind not in ("", "cluster", "sentinel"):
            raise ValueError
        nodes = [urlsplit(f"//{host}") for host in hosts.split(",")]
        port = 26379 if kind == "sentinel" else 6379
        options = _options(parts, kind, f"{scheme}://{credentials}{at}host")
        return kind, [(node.hostname or "localhost", node.port or port) for node in nodes], options
    except InputError:
        raise
    except ValueError:
        # The address is not quoted, as it may hold a password.
        raise InputError(f"the Redis address must look like {_FORMS}") from None


def _options(parts: SplitResult, kind: str, origin: str) -> dict[str, Any]:
    from redis.connection import parse_url

    path, extra = parts.path, {}
    if kind == "sentinel":
        service, _, database = path.lstrip("/").partition("/")
        if not service:
            raise ValueError
        path, extra = f"/{database}", {"service_name": unquote(service)}
    options: dict[str, Any] = parse_url(f"{origin}{path}?{parts.query}")  # type: ignore[no-untyped-call]
    del options["host"]
    if options.pop("connection_class", None):
        options["ssl"] = True
    _check_options(kind, options)
    if options.get("ssl"):  # Before redis-py 6, a certificate made for any host would do.
        options.setdefault("ssl_check_hostname", options.get("ssl_cert_reqs") != "none")
    return options | extra


def _check_options(kind: str, names: Iterable[str]) -> None:
    import redis

    known = _parameters(redis.Redis)
    known |= _parameters(redis.RedisCluster) if kind == "cluster" else set()
    known |= (
        {"service_name", "sentinel_username", "sentinel_password"} if kind == "sentinel" else set()
    )
    for name in sorted(set(names) - known):
        near = difflib.get_close_matches(name, known, 1)
        # Only what looks like a misspelt option is quoted, since it might be part of a password.
        hint = (
            f": {name}. Did you mean {near[0]}?" if near else ". See the manual's page on the store"
        )
        raise InputError(f"the Redis address has an option that redis-py does not know{hint}")


@functools.cache
def _parameters(client: type) -> frozenset[str]:
    return frozenset(inspect.signature(client).parameters) - {"kwargs", "host", "port"}


def connect(url: str, timeout: float) -> Client:
    """A client that waits `timeout` seconds for a reply, once. redis-py would go on retrying."""
    import redis
    from redis.retry import Retry

    kind, nodes, given = parse_address(url)
    options = _with_defaults(given, redis.Redis, Retry, timeout)
    if kind == "cluster":
        return _cluster(nodes, options)
    return _single_primary(redis, kind, nodes, options)


def connect_async(url: str, timeout: float) -> Client:
    """The same from `redis.asyncio`. None for a cluster, or for options that it does not have."""
    import redis.asyncio
    from redis.asyncio.retry import Retry

    kind, nodes, given = parse_address(url)
    lacking = _parameters(redis.Redis) - _parameters(redis.asyncio.Redis)
    if kind == "cluster" or lacking & given.keys():
        return None
    options = _with_defaults(given, redis.asyncio.Redis, Retry, timeout)
    if kind != "sentinel":  # The caller keeps the time. But a silent sentinel must be passed over.
        options |= {"socket_timeout": None, "socket_connect_timeout": None}
        options.setdefault("max_connections", _MOST_CONNECTIONS)
    return _single_primary(redis.asyncio, kind, nodes, options)


def _with_defaults(
    given: dict[str, Any], client: type, retry: Any, timeout: float
) -> dict[str, Any]:
    from redis.backoff import NoBackoff

    # Introducing the library costs two commands for each connection, and rights in an ACL.
    # But TLS needs some command first: redis-py takes an unread session ticket for a broken reply.
    introduction = ["driver_info"] if "driver_info" in _parameters(client) else _OLD_INTRODUCTION
    defaults = dict.fromkeys([] if given.get("ssl") else introduction) | {
        "socket_timeout": timeout,
        "socket_connect_timeout": min(timeout, 5),
        "retry": retry(NoBackoff(), 0),
        "protocol": 2,
    }
    return defaults | given


def _single_primary(
    library: Any, kind: str, nodes: list[tuple[str, int]], options: dict[str, Any]
) -> Client:
    if kind != "sentinel":
        return library.Redis(host=nodes[0][0], port=nodes[0][1], **options)
    login = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    shared = {key: value for key, value in options.items() if key not in ("db", "service_name")}
    return library.Sentinel(nodes, sentinel_kwargs=shared | login).master_for(**options)


def _cluster(nodes: list[tuple[str, int]], options: dict[str, Any]) -> Client:
    import redis

    def seeds() -> list[Any]:
        return [redis.cluster.ClusterNode(*node) for node in nodes]  # type: ignore[no-untyped-call]

    options.pop("db", None)
    if redis.VERSION < (6,):  # Later versions take the number of tries from `retry`.
        options["cluster_error_retry_attempts"] = 1
    client: Client = redis.RedisCluster(startup_nodes=seeds(), **options)
    manager, discover = client.nodes_manager, client.nodes_manager.initialize

    # redis-py looks for the cluster at the configured addresses or at those that it last saw, but
    # never at both. We need the first if all nodes move, and the second if a configured one dies.
    def discover_from_both(*args: Any, **kwargs: Any) -> Any:
        manager.startup_nodes = {seed.name: seed for seed in seeds()} | manager.startup_nodes
        return discover(*args, **kwargs)

    manager.initialize = discover_from_both
    return client


def pipelined(client: Client, commands: list[tuple[Any, ...]]) -> list[Any]:
    pipeline = client.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    return list(pipeline.execute())


def exchange(client: Client, commands: list[tuple[Any, ...]]) -> list[Any]:
    """Send commands in one round trip.

    Outside a cluster this avoids redis-py's pipeline, whose overhead is as large as the round trip.
    """
    if is_cluster(client):
        return pipelined(client, commands)
    pool = client.connection_pool
    connection = pool.get_connection(*connection_arguments())
    try:
        connection.send_packed_command(connection.pack_commands(commands), check_health=False)
        return [connection.read_response() for _ in commands]
    except BaseException:
        connection.disconnect()  # Replies may be left unread.
        raise
    finally:
        pool.release(connection)


@functools.cache
def connection_arguments() -> tuple[str, ...]:
    import redis

    return ("GET",) if redis.VERSION < (5, 3) else ()


def is_cluster(client: Client) -> bool:
    return hasattr(client, "nodes_manager")


def disconnect(client: Client) -> None:
    if is_cluster(client):
        client.disconnect_connection_pools()
    else:
        for sentinel in sentinels_of(client):
            sentinel.close()
    client.close()


def sentinels_of(client: Client) -> list[Client]:
    manager = getattr(client.connection_pool, "sentinel_manager", None)
    return list(manager.sentinels) if manager else []


@contextlib.contextmanager
def translated_errors() -> Iterator[None]:
    """Turn redis-py's errors into ours, because its messages can quote a stored record."""
    import redis
    from redis.exceptions import ClusterError, OutOfMemoryError, RedisClusterException

    try:
        yield
    except redis.AuthenticationError:
        raise StoreUnavailable("Redis refused the user name or password in its address") from None
    except (redis.ConnectionError, redis.TimeoutError, OSError) as error:
        raise StoreUnavailable(f"Redis did not answer: {_cause(error)}") from None
    except (ClusterError, RedisClusterException, redis.ReadOnlyError) as error:
        raise StoreUnavailable(f"Redis is not ready ({type(error).__name__})") from None
    except redis.RedisError as error:
        if isinstance(error, OutOfMemoryError) or "used memory > 'maxmemory'" in _cause(error):
            raise StoreError("Redis is out of memory: raise maxmemory, or prune") from None
        if isinstance(error, redis.exceptions.MovedError):
            raise StoreError("this Redis is a cluster: use a redis+cluster:// address") from None
        raise StoreError(f"Redis refused a command: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    return str(error).rpartition("caused error: ")[2].partition(", with args")[0][:200]


class LazyConnection:
    """A client that is made at its first use, since Redis may be down when we start."""

    def __init__(self, url: str, timeout: float) -> None:
        self._url, self._timeout = url, timeout
        self._client: Client = None
        self._connecting: dict[int, threading.Lock] = {}
        """A lock for each process, since one that is held during a fork stays held in the child."""

    def client(self) -> Client:
        if self._client is None:
            lock = self._connecting.setdefault(os.getpid(), threading.Lock())
            with lock, translated_errors():
                self._client = self._client or connect(self._url, self._timeout)
        return self._client

    def close(self) -> None:
        if self._client is not None:
            disconnect(self._client)
