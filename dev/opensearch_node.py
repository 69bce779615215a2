"""A real OpenSearch node, from the distribution that Maven Central has, under its own launcher."""

import contextlib
import json
import os
import pwd
import re
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opensearchpy import OpenSearch, TransportError

from dev.java import java_home, maven
from dev.processes import HOST, ROOT, Server, free_port, listening

CACHE = ROOT / ".cache"


@dataclass(frozen=True)
class Release:
    version: str
    java_versions: range

    @property
    def java(self) -> Path:
        return java_home(self.java_versions)

    def archive(self) -> Path:
        return artifact(f"org.opensearch.distribution.integ-test-zip:opensearch:{self.version}:zip")


def artifact(coordinates: str) -> Path:
    """A file from Maven Central, by `group:name:version:type`."""
    _, name, version, kind = coordinates.split(":")
    path = CACHE / f"{name}-{version}.{kind}"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
        flags = f"-Dartifact={coordinates}", f"-DoutputDirectory={CACHE}"
        maven(java_home(range(17, 26)), goal, *flags, folder=CACHE)
    return path


RELEASES = {"2": Release("2.19.6", range(17, 22)), "3": Release("3.8.0", range(21, 26))}


def release_of(version: str) -> Release:
    """Any version of a line that the plugin is built for."""
    if not re.fullmatch(r"[23]\.\d+\.\d+", version):
        raise SystemExit(f"{version} is not a version of OpenSearch 2 or 3, such as 3.3.2")
    if version[0] == "2" and int(version.split(".")[1]) < 19:
        raise SystemExit(f"the plugin needs OpenSearch 2.19 or later: use the proxy with {version}")
    return Release(version, RELEASES[version[0]].java_versions)


class OpenSearchNode(Server):
    name = "opensearch"

    def __init__(
        self,
        release: Release,
        *,
        port: int | None = None,
        plugin: Path | None = None,
        settings: Mapping[str, Any] | None = None,
        jvm: str = "-Xms1g -Xmx1g",
    ) -> None:
        """A setting that is None is left out."""
        self._archive, self._plugins = release.archive(), [plugin] if plugin else []
        self._environment = {
            "OPENSEARCH_JAVA_HOME": str(release.java),
            "OPENSEARCH_JAVA_OPTS": f"{os.environ.get('OPENSEARCH_JAVA_OPTS', '')} {jvm}",
        }
        super().__init__(port)
        self.url = f"http://{HOST}:{self.port}"
        self.home = self.folder / f"{self.name}-{release.version}"
        self._settings = {
            "network.host": HOST,
            "http.port": self.port,
            "transport.port": free_port(),
            "discovery.type": "single-node",
            "path.repo": str(self.folder / "snapshots"),
            "cluster.routing.allocation.disk.threshold_enabled": False,
            **(settings or {}),
        }

    def start(self) -> None:
        if not self.home.exists():
            self._install()
        user = {}
        if os.geteuid() == 0:  # OpenSearch refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            for path in [self.folder, *self.folder.rglob("*")]:
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
            user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        environment = self._environment | {"OPENSEARCH_TMPDIR": str(self.folder)}
        self._launch([self.home / "bin" / self.name], environment, **user)

    def trust(self, authority: bytes) -> None:
        """Have the JVM trust only this PEM certificate, from its next start."""
        if not self.home.exists():
            self._install()
        store, password = self.home / "config/trusted.p12", "trusted"
        keytool = Path(self._environment["OPENSEARCH_JAVA_HOME"], "bin/keytool")
        adding = ["-importcert", "-noprompt", "-keystore", str(store), "-storepass", password]
        subprocess.run([keytool, *adding], input=authority, check=True, capture_output=True)
        self._environment["OPENSEARCH_JAVA_OPTS"] += (
            f" -Djavax.net.ssl.trustStore={store} -Djavax.net.ssl.trustStorePassword={password}"
        )

    def replace_plugin(self, plugin: Path | None) -> None:
        """Install, upgrade or remove ours, while the node is stopped."""
        if (self.home / "plugins/noisyrank").exists():
            self.tool("opensearch-plugin", "remove", "noisyrank")
        if plugin:
            self.tool("opensearch-plugin", "install", "--batch", plugin.as_uri())
        self._write_settings(with_ours=plugin is not None)

    def tool(self, name: str, *arguments: str, text: str = "") -> None:
        """Run one of the distribution's commands, with `text` as its input."""
        if not self.home.exists():
            self._install()
        command, environment = [str(self.home / "bin" / name), *arguments], self._environment
        result = subprocess.run(
            command, env=os.environ | environment, input=text, capture_output=True, text=True
        )
        if result.returncode:
            raise RuntimeError(f"{name} failed:\n{result.stdout}{result.stderr}")

    def client(self, url: str | None = None, **options: Any) -> OpenSearch:
        """A client with every right, for the node or for a proxy in front of it."""
        options = {"timeout": 60, **self.login(), **options}
        return OpenSearch(url or self.url, **options)

    def login(self, user: str = "admin") -> dict[str, Any]:
        """opensearch-py's arguments for a user."""
        return {}

    def settings(self, user: str = "admin") -> str:
        """The same, as lines for a configuration's `[opensearch]`."""
        return ""

    def ready(self) -> bool:
        if not listening(self.port):
            return False
        with contextlib.suppress(TransportError), self.client(max_retries=0) as client:
            return bool(client.cluster.health(wait_for_status="yellow"))
        return False

    def _furnish(self) -> None:
        """Add whatever the distribution lacks, before the plugins are installed."""

    def _install(self) -> None:
        shutil.unpack_archive(self._archive, self.folder)
        for script in (self.home / "bin").iterdir():
            script.chmod(0o755)
        self._write_settings(with_ours=bool(self._plugins))
        self._furnish()
        if self._plugins:
            self.tool("opensearch-plugin", "install", "--batch", *map(Path.as_uri, self._plugins))

    def _write_settings(self, *, with_ours: bool) -> None:
        """A node does not start with the settings of a plugin that it lacks."""
        lines = (
            f"{key}: {json.dumps(value)}\n"
            for key, value in self._settings.items()
            if value is not None and (with_ours or not key.startswith("noisyrank."))
        )
        (self.home / f"config/{self.name}.yml").write_text("".join(lines))
