"""The packaged chart against a real API server, and the pods that it describes under Podman."""

import base64
import contextlib
import json
import subprocess

import httpx
import pytest
import yaml

from dev.dist import CHART as SOURCE
from dev.dist import DIST, VERSION
from dev.kubernetes import ApiServer
from dev.people import JOBS
from dev.processes import HOST, ROOT, free_port, listening, wait_until
from noisyrank_connectors import Collection
from tests.release.containers import Container
from tests.stack.harness import ENGINEERS, outcome
from tests.tools import optional_tool

CHART = DIST / f"noisyrank-{VERSION}.tgz"
FOLLOWER = {"collection": "by-job", "index": "people"}
SOURCES = """
[collections.people.sources.gender]
groups = ["woman", "man"]
lookups = [{ field = "job", table = "/etc/noisyrank-tables/jobs.csv" }]
"""


class Cluster:
    def __init__(self, server):
        self._server = server

    def run(self, tool, *arguments, given=None, status=0):
        command = [
            optional_tool(tool),
            f"--kubeconfig={self._server.kubeconfig}",
            "-n",
            "search",
            *arguments,
        ]
        done = subprocess.run(command, input=json.dumps(given), capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    def install(self, values, status=0):
        arguments = "upgrade", "--install", "fair", CHART, "--values", "-"
        return self.run("helm", *arguments, given=values, status=status)

    def get(self, kind):
        items = json.loads(self.run("kubectl", "get", kind, "-o", "json"))["items"]
        return {item["metadata"]["name"]: item for item in items}

    def pods(self):
        templates = (each["spec"]["template"] for each in self.get("deployments").values())
        return {each["spec"]["containers"][0]["name"]: each for each in templates}


def definition(kind):
    """Stands in for the Prometheus Operator's own, so only the rules' content is checked."""
    plural, schema = (
        f"{kind.lower()}s",
        {"type": "object", "x-kubernetes-preserve-unknown-fields": True},
    )
    version = {"name": "v1", "served": True, "storage": True, "schema": {"openAPIV3Schema": schema}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.monitoring.coreos.com"},
        "spec": {
            "group": "monitoring.coreos.com",
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [version],
        },
    }


@pytest.fixture(scope="module")
def cluster():
    optional_tool("kube-apiserver")
    with contextlib.ExitStack() as closing:
        made = Cluster(closing.enter_context(ApiServer(closing)))
        made.run("kubectl", "create", "namespace", "search")
        made.run(
            "kubectl",
            "label",
            "namespace",
            "search",
            "pod-security.kubernetes.io/enforce=restricted",
        )
        for kind in ("ServiceMonitor", "PrometheusRule"):
            made.run("kubectl", "create", "-f", "-", given=definition(kind))
        made.run("kubectl", "wait", "--for=condition=established", "crd", "--all")
        yield made


def test_it_admits_only_the_clients_that_its_values_name(cluster):
    cluster.install({})
    [closed] = (each["spec"] for each in cluster.get("networkpolicies").values())
    assert (closed["policyTypes"], closed.get("ingress")) == (["Ingress"], None)
    labels = cluster.pods()["service"]["metadata"]["labels"]
    assert closed["podSelector"]["matchLabels"].items() <= labels.items()
    clients = [{"podSelector": {"matchLabels": {"app": "shop"}}}]
    cluster.install({"clients": clients})
    [opened] = (each["spec"] for each in cluster.get("networkpolicies").values())
    assert opened["ingress"] == [{"from": clients, "ports": [{"port": 19400, "protocol": "TCP"}]}]


def test_every_object_is_accepted_and_every_pod_is_restricted(cluster):
    monitoring = {"serviceMonitor": True, "rules": True, "withAdminToken": True}
    values = {"autoscaling": {"enabled": True}, "followers": [FOLLOWER], "monitoring": monitoring}
    role = {"eks.amazonaws.com/role-arn": "the role"}
    values["serviceAccount"] = {"create": True, "annotations": role}
    values["tablesVolume"] = {"persistentVolumeClaim": {"claimName": "tables"}}
    cluster.install(values | {"existingSecret": "ours", "filesSecret": "files"})
    account = cluster.get("serviceaccounts")["fair-noisyrank"]
    assert role.items() <= account["metadata"]["annotations"].items()
    assert {p["spec"]["serviceAccountName"] for p in cluster.pods().values()} == {"fair-noisyrank"}
    assert all(cluster.get(kind) for kind in ("hpa", "pdb", "services", "servicemonitors"))
    [rules] = cluster.get("prometheusrules").values()
    assert rules["spec"] == yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())
    pods, creating = cluster.pods(), ("kubectl", "create", "--dry-run=server", "-f", "-")
    assert pods.keys() == {"service", "follower"}
    for name, template in pods.items():
        pod = {
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {"name": name},
            "spec": template["spec"],
        }
        cluster.run(*creating, given=pod)
        pod["spec"]["securityContext"] = {}
        assert "violates PodSecurity" in cluster.run(*creating, given=pod, status=1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"replicaCount": 3}, "replicaCount"),
        ({"redis": {"url": "redis://:password@redis"}}, "redis"),
        ({"service": {"settings": {"token": "secret"}}}, "token"),
        ({"config": "[service]\nport = 1"}, "service.settings"),
    ],
)
def test_wrong_values_and_secrets_in_the_open_are_refused(cluster, values, message):
    assert message in cluster.install(values, status=1)


