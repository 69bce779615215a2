"""The real `store sync`, with its long waits cut short, and on request with a fault put into it."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from noisyrank_connectors._store import Recipe, lease
from noisyrank_connectors._sync import changes, schedule, shards, updater
from noisyrank_plugin.cli import main

FAULTS: dict[str, tuple[type, str, Callable[..., object]]] = {
    "index-changes": (shards.Topology, "changes_since", lambda *_: []),
    "source-changes": (Recipe, "differences", lambda *_: []),
    "repeated-ids": (updater.Updater, "counting_copies", lambda _, hits: (hits, [])),
    "new-primary": (changes.ShardChanges, "has_new_primary", lambda *_: False),
}
"""Each makes the follower blind to one kind of event, which shows that a test can tell."""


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
