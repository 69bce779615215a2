"""A policy from flags, from a configuration file, or from a table's own columns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from noisyrank import InputError, Policy
from noisyrank_plugin._commands.options import number, pairs


def named_policy(config: Path | None, name: str | None) -> Policy | None:
    if config is None:
        if name is not None:
            raise InputError("--policy names a policy in a configuration: give --config too")
        return None
    from noisyrank_connectors._config import load_config

    return load_config(config).policy(name)


def flag_targets(flags: list[str] | None) -> dict[str, dict[str, float]]:
    targets: dict[str, dict[str, float]] = {}
    for name, share in pairs(flags, "--target").items():
        attribute, _, group = name.partition(":")
        targets.setdefault(attribute, {})[group] = number(share, "--target")
    return targets


def settle_policy(
    named: Policy | None,
    targets: Mapping[str, Any],
    found: Mapping[str, Sequence[str]],
    **flags: Any,
) -> Policy:
    """Flags win over the named policy. With neither, the groups `found` get equal shares."""
    given = {key: value for key, value in flags.items() if value is not None}
    if targets:
        given["targets"] = targets
    return named.replace(**given) if named else Policy(**{"targets": found, **given})
