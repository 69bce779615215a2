"""The configuration file. docs/configuration.md lists its keys."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, StrictBool, field_validator, model_validator

from noisyrank import Policy, PolicyError
from noisyrank._strict_model import StrictModel
from noisyrank_connectors._base import check_collection
from noisyrank_connectors._config.assignment import Experiment
from noisyrank_connectors._config.sources import SourceSettings, anchor_paths

BY_INDEX = "*"
"""The collection of this name stands for one collection per index, named after it."""

_MAX_BYTES = 2**20
_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w./-]*)?", re.ASCII)
_Index = Annotated[str, Field(pattern=r"^[a-z0-9.][a-z0-9._-]{0,254}$")]
_ENVIRONMENT = {
    "NOISYRANK_REDIS_URL": ("redis", "url"),
    "NOISYRANK_OPENSEARCH_URL": ("opensearch", "urls"),
    "NOISYRANK_OPENSEARCH_USERNAME": ("opensearch", "username"),
    "NOISYRANK_OPENSEARCH_PASSWORD": ("opensearch", "password"),
    "NOISYRANK_TOKEN": ("service", "token"),
    "NOISYRANK_PREVIOUS_TOKEN": ("service", "previous_token"),
    "NOISYRANK_ADMIN_TOKEN": ("service", "admin_token"),
}


class RedisSettings(StrictModel):
    url: SecretStr = SecretStr("redis://127.0.0.1:6379")
    timeout_ms: float = Field(default=100, gt=0, le=60_000)


class OpenSearchSettings(StrictModel):
    urls: tuple[str, ...] = Field(default=("http://127.0.0.1:9200",), min_length=1)
    ca_file: str | None = None
    client_certificate: str | None = None
    client_key: str | None = None
    lend_certificate: StrictBool = False
    """Present it for every caller of the proxy, even where that logs them in as the proxy."""
    username: str | None = None
    """For commands and the experiment log. The proxy forwards each caller's own credentials."""
    password: SecretStr | None = None
    aws_region: str | None = None
    """Sign the requests of commands and the log with SigV4."""
    lend_aws_identity: StrictBool = False
    """Sign those of every caller of the proxy too, which gives them its rights."""
    aws_service: Literal["es", "aoss"] = "es"
    register_index: _Index = "noisyrank_register"
    """Where erasures, refusals and answers are kept."""

    @property
    def is_given(self) -> bool:
        """Whether the user has named the cluster. Without that, a load needs only Redis."""
        return "urls" in self.model_fields_set

    @field_validator("urls", mode="before")
    @classmethod
    def _listed(cls, urls: object) -> object:
        return [url.strip() for url in urls.split(",")] if isinstance(urls, str) else urls

    @field_validator("urls")
    @classmethod
    def _addresses(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        if not all(_URL.fullmatch(url) and urlsplit(url).port != 0 for url in urls):
            raise ValueError("each must look like https://host:9200, with no user or password")
        return urls

    @property
    def lent(self) -> str | None:
        """In words, the identity that the proxy lends its callers, if it lends one."""
        if self.aws_region and self.lend_aws_identity:
            return "The proxy signs every request for AWS: whoever can reach it has its rights"
        if self.client_certificate and self.lend_certificate:
            return "The proxy lends its certificate: whoever can reach it has its rights"
        return None


class ServiceSettings(StrictModel):
    host: str = "127.0.0.1"
    port: int = Field(default=19400, ge=1, le=65535)
    workers: int = Field(default=2, ge=1, le=256)
    proxy: StrictBool = True
    token: SecretStr | None = None
    """For the re-rank endpoint, which is closed without one."""
    previous_token: SecretStr | None = None
    """Accepted as well as `token`, while the nodes change from one to the other."""
    admin_token: SecretStr | None = None
    """For explanations and for exposure in the metrics."""
    tls_certificate: str | None = None
    tls_key: str | None = None
    drain_seconds: float = Field(default=0, ge=0, le=600)
    access_log: StrictBool = False
    outcome_in_body: StrictBool = True
    """False leaves `ext.noisyrank` out of responses, for clients that cannot read it."""
    max_body_bytes: int = Field(default=10 * 2**20, ge=1024, le=2**30)
    max_inflated_bytes: int = Field(default=20 * 2**20, ge=1024, le=2**30)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls_certificate else 'http'}://{host}:{self.port}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for token in (self.token, self.previous_token, self.admin_token):
            if token is not None and not re.fullmatch("[!-~]+", token.get_secret_value()):
                raise ValueError("a token must be one or more ASCII letters, digits or signs")
        if self.admin_token is not None and self.admin_token in (self.token, self.previous_token):
            raise ValueError("token and admin_token must differ: every search carries the first")
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate")
        return self


class StageSettings(StrictModel):
    deadline_ms: float = Field(default=250, gt=0, le=60_000)
    """The most that looking up and re-ranking may add to a search."""
    threads: int = Field(default=4, ge=1, le=256)
    cache_size: int = Field(default=10_000, ge=0, le=1_000_000)
    """Rankings that one process remembers, for later pages and popular queries."""
    max_pending: int = Field(default=16, ge=1, le=10_000)
    """Searches beyond this many in one process, or fewer if they run late, are not re-ranked."""


class LogSettings(StrictModel):
    sample: float = Field(default=0, ge=0, le=1)
    """The share of searches to log for `noisyrank audit`, in an experiment or not."""
    queries_index: _Index = "ubi_queries"
    events_index: _Index = "ubi_events"
    losses_index: _Index = "noisyrank_losses"
    buffer: int = Field(default=20_000, ge=1, le=1_000_000)
    """Records that one process holds while OpenSearch is not taking them."""


