"""A policy, written as the TOML that a configuration holds."""

from collections.abc import Mapping
from typing import Any

from noisyrank import Policy


def policy_toml(name: str, policy: Policy) -> str:
    """Only what differs from the defaults, in one table, with a line for each attribute."""
    import tomlkit

    def inline(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        table = tomlkit.inline_table()
        table.update({key: inline(each) for key, each in value.items()})
        return table

    lines = []
    for key, value in policy.model_dump(mode="json", exclude_defaults=True).items():
        parts = value.items() if isinstance(value, Mapping) and value else ()
        for path, each in [([key, part], each) for part, each in parts] or [([key], value)]:
            lines.append(
                f"{tomlkit.key(path).as_string()} = {tomlkit.item(inline(each)).as_string()}\n"
            )
    return f"[{tomlkit.key(['policies', name]).as_string()}]\n" + "".join(lines)
