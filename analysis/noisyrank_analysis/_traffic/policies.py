"""The policy that served a logged search, and the targets that it had there."""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from noisyrank import Policy, PolicyError
from noisyrank._arrays import Floats
from noisyrank._problem import target_shares
from noisyrank_connectors._log import Logged
from noisyrank_connectors._stage import Window, follows_window


@functools.lru_cache(256)
def logged_policy(settings: str) -> Policy | None:
    """None if the record has none, or a later release wrote settings that we do not know."""
    try:
        given = json.loads(settings)
        return Policy(**_unwritten_settings(given) | given)
    except (PolicyError, ValueError, TypeError):
        return None


def _unwritten_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Releases before 0.4.0 left a setting out of the log if it had this, its default then."""
    has_budget = "method" in given and given["method"] != "noise_resilient"
    serving = dict.fromkeys(("descending_scores", "tie_breakers", "widen_knn"), False)
    return serving | {"shares": "equal", "max_relevance_loss": 0.05 if has_budget else 1}


def logged_targets(record: Logged) -> Floats | None:
    return _numbers(record.ours.targets) if record.ours.targets else None


@functools.lru_cache(256)
def _numbers(text: str) -> Floats:
    return np.array(text.split(), dtype=np.float64)


def page_targets(
    records: Sequence[Logged], policy: Policy, look_up: Callable[[list[str]], Window]
) -> Floats:
    """Each page's targets, (pages, columns).

    Targets that follow the window are never logged, and are worked out from its hits. A page whose
    window was not logged either has only its original hits to go by.
    """
    if follows_window(policy):
        windows = [r.ours.window_keys or r.ours.original_keys or r.keys for r in records]
        return _shares_of(windows, policy, look_up)
    mean = look_up([]).collection_shares
    today = target_shares(mean[None], policy, mean)
    logged = map(logged_targets, records)
    return np.array([today if each is None or len(each) != len(today) else each for each in logged])


def _shares_of(
    windows: list[list[str]], policy: Policy, look_up: Callable[[list[str]], Window]
) -> Floats:
    numbers: dict[str, int] = {}
    rows = [numbers.setdefault(key, len(numbers)) for keys in windows for key in keys]
    found = look_up(list(numbers))
    starts = np.cumsum([0, *map(len, windows[:-1])])
    sums = np.add.reduceat(found.probabilities[rows], starts)
    return np.array([target_shares(row[None], policy, found.collection_shares) for row in sums])
