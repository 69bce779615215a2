"""A policy, written as the TOML that a configuration holds."""

import json
import re
from collections.abc import Mapping
from typing import Any

from noisyrank import Policy


def policy_toml(name: str, policy: Policy) -> str:
    """Only what differs from the defaults, with a line for each attribute and each price."""
    settings = policy.model_dump(mode="json", exclude_defaults=True)
    lines = [f"[policies.{_key(name)}]"]
    for key, value in settings.items():
        parts = value if isinstance(value, Mapping) and value else {None: value}
        lines += (f"{key}{f'.{_key(p)}' if p else ''} = {_value(v)}" for p, v in parts.items())
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(v)}" for key, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