class CollectionSettings(StrictModel):
    indices: tuple[str, ...] = ()
    """Names, patterns or aliases. `_all` is a search of no index, and `_pit` any point in time.

    With none, the collection is used only by its name.
    """
    policy: str
    key_includes_index: StrictBool = False
    """Look documents up as `_index/_id`, for ids that repeat between indices."""
    id_field: str | None = Field(default=None, min_length=1)
    """A field with doc values that equals `_id`. A window's keys are then read without its hits."""
    person_field: str | None = Field(default=None, min_length=1)
    """A keyword field that says whose a document is. The store's keys are then its values."""
    opt_out: str | None = Field(default=None, min_length=1)
    """A field. Where it is true, nothing is inferred or held."""
    sources: Mapping[str, SourceSettings] = {}
    """Where each attribute's probabilities come from."""

    @property
    def fields(self) -> list[str]:
        """The documents' fields that its sources and its opt-out name."""
        named = (name for source in self.sources.values() for name in source.fields)
        return [*named, *filter(None, [self.opt_out])]

    @property
    def searchable(self) -> list[str]:
        """The names that can stand in a search's path."""
        return [index for index in self.indices if index != "_pit"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.person_field and self.key_includes_index:
            raise ValueError("a person is the same in every index: remove key_includes_index")
        return self


class Config(StrictModel):
    version: Literal[1] = 1
    policies: Mapping[str, Policy] = {}
    collections: Mapping[str, CollectionSettings] = {}
    experiments: Mapping[str, Experiment] = {}
    log: LogSettings = Field(default_factory=LogSettings)
    redis: RedisSettings = Field(default_factory=RedisSettings)
    stage: StageSettings = Field(default_factory=StageSettings)
    opensearch: OpenSearchSettings = Field(default_factory=OpenSearchSettings)
    service: ServiceSettings = Field(default_factory=ServiceSettings)

    @field_validator("version", mode="before")
    @classmethod
    def _known_version(cls, version: object) -> object:
        if version != 1:
            raise ValueError(f"this release reads version 1, not {version!r}: upgrade noisyrank")
        return version

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, collection in self.collections.items():
            if name != BY_INDEX:
                check_collection(name)
            _require(f"collections.{name}.policy", collection.policy, "policies", self.policies)
        for name, experiment in self.experiments.items():
            self._check_experiment(name, experiment)
        return self

    def _check_experiment(self, name: str, experiment: Experiment) -> None:
        place = f"experiments.{name}"
        if not all(re.fullmatch(r"[\w.-]{1,64}", n, re.ASCII) for n in (name, *experiment.arms)):
            raise ValueError(f"{place}: name it and its arms with letters, digits and . _ -")
        for arm, settings in experiment.arms.items():
            if settings.policy is not None:
                _require(f"{place}.arms.{arm}.policy", settings.policy, "policies", self.policies)
        for collection in experiment.collections:
            _require(f"{place}.collections", collection, "collections", self.collections)
        for other, rival in self.experiments.items():
            shared = [c for c in self.collections if experiment.covers(c) and rival.covers(c)]
            if shared and other != name:
                raise ValueError(
                    f"{place} and {other} would both order {shared[0]}: give each its collections"
                )

    def collection(self, name: str) -> CollectionSettings | None:
        """A collection's settings. One that is named after its index has those of `*`."""
        return self.collections.get(name) or self.collections.get(BY_INDEX)

    def policy(self, name: str | None) -> Policy:
        """The policy of that name, or the only one."""
        if name is None and len(self.policies) == 1:
            [name] = self.policies
        if name is None or name not in self.policies:
            raise PolicyError(
                f"choose a policy with --policy: {', '.join(self.policies) or 'none'}"
            )
        return self.policies[name]


def _require(key: str, name: str, section: str, defined: Mapping[str, object]) -> None:
    if name not in defined:
        known = ", ".join(defined) or "none"
        raise ValueError(
            f"{key} is {name!r}, but there is no [{section}.{name}] (defined: {known})"
        )


def load_config(path: str | Path) -> Config:
    """Read a TOML file. `NOISYRANK_*` variables override its addresses and secrets."""
    return parse_config(read_config(path), str(path))


def config_or_defaults(
    path: str | Path | None, *, redis: str | None = None, opensearch: str | None = None
) -> Config:
    """Addresses that are given here win over the environment, and that over the file."""
    given = {"NOISYRANK_REDIS_URL": redis, "NOISYRANK_OPENSEARCH_URL": opensearch}
    return parse_config(read_config(path) if path else b"", str(path or "settings"), given)


def read_config(path: str | Path) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise PolicyError(f"{path} cannot be read: {error.strerror}") from None
    if len(content) > _MAX_BYTES:
        raise PolicyError(f"{path} is over the limit of 1 MiB for a configuration")
    return content


def parse_config(
    content: bytes, name: str, overrides: Mapping[str, str | None] | None = None
) -> Config:
    """`name` is the file's path. `overrides` stand in for variables of the environment."""
    utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
        settings: dict[str, Any] = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        for variable, (section, key) in _ENVIRONMENT.items():
            value = (overrides or {}).get(variable) or os.environ.get(variable)
            if value and isinstance(settings.setdefault(section, {}), dict):
                settings[section][key] = value
        anchor_paths(settings, Path(name).parent)
        return Config(**settings)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise PolicyError(
            f"{name}, line {line}: the text is not UTF-8, which TOML must be"
        ) from None
    except (tomllib.TOMLDecodeError, PolicyError, RecursionError) as error:
        raise PolicyError(f"{name}: {error}") from None
