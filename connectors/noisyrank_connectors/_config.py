"""The configuration file. docs/configuration.md lists its keys."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SecretStr, StrictBool, field_validator, model_validator

from noisyrank import Policy, PolicyError
from noisyrank._model import StrictModel
from noisyrank_connectors._store.generation import check_collection

BY_INDEX = "*"
"""The collection of this name stands for one collection per index, named after it."""

_ENVIRONMENT = {
    "NOISYRANK_REDIS_URL": ("redis", "url"),
}


class RedisSettings(StrictModel):
    url: SecretStr = SecretStr("redis://127.0.0.1:6379")
    timeout_ms: float = Field(default=100, gt=0, le=60_000)


class StageSettings(StrictModel):
    deadline_ms: float = Field(default=250, gt=0, le=60_000)
    """The most that looking up and re-ranking may add to a search."""
    threads: int = Field(default=4, ge=1, le=256)
    max_pending: int = Field(default=16, ge=1, le=10_000)
    """Searches beyond this many, in one process, are served in OpenSearch's order."""


class CollectionSettings(StrictModel):
    indices: tuple[str, ...] = Field(min_length=1)
    """Names or patterns, as searches spell them. `_all` is no index, and `_pit` a point in time."""
    policy: str
    key_includes_index: StrictBool = False
    """Look documents up as `_index/_id`, for ids that repeat between indices."""


class Config(StrictModel):
    version: Literal[1] = 1
    policies: Mapping[str, Policy] = {}
    collections: Mapping[str, CollectionSettings] = {}
    redis: RedisSettings = Field(default_factory=RedisSettings)
    stage: StageSettings = Field(default_factory=StageSettings)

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
        return self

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
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise PolicyError(f"{path} cannot be read: {error.strerror}") from None
    return parse_config(content, str(path))


def parse_config(content: bytes, name: str) -> Config:
    utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
        settings: dict[str, Any] = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        for variable, (section, key) in _ENVIRONMENT.items():
            if os.environ.get(variable) and isinstance(settings.setdefault(section, {}), dict):
                settings[section][key] = os.environ[variable]
        return Config(**settings)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise PolicyError(
            f"{name}, line {line}: the text is not UTF-8, which TOML must be"
        ) from None
    except (tomllib.TOMLDecodeError, PolicyError, RecursionError) as error:
        raise PolicyError(f"{name}: {error}") from None
