"""Which policy a search gets, and which hits it needs."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from noisyrank import Policy
from noisyrank_connectors._config import BY_INDEX, CollectionSettings, Config
from noisyrank_connectors._stage.controls import Controls
from noisyrank_connectors._stage.outcome import Fault, Skip
from noisyrank_connectors._stage.search import Page


@dataclass(frozen=True)
class Plan:
    page: Page
    reason: Skip | Fault | None = None
    """Why the search will not be re-ranked, where the request alone settles that."""
    policy: Policy | None = None
    policy_name: str = ""
    collection: str = ""
    key_includes_index: bool = False
    explain: bool = False
    window: int = 0
    """How many hits are ranked."""

    @property
    def fetch(self) -> int | None:
        """How many hits to ask for, from offset 0, or None to leave the request as it is."""
        if self.reason or self.policy is None:
            return None
        return max(self.window, self.page.stop)


def make_plan(
    config: Config,
    indices: tuple[str, ...],
    page: Page,
    controls: Controls | None,
    skip: Skip | None,
    *,
    collection: str | None = None,
) -> Plan:
    """The indices pick the collection, unless it is named."""
    if collection is None:
        collection, settings = find_collection(config, indices)
    else:
        settings = config.collections.get(collection)
    if skip or settings is None or (controls and controls.bypass):
        return Plan(page, Skip.BYPASSED if controls and controls.bypass else skip or Skip.NO_POLICY)
    name = (controls and controls.policy) or settings.policy
    if controls is None or name not in config.policies:
        fault = Fault.UNKNOWN_POLICY if controls else Fault.BAD_CONTROLS
        return Plan(page, fault, config.policies[settings.policy], settings.policy, collection)
    policy = config.policies[name]
    reason = Skip.BEYOND_WINDOW if page.start >= policy.window_size else None
    by_index = settings.key_includes_index
    return Plan(
        page, reason, policy, name, collection, by_index, controls.explain, policy.window_size
    )


def find_collection(
    config: Config, indices: tuple[str, ...]
) -> tuple[str, CollectionSettings | None]:
    """The first collection that covers every index searched."""
    wanted = [index for index in indices if not index.startswith("-")] or ["_all"]
    for name, settings in config.collections.items():
        if all(
            any(fnmatchcase(index, pattern) for pattern in settings.indices) for index in wanted
        ):
            return (",".join(wanted) if name == BY_INDEX else name), settings
    return "", None
