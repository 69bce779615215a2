"""A real Kubernetes API server, on etcd alone. It checks and stores objects, but runs no pod."""

import contextlib
import json
import subprocess
from pathlib import Path

from dev.processes import HOST, Server, free_port

_TOKEN = "test-admin"


class _Etcd(Server):
    name = "etcd"

    def start(self) -> None:
        url, peer = f"http://{HOST}:{self.port}", f"http://{HOST}:{free_port()}"
        listening = f"--listen-client-urls={url}", f"--listen-peer-urls={peer}"
        self._launch(["etcd", *listening, f"--advertise-client-urls={url}"])


class ApiServer(Server):
    name = "kube-apiserver"

    def __init__(self, closing: contextlib.ExitStack) -> None:
        super().__init__()
        self._etcd = closing.enter_context(_Etcd())
        self.kubeconfig: Path = self.folder / "kubeconfig"

    def start(self) -> None:
        key = self.folder / "accounts.key"
        subprocess.run(["openssl", "genrsa", "-out", key], check=True, capture_output=True)
        (self.folder / "tokens.csv").write_text(f"{_TOKEN},admin,admin,system:masters\n")
        cluster = {"server": f"https://{HOST}:{self.port}", "insecure-skip-tls-verify": True}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": _TOKEN}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self.kubeconfig.write_text(json.dumps(config))
        self.kubeconfig.chmod(0o600)
        flags = {
            "etcd-servers": f"http://{HOST}:{self._etcd.port}",
            "bind-address": HOST,
            "advertise-address": HOST,
            "secure-port": self.port,
            "cert-dir": self.folder,
            "token-auth-file": "tokens.csv",
            "service-account-key-file": key,
            "service-account-signing-key-file": key,
            "service-account-issuer": "https://kubernetes.default.svc",
            "service-cluster-ip-range": "10.0.0.0/24",
            "endpoint-reconciler-type": "none",
            "disable-admission-plugins": "ServiceAccount",  # No controller creates the accounts.
        }
        self._launch(["kube-apiserver", *(f"--{name}={value}" for name, value in flags.items())])

    def ready(self) -> bool:
        command = ["kubectl", f"--kubeconfig={self.kubeconfig}", "get", "--raw", "/readyz"]
        return super().ready() and subprocess.run(command, capture_output=True).returncode == 0
