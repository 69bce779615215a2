"""A real Elasticsearch node, from the minimal distribution that Maven Central has."""

from pathlib import Path

from dev.opensearch_node import OpenSearchNode, Release, artifact


class _ElasticsearchRelease(Release):
    def archive(self) -> Path:
        return artifact(
            f"org.elasticsearch.distribution.integ-test-zip:elasticsearch:{self.version}:zip"
        )


class ElasticsearchNode(OpenSearchNode):
    name = "elasticsearch"

    def __init__(self) -> None:
        release = _ElasticsearchRelease("8.19.4", range(21, 26))
        settings = {"xpack.security.enabled": False, "action.destructive_requires_name": False}
        super().__init__(release, settings=settings)
        (self.folder / "tmp").mkdir()
        self._environment = {
            "ES_JAVA_HOME": str(release.java),
            "ES_JAVA_OPTS": "-Xms1g -Xmx1g",
            "ES_TMPDIR": str(self.folder / "tmp"),  # It refuses one that holds its own home.
        }
