"""Whether a configuration's policies name only groups that the store has."""

import contextlib
from collections.abc import Iterator

from noisyrank import Policy
from noisyrank_connectors._base import StoreError, canonical
from noisyrank_connectors._config import Config
from noisyrank_connectors._store import BasicStore

HeldGroups = dict[str, list[str]]
"""The groups of each collection that Redis could tell about."""


def held_groups(config: Config, store: BasicStore) -> HeldGroups:
    held = {}
    for name in config.collections:
        with contextlib.suppress(StoreError):
            if (found := store.lookup(name, [])) is not None:
                held[name] = list(found.schema.columns)
    return held


def misfits(config: Config, held: HeldGroups) -> set[str]:
    """A sentence for each policy that every search would fall back from.

    What cannot be told is no misfit, so a Redis that is down or empty holds up no reload.
    """
    found = set[str]()
    for name, policy in config.policies.items():
        lacking = {each: _lacking(policy, held.get(each)) for each in config.collections}
        unfit = [each for each in _collections_using(config, name) if lacking[each]]
        if all(lacking.values()):  # It fits nothing that a request could name it for.
            unfit = unfit or list(lacking)
        found.update(
            f"the policy {name} needs {', '.join(lacking[each])}, which {each} lacks in Redis"
            for each in unfit
        )
    return found


def _collections_using(config: Config, policy: str) -> Iterator[str]:
    for name, collection in config.collections.items():
        running = [each for each in config.experiments.values() if each.covers(name)]
        in_arms = [arm.policy for each in running for arm in each.arms.values()]
        if policy in (collection.policy, *in_arms):
            yield name


def _lacking(policy: Policy, groups: list[str] | None) -> list[str]:
    if groups is None:
        return []
    return [name for name in policy.columns if canonical(name) not in groups]
