"""Where and when ranking runs: threads, the deadline, admission control and the log."""

from noisyrank_connectors._stage.runtime.faults import FaultLog
from noisyrank_connectors._stage.runtime.limiter import Permit, Refusal
from noisyrank_connectors._stage.runtime.stage import Stage, configured_store

__all__ = ["FaultLog", "Permit", "Refusal", "Stage", "configured_store"]
