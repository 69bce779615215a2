"""Redis clients for standalone, Cluster and Sentinel addresses, with no retries of their own."""

import contextlib
import functools
import inspect
from collections.abc import Iterator
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from noisyrank import InputError
from noisyrank_connectors._base import StoreError, StoreUnavailable

Client = Any
"""redis-py's `Redis` or `RedisCluster`, whose annotations mix in their async twins'."""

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
    return options | extra


def connect(url: str, timeout: float) -> Client:
    """A client that waits `timeout` seconds for a reply, once. redis-py would go on retrying."""
    import redis
    from redis.backoff import NoBackoff
    from redis.retry import Retry

    kind, nodes, given = parse_address(url)
    options: dict[str, Any] = {
        "socket_timeout": timeout,
        "socket_connect_timeout": min(timeout, 5),
        "retry": Retry(NoBackoff(), 0),
        "protocol": 2,
    }
    # Introducing the library costs two commands for each connection, and rights in an ACL.
    modern = "driver_info" in inspect.signature(redis.Redis).parameters
    options |= dict.fromkeys(["driver_info"] if modern else ["lib_name", "lib_version"]) | given
    if kind == "cluster":
        seeds = [redis.cluster.ClusterNode(*node) for node in nodes]  # type: ignore[no-untyped-call]
        options.pop("db", None)
        if redis.VERSION < (6,):  # Later versions take the number of tries from `retry`.
            options["cluster_error_retry_attempts"] = 1
        return redis.RedisCluster(startup_nodes=seeds, **options)
    if kind == "sentinel":
        login = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
        shared = {key: value for key, value in options.items() if key not in ("db", "service_name")}
        sentinel = redis.Sentinel(nodes, sentinel_kwargs=shared | login)
        return sentinel.master_for(**options)
    return redis.Redis(*nodes[0], **options)


def exchange(client: Client, commands: list[tuple[Any, ...]]) -> list[Any]:
    """Send commands in one trip. Outside a cluster that takes no pipeline, which costs as much
    as the trip itself."""
    if is_cluster(client):
        pipeline = client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        return list(pipeline.execute())
    pool = client.connection_pool
    connection = pool.get_connection(*_connection_arguments())
    try:
        connection.send_packed_command(connection.pack_commands(commands), check_health=False)
        return [connection.read_response() for _ in commands]
    except BaseException:
        connection.disconnect()  # Replies may be left unread.
        raise
    finally:
        pool.release(connection)


@functools.cache
def _connection_arguments() -> tuple[str, ...]:
    import redis

    return ("GET",) if redis.VERSION < (5, 3) else ()


def is_cluster(client: Client) -> bool:
    return hasattr(client, "nodes_manager")


def disconnect(client: Client) -> None:
    if is_cluster(client):
        client.disconnect_connection_pools()
    elif manager := getattr(client.connection_pool, "sentinel_manager", None):
        for sentinel in manager.sentinels:
            sentinel.close()
    client.close()


@contextlib.contextmanager
def translated_errors() -> Iterator[None]:
    """Turn redis-py's errors into ours. Its own can quote a command, and so a record."""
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
