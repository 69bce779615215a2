"""Keeps a collection level with an index that changes."""

from noisyrank_connectors._sync.erasure import erase_absent
from noisyrank_connectors._sync.follower import Follower, Progress
from noisyrank_connectors._sync.missing import missing_keys
from noisyrank_connectors._sync.schedule import follow

__all__ = ["Follower", "Progress", "erase_absent", "follow", "missing_keys"]
