"""`make dist`: everything that a user installs, under one version, with checksums."""

import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

from dev.opensearch_node import RELEASES
from dev.plugin import plugin_zip
from dev.processes import ROOT

DIST, CHART = ROOT / "dist", ROOT / "deploy/helm/noisyrank"
VERSION: str = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def build_kernel() -> None:
    """On Linux, Zig links it against glibc 2.17, so that it loads on older systems than this."""
    portable = ["--zig", "--compatibility", "manylinux2014"] if sys.platform == "linux" else []
    programs = Path(sys.executable).parent
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    command = ["maturin", "build", "--release", "--quiet", "--out", str(DIST), *portable]
    subprocess.run(command, cwd=ROOT / "native", env=environment, check=True)


def build_all() -> None:
    shutil.rmtree(DIST, ignore_errors=True)
    wheel = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", str(DIST)]
    subprocess.run(wheel, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
    build_kernel()
    for release in RELEASES.values():
        name = f"noisyrank-{VERSION}-opensearch-{release.version}.zip"
        shutil.copy(plugin_zip(release), DIST / name)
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
    build_all()
