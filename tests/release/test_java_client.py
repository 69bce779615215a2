"""opensearch-java, through the proxy and the pipeline."""

import contextlib
import subprocess
from pathlib import Path

import dev.stack
from dev.java import maven
from dev.opensearch_node import RELEASES
from dev.people import synthetic_people
from noisyrank_connectors import FairOpenSearch
from tests.conftest import run
from tests.stack.harness import ENGINEERS, ids

PROGRAM, JAVA = Path(__file__).parent / "java", RELEASES["2"].java


def test_it_reads_reranked_pages_with_and_without_the_outcome_in_the_body(tmp_path):
    def search(*urls):
        command = [JAVA / "bin/java", "-cp", classes.read_text(), PROGRAM / "Search.java", *urls]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    classes, goal = tmp_path / "classes", "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
    maven(JAVA, f"{goal}:build-classpath", f"-Dmdep.outputFile={classes}", folder=PROGRAM)
    with contextlib.ExitStack() as closing:
        settings = dev.stack.POLICY + "[stage]\ndeadline_ms = 5000\n"
        stack = dev.stack.start(
            closing, synthetic_people(500), settings=settings, workers=1, timeout=10
        )
        original = stack.config.read_text()
        with FairOpenSearch(stack.node.url, config=stack.config) as client:
            fair = ids(client.search(index="people", body={"query": ENGINEERS}))
        with stack.node.client() as client:
            assert fair != ids(client.search(index="people", body={"query": ENGINEERS}))
        for in_body in ("true", "false"):
            stack.config.write_text(f"{original}outcome_in_body = {in_body}\n")
            stack.service.stop()
            stack.service.start()
            run("pipeline", "install", "--default-for", "people", "--config", stack.config)
            found = search(stack.service.url, stack.node.url)
            assert found.stdout.splitlines() == [" ".join(fair)] * 4, (in_body, found.stderr)
