"""Keeps a collection level with an index that changes. Start at `follower`."""

from noisyrank_connectors._sync.erasure import Erasure
from noisyrank_connectors._sync.follower import Follower
from noisyrank_connectors._sync.jobs import finish
from noisyrank_connectors._sync.missing import missing_keys, store_opt_outs
from noisyrank_connectors._sync.once import sync_once, verify, wait_for_lease
from noisyrank_connectors._sync.schedule import Schedule

__all__ = [
    "Erasure",
    "Follower",
    "Schedule",
    "finish",
    "missing_keys",
    "store_opt_outs",
    "sync_once",
    "verify",
    "wait_for_lease",
]
