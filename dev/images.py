"""`make images`: the service's image and OpenSearch's, from the files in `dist/`.

With STAND_INS=1 the bases are made here, for machines that reach no image registry. That needs
root, debootstrap, Buildah and Podman.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from dev.dist import VERSION
from dev.opensearch_node import RELEASES
from dev.processes import ROOT, MissingTool

SERVICE, OPENSEARCH = f"noisyrank:{VERSION}", f"noisyrank-opensearch:{VERSION}"
_DEBIAN_STAND_IN = "localhost/noisyrank-stand-in-debian"
_OPENSEARCH_STAND_IN = "localhost/noisyrank-stand-in-opensearch"
_TRUSTED = Path("/etc/ssl/certs/ca-certificates.crt")


def build(dockerfile: str, tag: str, context: Path = ROOT, **arguments: str | None) -> None:
    if shutil.which("docker") and not os.getenv("STAND_INS"):
        builder = ["docker", "build"]
    elif shutil.which("buildah"):
        builder = ["buildah", "bud", "--isolation", "chroot", "--format", "docker"]
    else:
        raise MissingTool("building an image needs Docker or Buildah")
    flags = [f"--build-arg={name}={value}" for name, value in arguments.items() if value]
    file = ROOT / f"docker/{dockerfile}.Dockerfile"
    subprocess.run([*builder, "--quiet", "-f", file, "-t", tag, *flags, context], check=True)


def debian_stand_in() -> str:
    """A minimal Debian 12, from this machine's own mirror. Pip trusts this machine's CAs."""
    if _exists(_DEBIAN_STAND_IN):
        return _DEBIAN_STAND_IN
    asking = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Codename: bookworm"]
    mirror = subprocess.check_output(asking, text=True).split()[:1]
    with tempfile.TemporaryDirectory() as name:
        root, archive = Path(name, "root"), Path(name, "root.tar")
        command = ["debootstrap", "--variant=minbase", "bookworm", str(root), *mirror]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        shutil.copy(_TRUSTED, root / "etc/pip-ca.crt")
        (root / "etc/pip.conf").write_text("[global]\ncert = /etc/pip-ca.crt\n")
        subprocess.run(["tar", "-C", root, "-cf", archive, "."], check=True)
        subprocess.run(["podman", "import", "--quiet", archive, _DEBIAN_STAND_IN], check=True)
    return _DEBIAN_STAND_IN


def opensearch_stand_in() -> str:
    if not _exists(_OPENSEARCH_STAND_IN):
        with tempfile.TemporaryDirectory() as context:
            shutil.unpack_archive(RELEASES["2"].archive(), context)
            base, version = debian_stand_in(), RELEASES["2"].version
            build("stand-in", _OPENSEARCH_STAND_IN, Path(context), BASE=base, VERSION=version)
    return _OPENSEARCH_STAND_IN


def _exists(image: str) -> bool:
    return subprocess.run(["podman", "image", "exists", image]).returncode == 0


def main() -> None:
    base, opensearch_base = os.getenv("BASE"), os.getenv("OPENSEARCH_BASE")
    if os.getenv("STAND_INS"):
        base, opensearch_base = base or debian_stand_in(), opensearch_base or opensearch_stand_in()
    build("service", SERVICE, BASE=base)
    build("opensearch", OPENSEARCH, BASE=opensearch_base, VERSION=os.getenv("OPENSEARCH_VERSION"))
    print(f"Built {SERVICE} and {OPENSEARCH}.")


if __name__ == "__main__":
    main()
