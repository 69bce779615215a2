"""The policy that served a logged search, and the targets that it had there."""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from noisyrank import Policy, PolicyError
from noisyrank._arrays import Floats
from noisyrank._memo import remembered
from noisyrank._problem import has_own_shares, known_mean, target_shares
from noisyrank_connectors._log import Logged
from noisyrank_connectors._stage import Window, with_targets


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
    records: Sequence[Logged],
    policy: Policy,
    look_up: Callable[[list[str]], Window],
    *,
    today: bool,
) -> Floats:
    """Each page's targets, (pages, columns). They are NaN if its matches were not counted.

    Targets that follow a search's own people are never logged, and are worked out from their keys.
    A page whose window was not logged either has only its original hits to go by.

    With `today`, one rule judges every page, whichever policy served it or none: the collection's
    shares are today's, and a page with no window has no candidates to follow.
    """
    if has_own_shares(policy):
        people = [_counted(record, policy, needs_window=today) for record in records]
        policies = (own_policy(record, policy) for record in records)
        return np.array(list(map(_targets, policies, _shares_of(people, policy, look_up))))
    mean = look_up([]).collection_shares

    def targets_of(record: Logged) -> Floats:
        logged = None if today else logged_targets(record)
        if logged is not None and len(logged) == len(mean):
            return logged
        return _targets(own_policy(record, policy), mean)

    kinds = [(record.ours.targets, record.ours.own_targets) for record in records]
    examples = dict(zip(kinds, records, strict=True))
    rows = {kind: row for row, kind in enumerate(examples)}
    return np.array(list(map(targets_of, examples.values())))[[rows[kind] for kind in kinds]]


def own_policy(record: Logged, policy: Policy) -> Policy:
    """With the search's own targets, if it had any that fit."""
    try:
        return with_targets(policy, text) if (text := record.ours.own_targets) else policy
    except PolicyError:
        return policy


@remembered
def _targets(policy: Policy, sizes: Floats) -> Floats:
    if np.isnan(sizes).any() and has_own_shares(policy):
        return sizes
    return target_shares(np.nan_to_num(sizes)[None], policy, None)


def _counted(record: Logged, policy: Policy, *, needs_window: bool) -> list[str]:
    ours = record.ours
    if policy.shares == "matches":
        return ours.match_keys or []
    if needs_window:
        return ours.window_keys or []
    return ours.window_keys or ours.original_keys or record.keys


def _shares_of(
    people: list[list[str]], policy: Policy, look_up: Callable[[list[str]], Window]
) -> list[Floats]:
    numbers: dict[str, int] = {}
    distinct = {tuple(keys): None for keys in people}
    rows = [
        [numbers.setdefault(key, len(numbers)) for key in dict.fromkeys(keys)] for keys in distinct
    ]
    found = look_up(list(numbers))

    def shares(own: list[int]) -> Floats:
        if not own:
            return np.full(len(policy.columns), np.nan)
        if policy.shares == "candidates":
            return np.asarray(found.probabilities[own].mean(axis=0))
        return known_mean(found.probabilities[own], found.lacking[own], policy)

    counted = dict(zip(distinct, map(shares, rows), strict=True))
    return [counted[tuple(keys)] for keys in people]
