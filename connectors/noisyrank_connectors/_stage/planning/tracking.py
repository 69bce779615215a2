"""Who a search belongs to, for experiments and for the log."""

import json
import uuid
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from noisyrank_connectors._config import Config
from noisyrank_connectors._log import logged_name
from noisyrank_connectors._wire import Controls, SearchRequest

_Text = str | int | float | bool | None
"""UBI's plugin accepts any scalar where it expects a string, so we do too."""


class Ubi(msgspec.Struct, frozen=True):
    """The request's `ext.ubi`."""

    query_id: _Text = None
    client_id: _Text = None
    user_query: _Text = None
    application: _Text = None
    query_attributes: dict[str, Any] | None = None


@dataclass(frozen=True)
class Tracking:
    query_id: str
    ubi: Ubi | None
    query: bytes = b""
    """The search's body."""
    experiment: str = ""
    salt: str = ""
    arm: str = ""
    """Empty for a unit outside the experiment's share of traffic."""
    unit: str = ""
    shadow: bool = False
    sample_rate: float = 0
    """Above 0 if the search was drawn for the audit's sample."""
    text: str = ""
    """The `q` parameter, for a search that has its query there."""
    own_id: str = ""
    """The id that the plugin has already given to the client, if it has."""

    @property
    def is_announced(self) -> bool:
        """Whether the client is told its query id."""
        return bool(self.experiment or self.logged)

    def without_ubi(self) -> "Tracking | None":
        """Inside OpenSearch, UBI's plugin logs the right page under the request's own query id."""
        if self.arm:
            return self
        text = as_text(self.ubi.user_query) if self.ubi else ""
        if not self.sample_rate:
            return None
        query_id = self.own_id or str(uuid.uuid4())
        return Tracking(
            query_id, None, self.query, unit=self.unit, sample_rate=self.sample_rate, text=text
        )

    @property
    def logged(self) -> bool:
        return bool(self.arm or self.ubi or self.sample_rate)

    def report(self) -> dict[str, str]:
        """The fields that go in the response."""
        named = {"experiment": self.experiment, "arm": self.arm} if self.arm else {}
        return named | {"query_id": self.query_id} if self.is_announced else {}

    def fields(self) -> dict[str, str]:
        """The fields that go in the log."""
        if not self.arm:
            return {"unit": self.unit}
        mode = "shadow" if self.shadow else "live"
        return {
            "experiment": self.experiment,
            "salt": self.salt,
            "mode": mode,
            "arm": self.arm,
            "unit": self.unit,
        }


def _read_ubi(given: object) -> Ubi | None:
    """None if there is none, or if it is malformed and so OpenSearch's to judge."""
    try:
        return None if given is None else msgspec.convert(given, Ubi)
    except (msgspec.ValidationError, UnicodeError):
        return None


def running_experiment(config: Config, collection: str) -> str | None:
    return next((name for name, e in config.experiments.items() if e.covers(collection)), None)


def track(
    config: Config,
    name: str | None,
    controls: Controls,
    search: SearchRequest,
    *,
    sampled: bool,
    launched: bool,
) -> Tracking | None:
    """Assign a search to an arm of the experiment of that name.

    One with no unit is outside it. If that means the original order, it counts as the control's.
    """
    ubi = _read_ubi(search.ext.get("ubi"))
    if name is None and ubi is None and not sampled:
        return None
    query_id = _short(ubi.query_id if ubi else None) or search.query_id or str(uuid.uuid4())
    outside = Tracking(
        query_id,
        ubi,
        search.body,
        unit=unit_of(controls, search),
        sample_rate=config.log.sample if sampled else 0,
        text=search.params.get("q", ""),
        own_id=search.query_id,
    )
    if name is None:
        return outside
    experiment = config.experiments[name]
    # In shadow mode users see no difference, so a search may stand in for its user.
    unit = outside.unit or (query_id if experiment.shadow else "")
    named = "" if controls.arm is None else str(controls.arm)
    is_original = not launched and experiment.arms[experiment.control].policy is None
    without_unit = experiment.control if is_original else None
    arm = named or (experiment.assign(name, unit) if unit else without_unit)
    salt, shadow = experiment.salt, experiment.shadow
    return replace(outside, experiment=name, salt=salt, arm=arm or "", unit=unit, shadow=shadow)


def unit_of(controls: Controls, search: SearchRequest) -> str:
    """Who sent the search, or an empty text if it does not say."""
    ubi = _read_ubi(search.ext.get("ubi"))
    return _short(controls.unit) or _short(ubi.client_id if ubi else None)


def as_text(value: _Text) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def _short(name: _Text) -> str:
    return logged_name(as_text(name))
