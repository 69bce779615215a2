"""A logged search as it is read back."""

from datetime import datetime

import msgspec
from msgspec.structs import replace

from noisyrank_connectors._log.records import ERASED


class Attributes(
    msgspec.Struct,
    gc=False,
    omit_defaults=True,
    rename=lambda name: f"noisyrank_{name.rstrip('_')}",
):
    version: str
    arm: str = ""
    unit: str = ""
    collection: str = ""
    outcome: str = ""
    from_: int = 0
    ms: float = 0
    hit_indices: list[str] | None = None
    hit_people: list[str] | None = None
    hit_places: str = ""
    """Where each hit was in OpenSearch's order, if their keys cannot tell."""
    shadow_keys: list[str] | None = None
    shadow_outcome: str = ""
    shadow_settings: str = ""
    """The policy in shadow, where `settings` is the launched one that served the page."""
    shadow_targets: str = ""
    experiment: str = ""
    salt: str = ""
    mode: str = ""
    policy: str = ""
    reason: str = ""
    sample_rate: float = 0
    original_keys: list[str] | None = None
    ndcg: float = 1
    turn: int | None = None
    pinned: int = 0
    policy_id: str = ""
    settings: str = ""
    """The policy, as JSON."""
    generation: int | None = None
    targets: str = ""
    window_keys: list[str] | None = None
    window_scores: str = ""
    window_held: str = ""
    window_values: str = ""
    """For each capped field, a number in place of each value of each hit, as JSON."""
    own_targets: str = ""
    """The control `targets`, as JSON."""
    match_keys: list[str] | None = None

    @property
    def held_places(self) -> list[int]:
        return list(map(int, self.window_held.split()))


class Logged(
    msgspec.Struct, gc=False, rename={"ours": "query_attributes", "ids": "query_response_hit_ids"}
):
    """One page of one search, as it was served."""

    query_id: str
    timestamp: datetime
    ours: Attributes
    ids: list[str] = []
    application: str | None = None
    user_query: str | None = None

    def as_tried(self) -> "Logged":
        """With the settings and targets of the policy that its experiment tried."""
        if not (ours := self.ours).shadow_settings:
            return self
        tried = replace(ours, settings=ours.shadow_settings, targets=ours.shadow_targets)
        return replace(self, ours=tried)

    @property
    def stands_for(self) -> float:
        """How many searches were made for each one that was logged, when this one was."""
        return 1 / (self.ours.sample_rate or 1)

    @property
    def places(self) -> list[int] | None:
        """Where each hit was in OpenSearch's order, from 0. None if the log does not say."""
        if self.ours.hit_places:
            return list(map(int, self.ours.hit_places.split()))
        was = {key: at for at, key in enumerate(self.ours.window_keys or ())}
        keys = self.keys
        return [was[key] for key in keys] if all(key in was for key in keys) else None

    @property
    def keys(self) -> list[str]:
        if self.ours.hit_people:
            return self.ours.hit_people
        indices = self.ours.hit_indices
        if not indices:
            return self.ids
        pairs = zip(indices, self.ids, strict=False)
        return [name if name == ERASED else f"{index}/{name}" for index, name in pairs]
