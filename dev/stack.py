"""The whole local stack, with synthetic profiles in it. `make up` leaves it running."""

import contextlib
import csv
import functools
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from dev.cluster import Cluster
from dev.opensearch_node import RELEASES, OpenSearchNode
from dev.people import Person, index_people, synthetic_people
from dev.plugin import plugin_zip
from dev.processes import ROOT, MissingTool, free_port, listening, wait_until
from dev.production import RELEASE, ProductionNode
from dev.redis_server import RedisServer
from dev.service import NOISYRANK, Service

RUN = ROOT / ".run"
PORTS = (19200, 16379, 19400)
POLICY = """
[policies.equal]
targets.gender = { woman = 0.5, man = 0.5 }
top_n = 20
window = 200
"""
_CONFIG = """
[collections.people]
indices = ["people"]
policy = "equal"
id_field = "key"

[redis]
url = "{redis}"

[opensearch]
urls = {opensearch}
{login}
[service]
port = {port}
drain_seconds = {drain}
token = "{token}"
admin_token = "{admin_token}"
"""


@dataclass(frozen=True)
class Stack:
    node: OpenSearchNode
    redis: RedisServer
    service: Service
    config: Path
    cluster: Cluster | None = None
    """Its first node is `node`."""


def start(
    closing: contextlib.ExitStack,
    people: list[Person],
    *,
    settings: str = POLICY,
    ports: tuple[int, int, int] | None = None,
    config: Path | None = None,
    workers: int = 2,
    drain: float = 0,
    production: bool = False,
    timeout: float = 0.4,
    cluster: Sequence[Path | None] = (),
) -> Stack:
    """The index `people`, its probabilities, the service, and the pipeline `fair`.

    `cluster` asks for several nodes, each with that plugin. If one has none, there is no pipeline.
    """
    node_port, redis_port, port = ports or (free_port(), free_port(), free_port())
    release, token = RELEASE if production else RELEASES["2"], secrets.token_hex(16)
    redis = closing.enter_context(RedisServer("appendonly yes", port=redis_port))
    service_settings = {
        "noisyrank.service.url": f"http://127.0.0.1:{port}",
        "noisyrank.service.token": token,
        "noisyrank.service.timeout": f"{timeout * 1000:.0f}ms",
    }
    members = None
    if cluster:
        first_port = node_port if ports else None
        members = closing.enter_context(Cluster(release, cluster, service_settings, first_port))
        members.start()
        nodes = members.nodes
    else:
        kind = ProductionNode if production else functools.partial(OpenSearchNode, release)
        only = kind(port=node_port, plugin=plugin_zip(release), settings=service_settings)
        nodes = [closing.enter_context(only)]
    node, urls = nodes[0], json.dumps([each.url for each in nodes])
    config = config or redis.folder / "noisyrank.toml"
    tokens = {"token": token, "admin_token": secrets.token_hex(16)}
    places = {"redis": redis.url, "opensearch": urls, "login": node.settings("noisyrank")}
    config.write_text(settings + _CONFIG.format(port=port, drain=drain, **places, **tokens))
    with node.client() as client:
        index_people(
            client, "people", people, vectors=production, number_of_shards=1 + bool(cluster)
        )
        if cluster:  # Replicas that copy finished files break ties as their primaries do.
            client.indices.flush(index="people")
            client.indices.put_settings(index="people", body={"number_of_replicas": 1})
    if members:
        members.wait_until_green()
    backfill(people, redis)
    service = closing.enter_context(Service(config, port=port, workers=workers))
    if all(cluster):
        install = [*NOISYRANK, "pipeline", "install", "fair", "--config", str(config)]
        subprocess.run(install, check=True, env=os.environ | login_variables(node, "installer"))
        for each in nodes:
            _warm(each)
    return Stack(node, redis, service, config, members)


