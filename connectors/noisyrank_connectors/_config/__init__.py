"""The TOML configuration: its settings, how experiments assign units, and writing a policy."""

from noisyrank_connectors._config.assignment import Experiment
from noisyrank_connectors._config.settings import (
    BY_INDEX,
    CollectionSettings,
    Config,
    LogSettings,
    OpenSearchSettings,
    RedisSettings,
    ServiceSettings,
    StageSettings,
    config_or_defaults,
    load_config,
    parse_config,
    read_config,
)
from noisyrank_connectors._config.sources import LookupSettings, SourceSettings
from noisyrank_connectors._config.toml import policy_toml

__all__ = [
    "BY_INDEX",
    "CollectionSettings",
    "Config",
    "Experiment",
    "LogSettings",
    "LookupSettings",
    "OpenSearchSettings",
    "RedisSettings",
    "ServiceSettings",
    "SourceSettings",
    "StageSettings",
    "config_or_defaults",
    "load_config",
    "parse_config",
    "policy_toml",
    "read_config",
]
