"""The images cannot be built without Docker, so their steps are run and their files checked."""

import json
import re
import shutil
import subprocess

import yaml

from dev import service
from dev.opensearch_node import RELEASES
from dev.plugin import build_arguments
from dev.processes import ROOT
from noisyrank_connectors._config.settings import _ENVIRONMENT


def instructions(name, verb):
    return re.findall(rf"(?m)^{verb} (.*)", (ROOT / f"docker/{name}.Dockerfile").read_text())


def copy_folder(source, target):
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("target"))


def test_the_service_images_steps_give_a_service_that_is_healthy(deployment, tmp_path, monkeypatch):
    def inside(text):
        return re.sub("/(source|opt)", rf"{tmp_path}/\1", text)

    (tmp_path / "source").mkdir()
    for line in instructions("service", "COPY"):
        *sources, target = inside(line).split()
        for source in () if line.startswith("--from") else sources:
            (copy_folder if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, target)
    [step] = instructions("service", "RUN")
    subprocess.run(inside(step).split(), check=True, cwd=tmp_path)

    programs = tmp_path / "opt/noisyrank/bin"
    [entrypoint] = json.loads(*instructions("service", "ENTRYPOINT"))
    monkeypatch.setattr(service, "NOISYRANK", [programs / entrypoint])
    assert deployment.start().get("/people/_search").headers["x-noisyrank-outcome"] == "reranked"
    [check] = instructions("service", "HEALTHCHECK")
    program, *arguments = json.loads(
        check.partition("CMD")[2].replace("19400", str(deployment.service.port))
    )
    subprocess.run([programs / program, *arguments], check=True)
    assert instructions("service", "USER") == ["65532:65532"]

    which = "from noisyrank._kernel import kernel; print(kernel is not None)"
    compiled = subprocess.check_output([programs / "python", "-c", which], cwd=tmp_path, text=True)
    assert compiled.strip() == str(shutil.which("cargo") is not None)

    hits = ROOT / "examples/synthetic-hits.csv"
    printed = subprocess.check_output([programs / entrypoint, "rerank", hits], cwd=tmp_path)
    assert b"Outcome: reranked" in printed
    lacking = subprocess.run(
        [programs / entrypoint, "rerank", "-"], input=b"PAR1", capture_output=True, cwd=tmp_path
    )
    assert b"the extra [tables]" in lacking.stderr


def test_the_opensearch_image_builds_the_plugin_as_the_tests_do():
    defaults = dict(line.split("=") for line in instructions("opensearch", "ARG") if "=" in line)
    build = re.sub(
        r"\$\{(\w+)}", lambda name: defaults[name[1]], instructions("opensearch", "RUN")[0]
    )
    assert build.replace('"', "").split() == ["mvn", "-B", "-q", *build_arguments(RELEASES["2"])]
    assert int(defaults["JAVA"]) in RELEASES["2"].java_versions


def test_the_compose_file_fits_the_code():
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    java = "".join(path.read_text() for path in (ROOT / "plugin/opensearch/src").rglob("*.java"))
    assert services["noisyrank"]["environment"].keys() <= _ENVIRONMENT.keys()
    for name in services["opensearch"]["environment"]:
        assert f'"{name}"' in java or not name.startswith("noisyrank")
    for entry in services.values():
        assert all(port.startswith("127.0.0.1:") for port in entry["ports"])
        dockerfile = (ROOT / entry["build"]["dockerfile"]).read_text() if "build" in entry else ""
        assert "healthcheck" in entry or "HEALTHCHECK" in dockerfile
