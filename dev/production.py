"""A node like those in production: TLS, users, k-NN, hybrid search, scripts and templates."""

import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import bcrypt
import trustme
import yaml
from cryptography.hazmat.primitives import serialization

from dev.opensearch_node import OpenSearchNode, Release, artifact
from dev.processes import HOST, ROOT

RELEASE = Release("2.19.1", range(17, 22))
"""The one version for which Maven Central has all three plugins."""
USERS = {
    "admin": ["everything"],
    "reader": ["noisyrank_search"],
    "junior": ["juniors_only"],
    "noisyrank": ["noisyrank_service", "noisyrank_doctor"],
    "installer": ["noisyrank_install"],
    "loader": ["noisyrank_backfill", "noisyrank_sync", "noisyrank_register"],
    "partial": ["noisyrank_backfill", "noisyrank_sync", "noisyrank_register", "juniors_only"],
    "eraser": ["noisyrank_report", "noisyrank_erase", "noisyrank_register"],
    "analyst": ["noisyrank_report"],
}
CERTIFICATE_USER = "proxy"
"""The common name of `client.pem`, which the node takes as a login that may search."""

_PLUGINS = ("opensearch-security", "opensearch-knn", "neural-search")
_OURS = "org.opensearch.plugin:{}:" + RELEASE.version
_ASM = [f"org.ow2.asm:asm{part}:9.7" for part in ("", "-util", "-tree", "-commons", "-analysis")]
_MODULES = {
    "lang-painless": (
        "org.opensearch.painless.PainlessPlugin",
        [
            *map(_OURS.format, ("lang-painless", "opensearch-scripting-painless-spi")),
            "org.antlr:antlr4-runtime:4.13.1",
            *_ASM,
        ],
    ),
    "lang-mustache": (
        "org.opensearch.script.mustache.MustachePlugin",
        [_OURS.format("lang-mustache-client"), "com.github.spullara.mustache.java:compiler:0.9.14"],
    ),
    "parent-join": ("org.opensearch.join.ParentJoinPlugin", [_OURS.format("parent-join-client")]),
    "analysis-common": (
        "org.opensearch.analysis.common.CommonAnalysisPlugin",
        [_OURS.format("analysis-common")],
    ),
}
_SETTINGS = {
    **{
        f"plugins.security.ssl.{layer}.{key}_filepath": name
        for layer in ("http", "transport")
        for key, name in (
            ("pemcert", "node.pem"),
            ("pemkey", "node.key"),
            ("pemtrustedcas", "ca.pem"),
        )
    },
    "plugins.security.ssl.http.enabled": True,
    "plugins.security.allow_default_init_securityindex": True,
}
_ROLES = {
    "everything": {
        "cluster_permissions": ["*"],
        "index_permissions": [{"index_patterns": ["*"], "allowed_actions": ["*"]}],
    },
    "juniors_only": {
        "cluster_permissions": ["indices:data/read/search/template"],
        "index_permissions": [
            {
                "index_patterns": ["people*"],
                "allowed_actions": ["indices:data/read/search*"],
                "dls": '{"range": {"years": {"lt": 20}}}',
                "fls": ["~team", "~key"],
            }
        ],
    },
}


class ProductionNode(OpenSearchNode):
    def __init__(
        self,
        *,
        port: int | None = None,
        plugin: Path | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            RELEASE, port=port, plugin=plugin, settings={**_SETTINGS, **(settings or {})}
        )
        self.url = f"https://{HOST}:{self.port}"
        self._plugins[:0] = [artifact(f"{_OURS.format(name)}.0:zip") for name in _PLUGINS]
        self.passwords = {user: secrets.token_urlsafe(16) for user in USERS}
        self.ca_file, self.client_certificate = self.folder / "ca.pem", self.folder / "client.pem"

    def login(self, user: str = "admin") -> dict[str, Any]:
        return {"http_auth": (user, self.passwords[user]), "ca_certs": str(self.ca_file)}

    def settings(self, user: str = "admin") -> str:
        password = self.passwords[user]
        return f'ca_file = "{self.ca_file}"\nusername = "{user}"\npassword = "{password}"\n'

    def _furnish(self) -> None:
        for name, (main, jars) in _MODULES.items():
            self._add_module(name, main, jars)
        self._issue_certificates()

    def _install(self) -> None:
        super()._install()
        self._add_users(self.home / "config/opensearch-security")

    def _add_module(self, name: str, main: str, jars: list[str]) -> None:
        folder = self.home / "modules" / name
        folder.mkdir()
        for jar in jars:
            shutil.copy(artifact(f"{jar}:jar"), folder)
        facts = {"name": name, "description": name, "classname": main, "java.version": 11}
        facts |= dict.fromkeys(["version", "opensearch.version"], RELEASE.version)
        facts |= {"extended.plugins": "lang-painless"} if name == "analysis-common" else {}
        lines = (f"{key}={value}\n" for key, value in facts.items())
        (folder / "plugin-descriptor.properties").write_text("".join(lines))
        (folder / "plugin-security.policy").write_text(
            'grant { permission java.lang.RuntimePermission "createClassLoader";'
            ' permission java.lang.RuntimePermission "getClassLoader"; };'
        )

    def _issue_certificates(self) -> None:
        authority, config = trustme.CA(), self.home / "config"
        for path in (self.ca_file, config / "ca.pem"):
            authority.cert_pem.write_to_path(path)
        client = authority.issue_cert("proxy.invalid", common_name=CERTIFICATE_USER)
        client.private_key_and_cert_chain_pem.write_to_path(self.client_certificate)
        node = authority.issue_cert(HOST, "localhost", common_name="node")
        node.cert_chain_pems[0].write_to_path(config / "node.pem")
        key = serialization.load_pem_private_key(node.private_key_pem.bytes(), None)
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        (config / "node.key").write_bytes(key.private_bytes(*form, serialization.NoEncryption()))

    def _add_users(self, folder: Path) -> None:
        def write(name: str, kind: str, entries: Mapping[str, Any]) -> None:
            meta = {"_meta": {"type": kind, "config_version": 2}}
            (folder / f"{name}.yml").write_text(yaml.safe_dump({**entries, **meta}))

        def domain(order: int, authenticator: dict[str, Any], backend: str) -> dict[str, Any]:
            methods = {
                "http_authenticator": authenticator,
                "authentication_backend": {"type": backend},
            }
            return {"http_enabled": True, "order": order, **methods}

        roles = yaml.safe_load((ROOT / "deploy/roles.yml").read_text()) | _ROLES
        holders = USERS | {CERTIFICATE_USER: USERS["reader"]}
        hashes = {
            user: {"hash": bcrypt.hashpw(password.encode(), bcrypt.gensalt(4)).decode()}
            for user, password in self.passwords.items()
        }
        by_name = {"type": "clientcert", "config": {"username_attribute": "cn"}, "challenge": False}
        logins = {
            "password": domain(0, {"type": "basic", "challenge": False}, "intern"),
            "certificate": domain(1, by_name, "noop"),
        }
        write("roles", "roles", roles)
        write("internal_users", "internalusers", hashes)
        write("config", "config", {"config": {"dynamic": {"authc": logins}}})
        write(
            "roles_mapping",
            "rolesmapping",
            {role: {"users": [u for u in holders if role in holders[u]]} for role in roles},
        )
