"""Who a search belongs to, for experiments and for the log."""

import hashlib
import uuid
from dataclasses import dataclass
from typing import Any

import msgspec

from noisyrank_connectors._config import Config
from noisyrank_connectors._wire import Controls


class Ubi(msgspec.Struct, frozen=True):
    """The request's `ext.ubi`."""

    query_id: str | None = None
    client_id: str | None = None
    user_query: str | None = None
    application: str | None = None
    query_attributes: dict[str, Any] | None = None


@dataclass(frozen=True)
class Tracking:
    query_id: str
    ubi: Ubi | None
    experiment: str = ""
    salt: str = ""
    arm: str = ""
    """Empty for a unit outside the experiment's share of traffic."""
    unit: str = ""
    shadow: bool = False

    def report(self) -> dict[str, str]:
        """For the response."""
        named = {"experiment": self.experiment, "arm": self.arm} if self.arm else {}
        return named | {"query_id": self.query_id}

    def fields(self) -> dict[str, str]:
        """For the log."""
        if not self.arm:
            return {}
        mode = "shadow" if self.shadow else "live"
        return {
            "experiment": self.experiment,
            "salt": self.salt,
            "mode": mode,
            "arm": self.arm,
            "unit": self.unit,
        }


def read_ubi(given: object) -> Ubi | None:
    """None if there is none, or if it is malformed and so OpenSearch's to judge."""
    try:
        return None if given is None else msgspec.convert(given, Ubi)
    except (msgspec.ValidationError, UnicodeError):
        return None


def track(
    config: Config, collection: str | None, controls: Controls, ubi: Ubi | None
) -> Tracking | None:
    """Assign a search to an arm. `collection` is None for one that no experiment may touch."""
    running = (e for e in config.experiments.items() if collection and e[1].covers(collection))
    name, experiment = next(running, ("", None))
    if experiment is None and ubi is None:
        return None
    query_id = _short(ubi.query_id if ubi else None) or str(uuid.uuid4())
    if experiment is None:
        return Tracking(query_id, ubi)
    unit = _short(controls.unit) or _short(ubi.client_id if ubi else None)
    unit = unit or (query_id if experiment.shadow else "")  # Nobody can tell, so any unit will do.
    arm = controls.arm or (experiment.assign(name, unit) if unit else experiment.control)
    return Tracking(query_id, ubi, name, experiment.salt, arm or "", unit, experiment.shadow)


def _short(name: str | int | None) -> str:
    """UBI's indices ignore a keyword of over 100 characters."""
    text = ("" if name is None else str(name)).strip().encode(errors="replace")
    return text.decode() if len(text) <= 100 else hashlib.sha256(text).hexdigest()