def login_variables(node: OpenSearchNode, user: str) -> dict[str, str]:
    names = "NOISYRANK_OPENSEARCH_USERNAME", "NOISYRANK_OPENSEARCH_PASSWORD"
    return dict(zip(names, node.login(user).get("http_auth", ()), strict=False))


def backfill(people: Iterable[Person], redis: RedisServer, url: str | None = None) -> None:
    """Into that Redis, or into `url` by way of its folder."""
    path = redis.folder / "people.csv"
    with path.open("w", newline="") as file:
        rows = ([person.id, *person.record["gender"].values()] for person in people)
        csv.writer(file).writerows([["id", "gender:woman", "gender:man"], *rows])
    command = ["backfill", str(path), "--redis", url or redis.url, "--collection", "people"]
    subprocess.run([*NOISYRANK, *command], check=True)


def _warm(node: OpenSearchNode) -> None:
    """A cold JVM can spend the plugin's whole timeout on loading classes."""
    with node.client() as client:
        for _ in range(20):
            client.search(index="people", q="summary:engineer", params={"search_pipeline": "fair"})


def up(kind: str = "plain") -> None:
    if kind not in ("plain", "production", "cluster"):
        sys.exit(f"error: STACK is {kind}, but must be plain, production or cluster")
    production = kind == "production"
    running = (RUN / "kind").exists() and all(map(listening, PORTS))
    if not running or (RUN / "kind").read_text() != kind:
        down()
        RUN.mkdir(mode=0o700)
        with contextlib.ExitStack() as closing:
            config = RUN / "noisyrank.toml"
            plugins = [plugin_zip(RELEASES["2"])] * 3 if kind == "cluster" else []
            people = synthetic_people()
            stack = start(
                closing, people, ports=PORTS, config=config, production=production, cluster=plugins
            )
            nodes = stack.cluster.nodes if stack.cluster else [stack.node]
            if isinstance(stack.node, ProductionNode):
                shutil.copy(stack.node.ca_file, RUN)
                (RUN / "users.json").write_text(json.dumps(stack.node.passwords, indent=1))
            records = [
                [
                    server.process.pid,
                    psutil.Process(server.process.pid).create_time(),
                    server.folder,
                ]
                for server in (stack.service, *nodes, stack.redis)
                if server.process
            ]
            (RUN / "servers.json").write_text(json.dumps(records, default=str))
            (RUN / "kind").write_text(kind)
            closing.pop_all()
    login = "-u reader:PASSWORD " * production
    node = "--cacert .run/ca.pem 'https://" if production else "'"
    print(
        f"Up on 127.0.0.1: OpenSearch 19200{' to 19202' * (kind == 'cluster')}, Redis 16379, "
        "the service 19400.\n"
        + "The passwords are in .run/users.json. "
        * production
        + "The configuration is .run/noisyrank.toml. Stop it all with `make down`. Try:\n"
        f"  curl {login}'127.0.0.1:19400/people/_search?q=summary:engineer&pretty'\n"
        f"  curl {login}{node}127.0.0.1:19200/people/_search"
        "?q=summary:engineer&pretty&search_pipeline=fair'"
    )


def down() -> None:
    record = RUN / "servers.json"
    for pid, started, folder in json.loads(record.read_text()) if record.exists() else ():
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
            process = psutil.Process(pid)
            if abs(process.create_time() - started) < 2:  # Or the id is somebody else's by now.
                family = [process, *process.children(recursive=True)]
                os.killpg(pid, signal.SIGKILL)
                wait_until(lambda: not any(map(_running, family)), "it to stop")  # noqa: B023
        shutil.rmtree(folder, ignore_errors=True)
    shutil.rmtree(RUN, ignore_errors=True)


def _running(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    except psutil.NoSuchProcess:
        return False


if __name__ == "__main__":
    try:
        up(*sys.argv[2:]) if sys.argv[1] == "up" else down()
    except MissingTool as missing:
        sys.exit(f"error: {missing}")
