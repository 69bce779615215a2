"""The real `store sync`, with its long waits cut short, and on request with a fault put into it."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from noisyrank_connectors._store import Recipe, Register, lease
from noisyrank_connectors._store import shards as shards_of_redis
from noisyrank_connectors._store.lua import script
from noisyrank_connectors._sync import changes, schedule, shards, updater
from noisyrank_plugin.cli import main


def _without_precedence(*names: str) -> str:
    return script(*names).replace("if not word then return record end", "do return record end")


FAULTS: dict[str, tuple[object, str, Callable[..., object]]] = {
    "index-changes": (shards.Topology, "changes_since", lambda *_: []),
    "source-changes": (Recipe, "differences", lambda *_: []),
    "repeated-ids": (updater.Updater, "counting_copies", lambda _, hits: (hits, [])),
    "new-primary": (changes.ShardChanges, "has_new_primary", lambda *_: False),
    "lost-register": (Register, "fetch", lambda *_, **__: 0),
    "overwritten-words": (shards_of_redis, "script", _without_precedence),
}
"""Each blinds the follower to one kind of event or word, which shows that a test can tell."""


def follow(arguments: list[str], output: Path, fault: str | None) -> None:
    """Run it in this process, which must be one of its own."""
    with output.open("a") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())
    patch.multiple(schedule, _ERASE_SECONDS=3, _RETRY_SECONDS=1).start()
    patch.multiple(lease, LEASE_SECONDS=2, _RENEWAL_SECONDS=0.5).start()
    if fault:
        patch.object(*FAULTS[fault]).start()
    sys.argv = ["noisyrank", *arguments]
    main()
