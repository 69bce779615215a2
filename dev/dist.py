"""`make dist`: everything that a user installs, under one version, with checksums.

With a version of OpenSearch as its argument, it builds only the plugin, for that version.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

from dev.opensearch_node import RELEASES, Release, release_of
from dev.plugin import plugin_zip
from dev.processes import ROOT

DIST, CHART = ROOT / "dist", ROOT / "deploy/helm/noisyrank"
VERSION: str = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def build_plugin(release: Release) -> Path:
    DIST.mkdir(exist_ok=True)
    path = DIST / f"noisyrank-{VERSION}-opensearch-{release.version}.zip"
    shutil.copy(plugin_zip(release), path)
    return path


def build_all() -> None:
    shutil.rmtree(DIST, ignore_errors=True)
    wheel = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", str(DIST)]
    subprocess.run(wheel, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
    own = os.getenv("OPENSEARCH_VERSION")
    for release in [release_of(own)] if own else RELEASES.values():
        build_plugin(release)
    with tarfile.open(DIST / f"noisyrank-{VERSION}.tgz", "w:gz", dereference=True) as archive:
        for path in sorted(path for path in CHART.rglob("*") if path.is_file()):
            archive.add(path, path.relative_to(CHART.parent))
    sums = "".join(
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n"
        for path in sorted(DIST.iterdir())
    )
    (DIST / "SHA256SUMS").write_text(sums)
    print(sums, end="")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(build_plugin(release_of(sys.argv[1])).relative_to(ROOT))
    else:
        build_all()
