"""Which policy a search gets, and which hits it needs."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace

from noisyrank import Policy, PolicyError
from noisyrank_connectors._config import BY_INDEX, Config
from noisyrank_connectors._stage.planning.collections import find_collection, is_remote
from noisyrank_connectors._stage.planning.own_targets import targets_text, with_targets
from noisyrank_connectors._stage.planning.tracking import (
    Tracking,
    running_experiment,
    track,
    unit_of,
)
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    Caller,
    Controls,
    Fault,
    Hit,
    Page,
    SearchRequest,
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
    person_field: str | None = None
    targets: str = ""
    """The search's own, as `targets_text` gives them."""
    policy: Policy | None = None
    policy_name: str = ""
    explain: bool = False
    pinned: int = 0
    hold: frozenset[str] = frozenset()
    unit: str = ""
    """The user, who decides which turn is served."""
    turn: int | None = None
    """A turn to serve whoever the user is, for the console."""
    window: int = 0
    """How many hits are ranked."""
    id_field: str | None = None
    by_index: bool = False
    """Whether no collection was configured, so that the searched index's name stands for one."""
    trial: "Plan | None" = None
    """For a policy that is tried in shadow, while the launched one serves."""
    shadow: bool = False
    """Whether OpenSearch's order is served, and the policy's is worked out only to be logged."""

    @property
    def policies(self) -> list[Policy]:
        """What ranks its window, and then any that is tried in shadow."""
        plans = [self, self.trial] if self.trial else [self]
        return [with_targets(each.policy, self.targets) for each in plans if each.policy]

    @property
    def fields(self) -> list[str]:
        """Those whose values are needed for each hit of the window."""
        capped = (name for policy in self.policies for name in policy.max_per)
        return list(dict.fromkeys(filter(None, [self.person_field, *capped])))

    def key(self, hit: Hit) -> str:
        return hit.key(self.key_includes_index, self.person_field)

    def within(self, window: int) -> "Plan":
        beyond = Skip.BEYOND_WINDOW if self.page.start >= window else None
        if window == self.window and not beyond:
            return self
        return replace(self, window=window, reason=self.reason or beyond)


def make_plan(
    config: Config,
    search: SearchRequest,
    caller: Caller,
    *,
    collection: str | None = None,
    default_policy: str | None = None,
    resolved: Sequence[Sequence[str]] = (),
    sampled: bool | None = None,
) -> Plan:
    """Plan a search. Its indices decide its collection, unless `collection` names one.

    Whether it is in the log's sample is drawn here, unless `sampled` says.
    """
    if collection is None:
        collection, settings = find_collection(config, search.indices, resolved)
    else:
        settings = config.collections.get(collection)
    controls = read_controls(search.ext.get("noisyrank", {}), caller)
    asked = controls or Controls()
    skip = Skip.BYPASSED if asked.bypass else search.skip
    if settings is None or skip in LEFT_TO_OTHERS:
        return Plan(search.page, skip or _why_uncovered(search))

    section = collection if collection in config.collections else BY_INDEX
    wanted = asked.policy or default_policy or settings.policy
    # A request that names its own policy takes no part in an experiment.
    may_take_part = controls is not None and not asked.policy
    experiment = running_experiment(config, section) if may_take_part else None
    launched = experiment is None or _is_launched(config, experiment, wanted)
    if search.tie_broken and not asked.bypass and _breaks_ties(config, wanted, experiment):
        skip = None
    if search.looks_up and search.looks_up <= {"_id", settings.id_field, settings.person_field}:
        skip = skip or Skip.NAMED_IDS
    if sampled is None:
        sampled = random.random() < config.log.sample
    joined = None if skip else experiment
    tracking = track(config, joined, asked, search, sampled=sampled, launched=launched)

    chosen, refusal = _choose(config, wanted, tracking, launched=launched)
    in_shadow, tried = bool(tracking and tracking.shadow), ""
    if in_shadow and launched and refusal is not Fault.UNKNOWN_ARM:
        tried = chosen if tracking and tracking.arm else ""
        chosen, refusal = _choose(config, wanted, None, launched=True)
    # Even a search that falls back needs a policy, which says whether it fails closed.
    name = chosen if chosen in config.policies else settings.policy
    policy = config.policies[name]
    ranking = [policy, config.policies[tried]] if tried else [policy]
    targets = _own_targets(config, asked, ranking)
    reason = _first(
        skip,
        Fault.BAD_CONTROLS if controls is None else None,
        refusal,
        Fault.BAD_CONTROLS if targets is None else None,
        None if policy.tie_breakers else search.skip,
    )
    if reason is Fault.UNKNOWN_ARM and tracking:
        tracking = replace(tracking, arm="", shadow=False)
    plan = Plan(
        search.page,
        reason,
        collection,
        settings.key_includes_index,
        tracking,
        settings.person_field,
        targets or "",
    )
    if isinstance(reason, Skip):
        return plan
    plan = replace(
        plan,
        policy=policy,
        policy_name=name,
        explain=asked.explain,
        pinned=asked.pinned,
        hold=frozenset(map(str, asked.hold)),
        unit=unit_of(asked, search) if policy.turns > 1 or tried else "",
        window=policy.window_size,
        id_field=settings.id_field,
        by_index=section == BY_INDEX,
        shadow=in_shadow and not launched and reason is not Fault.UNKNOWN_ARM,
    ).within(policy.window_size)
    return _with_trial(plan, tried, config.policies[tried]) if tried else plan