def as_kubelet(cluster, template, folder, port, is_ready):
    """A pod's container, with the arguments, variables, user and mounts that the chart gives it."""
    [container], environment = template["spec"]["containers"], {}
    for source in container["envFrom"]:
        if "secretRef" in source:
            data = cluster.get("secrets")[source["secretRef"]["name"]]["data"]
            environment |= {name: base64.b64decode(value).decode() for name, value in data.items()}
        else:
            environment |= cluster.get("configmaps")[source["configMapRef"]["name"]]["data"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    flags = ["--read-only", "--read-only-tmpfs=false", "--cap-drop=ALL", f"--tmpfs={mounts['tmp']}"]
    flags += [f"--user={template['spec']['securityContext']['runAsUser']}"]
    flags += [f"--volume={folder}:{mounts['config']}:ro"]
    flags += [f"--volume={folder}:{mounts['tables']}:ro"] if "tables" in mounts else []
    # It shares this machine's network, so it must stay on loopback and take a free port.
    arguments = [{"19400": port, "0.0.0.0": HOST}.get(part, part) for part in container["args"]]
    return Container(port, is_ready).running(container["image"], arguments, environment, *flags)


def test_its_pods_serve_follow_reload_and_drain(cluster, servers, tmp_path):
    def mount_config():
        (tmp_path / "next").write_text(
            cluster.get("configmaps")["fair-noisyrank"]["data"]["noisyrank.toml"]
        )
        (tmp_path / "next").rename(tmp_path / "noisyrank.toml")

    def status(probe):
        return http.get(
            pods["service"]["spec"]["containers"][0][probe]["httpGet"]["path"]
        ).status_code

    def search():
        return outcome(http.post("/people/_search", json={"query": ENGINEERS}).json())

    usual = yaml.safe_load((SOURCE / "values.yaml").read_text())["config"]
    secret = f"--from-literal=NOISYRANK_REDIS_URL={servers.redis.url}"
    cluster.run("kubectl", "create", "secret", "generic", "redis", secret)
    values = {
        "opensearch": {"urls": [servers.url]},
        "existingSecret": "redis",
        "followers": [FOLLOWER],
        "tablesVolume": {"configMap": {"name": "tables"}},
        "config": (usual + SOURCES).replace("collections.people", "collections.by-job"),
    }
    rows = (f"{job},{at / 10},{1 - at / 10}\n" for at, job in enumerate(JOBS, 2))
    (tmp_path / "jobs.csv").write_text("job,gender:woman,gender:man\n" + "".join(rows))
    values["service"] = {"drainSeconds": 3, "workers": 1, "settings": {"max_body_bytes": 2**21}}
    cluster.install(values)
    pods, port = cluster.pods(), free_port()
    tmp_path.chmod(0o755)
    mount_config()
    with (
        as_kubelet(cluster, pods["service"], tmp_path, port, lambda: listening(port)) as service,
        as_kubelet(cluster, pods["follower"], tmp_path, free_port(), lambda: True) as follower,
        httpx.Client(base_url=f"http://{HOST}:{port}", timeout=60, trust_env=False) as http,
        Collection(servers.redis.url, "by-job") as collection,
    ):
        assert [status(f"{kind}Probe") for kind in ("startup", "liveness", "readiness")] == [
            200
        ] * 3
        wait_until(lambda: search() in ("reranked", "relaxed"), "a re-ranked search")
        servers.client.index(index="people", id="new", body={"job": JOBS[0]}, refresh=True)
        wait_until(lambda: collection.get("new"), "the follower to load a new document")
        assert collection.get("new")["gender"]["woman"] == pytest.approx(0.2)

        config = (
            '[policies.p]\ntargets.g = ["a", "b"]\n[collections.c]\nindices = ["c"]\npolicy = "p"'
        )
        cluster.install(values | {"config": config})
        assert cluster.pods()["service"] == pods["service"], "no pod of the service is replaced"
        mount_config()
        wait_until(lambda: search() == "skipped: no_policy", "the new configuration")

        service.terminate()
        wait_until(lambda: status("readinessProbe") == 503, "the drain")
        assert status("livenessProbe") == 200
        follower.terminate()
        assert (service.process.wait(30), follower.process.wait(30)) == (0, 0)
