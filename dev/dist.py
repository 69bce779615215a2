"""`make dist`: everything that a user installs, under one version, with checksums.

With a version of OpenSearch as its argument, it builds only the plugin, for that version.
"""

import hashlib
import os
import platform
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


def build_kernel(*, for_linux: bool) -> None:
    """For Linux, Zig links it against glibc 2.17, on any system, so that it loads on old ones."""
    portable = ["--zig", "--compatibility", "manylinux2014"] if for_linux else []
    if for_linux and sys.platform != "linux":
        target = f"{platform.machine().replace('arm64', 'aarch64')}-unknown-linux-gnu"
        subprocess.run(["rustup", "target", "add", target], check=True)
        portable += ["--target", target]
    programs = Path(sys.executable).parent
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    command = ["maturin", "build", "--release", "--quiet", "--out", str(DIST), *portable]
    subprocess.run(command, cwd=ROOT / "native", env=environment, check=True)


def build_plugin(release: Release) -> Path:
    DIST.mkdir(exist_ok=True)
    path = DIST / f"noisyrank-{VERSION}-opensearch-{release.version}.zip"
    shutil.copy(plugin_zip(release), path)
    return path


def build_all() -> None:
    shutil.rmtree(DIST, ignore_errors=True)
    wheel = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", str(DIST)]
    subprocess.run(wheel, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
    build_kernel(for_linux=sys.platform == "linux")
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
