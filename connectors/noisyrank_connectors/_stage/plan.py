"""Which policy a search gets, and which hits it needs."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from noisyrank import Policy
from noisyrank_connectors._config import BY_INDEX, CollectionSettings, Config
from noisyrank_connectors._stage.tracking import Tracking, read_ubi, track
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    Caller,
    Controls,
    Fault,
    Page,
    Search,
    Skip,
    read_controls,
)


@dataclass(frozen=True)
class Plan:
    page: Page
    reason: Skip | Fault | None = None
    """Why the search will not be re-ranked, where the request alone settles that."""
    collection: str = ""
    key_includes_index: bool = False
    tracking: Tracking | None = None
    policy: Policy | None = None
    policy_name: str = ""
    explain: bool = False
    pinned: int = 0
    window: int = 0
    """How many hits are ranked."""

    @property
    def fetch(self) -> int | None:
        """How many hits to ask for, from offset 0, or None to leave the request as it is."""
        if self.reason or self.policy is None:
            return None
        return max(self.window, self.page.stop)

    def within(self, window: int) -> "Plan":
        beyond = Skip.BEYOND_WINDOW if self.page.start >= window else None
        return replace(self, window=window, reason=self.reason or beyond)


def make_plan(
    config: Config,
    search: Search,
    caller: Caller,
    *,
    collection: str | None = None,
    default_policy: str | None = None,
) -> Plan:
    """The indices pick the collection, unless it is named."""
    if collection is None:
        collection, settings = find_collection(config, search.indices)
    else:
        settings = config.collections.get(collection)
    controls = read_controls(search.ext.get("noisyrank", {}), caller)
    asked = controls or Controls()
    skip = Skip.BYPASSED if asked.bypass else search.skip
    if settings is None or skip in LEFT_TO_OTHERS:
        return Plan(search.page, skip or Skip.NO_POLICY)

    # A request that makes its own choice is no part of an experiment.
    section = collection if collection in config.collections else BY_INDEX
    eligible = controls and not skip and not asked.policy
    tracking = track(config, section if eligible else None, asked, read_ubi(search.ext.get("ubi")))
    name, reason = _choose(config, asked.policy or default_policy or settings.policy, tracking)
    reason = skip or (reason if controls else Fault.BAD_CONTROLS)
    plan = Plan(search.page, reason, collection, settings.key_includes_index, tracking)
    if reason is Fault.UNKNOWN_ARM and tracking:
        plan = replace(plan, tracking=Tracking(tracking.query_id, tracking.ubi))
    if isinstance(reason, Skip):
        return plan
    name = name if name in config.policies else settings.policy  # Its say on failing closed.
    policy = config.policies[name]
    plan = replace(
        plan, policy=policy, policy_name=name, explain=asked.explain, pinned=asked.pinned
    )
    return plan.within(policy.window_size)


def _choose(
    config: Config, name: str, tracking: Tracking | None
) -> tuple[str, Skip | Fault | None]:
    """The policy's name, or a reason to go without."""
    if tracking and tracking.experiment:
        arm = config.experiments[tracking.experiment].arms.get(tracking.arm)
        if arm is None or arm.policy is None:
            return "", Fault.UNKNOWN_ARM if tracking.arm and arm is None else Skip.CONTROL
        return arm.policy, None
    return name, None if name in config.policies else Fault.UNKNOWN_POLICY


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