def _own_targets(config: Config, asked: Controls, policies: list[Policy]) -> str | None:
    """None if they do not fit. They may have attributes that only another arm's policy bounds."""
    if not asked.targets:
        return ""
    bounded = {name for policy in config.policies.values() for name in policy.targets}
    text = targets_text(asked.targets)
    try:
        for policy in policies:
            with_targets(policy, text)
    except PolicyError:
        return None
    return text if asked.targets.keys() <= bounded else None


def _is_launched(config: Config, experiment: str, name: str) -> bool:
    only_measures = name in config.policies and config.policies[name].method == "unconstrained"
    return config.experiments[experiment].keeps(name) and not only_measures


def _with_trial(plan: Plan, name: str, policy: Policy) -> Plan:
    """One window is fetched for both policies."""
    trial = replace(plan, policy=policy, policy_name=name, explain=False)
    return replace(plan, trial=trial, window=max(plan.window, policy.window_size))


def _why_uncovered(search: SearchRequest) -> Skip:
    return Skip.REMOTE_INDEX if is_remote(search.indices) else Skip.NO_POLICY


def _first(*reasons: Skip | Fault | None) -> Skip | Fault | None:
    return next(filter(None, reasons), None)


def _breaks_ties(config: Config, name: str, experiment: str | None) -> bool:
    """A search is in an experiment if any arm would re-rank it, so that all arms see the same."""
    arms = config.experiments[experiment].arms.values() if experiment else ()
    names = [name, *(arm.policy for arm in arms)]
    return any(policy.tie_breakers for each, policy in config.policies.items() if each in names)


def _choose(
    config: Config, name: str, tracking: Tracking | None, *, launched: bool
) -> tuple[str, Skip | Fault | None]:
    """Return the policy's name, or the reason why the search gets no policy."""
    if not (tracking and tracking.experiment) or (launched and not tracking.arm):
        return name, None if name in config.policies else Fault.UNKNOWN_POLICY
    if not tracking.arm:  # The unit is outside the experiment's share of traffic.
        return "", Skip.CONTROL
    arm = config.experiments[tracking.experiment].arms.get(tracking.arm)
    if arm is None:
        return "", Fault.UNKNOWN_ARM
    if arm.policy is None:
        return "", Skip.CONTROL
    return arm.policy, None
