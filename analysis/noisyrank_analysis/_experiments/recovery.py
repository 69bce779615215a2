"""Works out from the log what an experiment was, once it has left the configuration."""

from collections.abc import Mapping
from typing import Any

from noisyrank import InputError
from noisyrank_analysis._traffic import LogReader
from noisyrank_connectors._config import Config, Experiment

_MOST_ARMS = 20


def recover_experiment(
    config: Config, reader: LogReader, name: str | None, split: Mapping[str, float]
) -> tuple[str, Experiment]:
    """Its last run. Without a name, it is the experiment that was logged last.

    The log does not hold the arms' weights, so they are equal unless `split` gives them. An arm
    whose policy has gone too is measured against the targets of its collection's policy.
    """
    modes = [{"mode": mode} | ({"experiment": name} if name else {}) for mode in ("live", "shadow")]
    records = [found for wanted in modes if (found := reader.latest(wanted))]
    if not records:
        known = ", ".join(config.experiments) or "none"
        raise InputError(
            f"the log has no searches of {name or 'any experiment'}. The configuration's "
            f"experiments are: {known}. For a table of units, give --from-file"
        )
    last = max(records, key=lambda record: record.timestamp).ours
    run = {"experiment": last.experiment, "salt": last.salt, "mode": last.mode}
    arms: dict[str, dict[str, Any]] = {}
    while len(arms) < _MOST_ARMS and (record := reader.latest(run, other_arms_than=arms)):
        arm, policy = record.ours.arm, None
        if not reader.latest(run | {"arm": arm, "reason": "control"}):
            policy = _policy(config, record.ours.policy, record.ours.collection)
        arms[arm] = {"policy": policy, "weight": split.get(arm, 0) if split else 1}
    if len(arms) < 2 and last.mode == "live":
        arms.setdefault("control", {})
        arms.setdefault("treatment", {})
    fields = {"salt": last.salt, "arms": arms, "shadow": last.mode == "shadow"}
    return last.experiment, Experiment.model_validate(fields)


def _policy(config: Config, logged: str, collection: str) -> str | None:
    if logged in config.policies:
        return logged
    settings = config.collections.get(collection)
    return settings.policy if settings else next(iter(config.policies), None)
