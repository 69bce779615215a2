"""A real OpenSearch node, from the distribution that Maven Central has, under its own launcher."""

import json
import os
import pwd
import shutil
import subprocess
import urllib.request
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dev.java import java_home, maven
from dev.processes import HOST, ROOT, Server, free_port

CACHE = ROOT / ".cache"


@dataclass(frozen=True)
class Release:
    version: str
    java_versions: range

    @property
    def java(self) -> Path:
        return java_home(self.java_versions)

    def archive(self) -> Path:
        path = CACHE / f"opensearch-{self.version}.zip"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            artifact = f"org.opensearch.distribution.integ-test-zip:opensearch:{self.version}:zip"
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
            maven(
                self.java,
                goal,
                f"-Dartifact={artifact}",
                f"-DoutputDirectory={CACHE}",
                folder=CACHE,
            )
        return path


RELEASES = {"2": Release("2.19.6", range(17, 22)), "3": Release("3.8.0", range(21, 26))}


class OpenSearchNode(Server):
    name = "opensearch"

    def __init__(
        self,
        release: Release,
        *,
        port: int | None = None,
        plugin: Path | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self._archive, self._plugin = release.archive(), plugin
        self._environment = {
            "OPENSEARCH_JAVA_HOME": str(release.java),
            "OPENSEARCH_JAVA_OPTS": "-Xms1g -Xmx1g",
        }
        super().__init__(port)
        self.url = f"http://{HOST}:{self.port}"
        self.home = self.folder / f"opensearch-{release.version}"
        self._settings = {
            "network.host": HOST,
            "http.port": self.port,
            "transport.port": free_port(),
            "discovery.type": "single-node",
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
        self._launch([self.home / "bin/opensearch"], environment, **user)

    def ready(self) -> bool:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            direct.open(f"{self.url}/_cluster/health?wait_for_status=yellow", timeout=5).close()
        except OSError:
            return False
        return True

    def _install(self) -> None:
        shutil.unpack_archive(self._archive, self.folder)
        for script in (self.home / "bin").iterdir():
            script.chmod(0o755)
        lines = (f"{key}: {json.dumps(value)}\n" for key, value in self._settings.items())
        (self.home / "config/opensearch.yml").write_text("".join(lines))
        if self._plugin:
            command = [
                str(self.home / "bin/opensearch-plugin"),
                "install",
                "--batch",
                self._plugin.as_uri(),
            ]
            result = subprocess.run(
                command, env=os.environ | self._environment, capture_output=True, text=True
            )
            if result.returncode:
                raise RuntimeError(f"the plugin was not installed:\n{result.stdout}{result.stderr}")
