"""The control `targets`, which gives one search shares of its own."""

import json
from collections.abc import Mapping
from typing import Any

from noisyrank import Policy, PolicyError
from noisyrank._memo import remembered


def targets_text(given: Mapping[str, Any] | None) -> str:
    """As a plan and the log hold them. Empty for a search that gives none."""
    return json.dumps(given, sort_keys=True) if given else ""


@remembered
def with_targets(policy: Policy, text: str) -> Policy:
    """The policy, with the search's own shares for each of its attributes that has some.

    Prices were tuned for other targets, so they are dropped.
    """
    own = {name: each for name, each in json.loads(text or "{}").items() if name in policy.targets}
    targets = dict(policy.targets)
    for name, given in own.items():
        groups = policy.targets[name]
        if set(given) != set(groups):
            raise PolicyError(f"targets.{name} must name the groups {', '.join(groups)}")
        targets[name] = {g: given[g] for g in groups} if isinstance(given, dict) else list(groups)
    return policy.replace(targets=targets, prices=None) if own else policy
