"""OpenSearch 3 with its gRPC transport, which the minimal distribution lacks."""

import shutil

from dev.java import java_home, maven
from dev.opensearch_node import CACHE, OpenSearchNode

_DESCRIPTOR = """name=transport-grpc
description=gRPC
version={version}
opensearch.version={version}
java.version=21
classname=org.opensearch.transport.grpc.GrpcPlugin
"""
_POLICY = 'grant { permission java.net.SocketPermission "*", "accept,connect,listen"; };'
_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>dev</groupId><artifactId>grpc</artifactId><version>1</version>
<dependencies><dependency><groupId>org.opensearch.plugin</groupId>
<artifactId>transport-grpc</artifactId><version>{version}</version></dependency></dependencies>
</project>"""


class GrpcNode(OpenSearchNode):
    def _furnish(self) -> None:
        version = self.home.name.partition("-")[2]
        jars = CACHE / f"transport-grpc-{version}"
        if not (jars / "plugin-descriptor.properties").exists():
            jars.mkdir(exist_ok=True)
            (jars / "pom.xml").write_text(_POM.format(version=version))
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
            maven(java_home(range(17, 26)), goal, f"-DoutputDirectory={jars}", folder=jars)
            (jars / "plugin-descriptor.properties").write_text(_DESCRIPTOR.format(version=version))
        module = self.home / "modules/transport-grpc"
        shutil.copytree(jars, module)
        for jar in (self.home / "lib").glob("*.jar"):  # A second copy would stop the node.
            (module / jar.name).unlink(missing_ok=True)
        (module / "plugin-security.policy").write_text(_POLICY)
