"""Finding a JDK, and running Maven with it."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from dev.processes import MissingTool

QUICK_START = "-XX:TieredStopAtLevel=1"
"""For a JVM that lives only minutes, the optimising compiler costs more CPU than it saves."""


def java_home(versions: range) -> Path:
    """The oldest JDK in `versions`, from JAVA_HOME, PATH or the usual folders."""
    homes = [Path(value) for name, value in os.environ.items() if name.startswith("JAVA_HOME")]
    if javac := shutil.which("javac"):
        homes.append(Path(javac).resolve().parent.parent)
    homes += Path("/usr/lib/jvm").glob("*")
    homes += Path("/Library/Java/JavaVirtualMachines").glob("*/Contents/Home")
    fitting = [home for home in homes if _version(home) in versions]
    if not fitting:
        raise MissingTool(
            f"no JDK from {versions[0]} to {versions[-1]} was found: install one, or set JAVA_HOME"
        )
    return min(fitting, key=_version)


def _version(home: Path) -> int:
    release = home / "release"
    if not (release.is_file() and (home / "bin/javac").is_file()):
        return 0
    found = re.search(r'JAVA_VERSION="(\d+)', release.read_text())
    return int(found[1]) if found else 0


def maven(java: Path, *arguments: str, folder: Path) -> None:
    if shutil.which("mvn") is None:
        raise MissingTool("Maven (mvn) is not on PATH")
    environment = os.environ | {"JAVA_HOME": str(java)}
    environment["MAVEN_OPTS"] = f"{QUICK_START} {environment.get('MAVEN_OPTS', '')}"
    result = subprocess.run(
        ["mvn", "-B", "-q", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if result.returncode:
        raise RuntimeError(f"Maven failed:\n{result.stdout[-6000:]}{result.stderr[-1000:]}")
