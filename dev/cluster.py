"""Several real OpenSearch nodes as one cluster, small enough for a laptop."""

import contextlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from opensearchpy import OpenSearch, TransportError

from dev.java import QUICK_START
from dev.opensearch_node import OpenSearchNode, Release
from dev.processes import HOST, free_port, listening, wait_until

SMALL_JVM = f"-Xms512m -Xmx512m {QUICK_START}"

# By default a silent node stays in the cluster for over 30 s, and searches of its shards wait that
# long on every other node, with us or without. These drop it in about 4 s.
_FAULT_DETECTION = {
    f"cluster.fault_detection.{check}_check.{key}": value
    for check in ("leader", "follower")
    for key, value in {"interval": "500ms", "timeout": "1500ms", "retry_count": 2}.items()
} | {"cluster.publish.timeout": "3s"}  # A new manager waits this long for the silent old one.
# A node that was frozen holds its shards' locks until the searches that it missed have expired.
_QUICK_RECOVERY = {"search.default_keep_alive": "15s", "search.keep_alive_interval": "2s"}


class _Member(OpenSearchNode):
    def ready(self) -> bool:
        """Whether it has joined is for the cluster to say, once the others are up."""
        return listening(self.port)


class Cluster(contextlib.ExitStack):
    """`plugins` has each node's plugin zip, or None.

    `node_settings` has what only one node sets, under that node's number.
    """

    def __init__(
        self,
        release: Release,
        plugins: Sequence[Path | None],
        settings: Mapping[str, Any],
        first_port: int | None = None,
        node_settings: Mapping[int, Mapping[str, Any]] | None = None,
    ) -> None:
        super().__init__()
        transports = [free_port() for _ in plugins]
        shared = (
            _FAULT_DETECTION
            | _QUICK_RECOVERY
            | {
                "discovery.type": None,
                "discovery.seed_hosts": [f"{HOST}:{port}" for port in transports],
                "cluster.initial_cluster_manager_nodes": [f"node-{n}" for n in range(len(plugins))],
            }
        )
        self.nodes: list[OpenSearchNode] = []
        for n, (plugin, transport) in enumerate(zip(plugins, transports, strict=True)):
            own = {"node.name": f"node-{n}", "transport.port": transport, **shared, **settings}
            own.update((node_settings or {}).get(n, {}))
            port = first_port and first_port + n
            self.nodes.append(
                _Member(release, port=port, plugin=plugin, settings=own, jvm=SMALL_JVM)
            )
            self.push(self.nodes[-1])

    @property
    def urls(self) -> list[str]:
        return [node.url for node in self.nodes]

    def start(self) -> None:
        with ThreadPoolExecutor(len(self.nodes)) as pool:
            list(pool.map(OpenSearchNode.start, self.nodes))
        self.wait_until_green()

    def client(self) -> OpenSearch:
        return OpenSearch(self.urls, timeout=60)

    def restart_with(self, node: OpenSearchNode, plugin: Path | None) -> None:
        """One step of a rolling install, upgrade or uninstall."""
        node.finish()
        node.replace_plugin(plugin)
        node.start()
        self.wait_until_green()

    def wait_until_green(self) -> None:
        def green(node: OpenSearchNode) -> bool:
            with contextlib.suppress(TransportError), node.client(max_retries=0) as client:
                client.cluster.reroute(retry_failed=True, cluster_manager_timeout="2s")
                health = client.cluster.health(local=True)
                return (health["status"], health["number_of_nodes"]) == ("green", len(self.nodes))
            return False

        wait_until(lambda: all(map(green, self.nodes)), "the cluster to be green", 180)
