"""Times each policy against the deadline."""

import contextlib
import statistics
import time
from collections.abc import Iterator

import numpy as np

from noisyrank import Policy, SolverTimeout, rerank
from noisyrank._turns import turn_count
from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.finding import Finding

_WINDOWS = 3


def time_policies(config: Config) -> Iterator[Finding]:
    deadline = config.stage.deadline_ms
    for name, policy in config.policies.items():
        times = (_seconds(policy, seed, 2 * deadline / 1000) for seed in range(_WINDOWS))
        took = 1000 * statistics.median(times)
        amount = f"over {2 * deadline:g}" if took >= 2 * deadline else f"{took:.0f}"
        detail = f"a synthetic window takes {amount} ms here, of a deadline of {deadline:g} ms"
        if (turns := turn_count(policy)) > 1:
            detail += f", for all of its {turns} turns"
        advice = f"{detail}: lower top_n or window, bound fewer groups, or raise stage.deadline_ms"
        if took < deadline / 2:
            yield Finding(f"policy {name}", "ok", detail)
        else:
            yield Finding(f"policy {name}", "warning" if took < deadline else "problem", advice)


def _seconds(policy: Policy, seed: int, limit: float) -> float:
    """Time a solve of a window that favours each attribute's last group, so needs re-ranking."""
    rng, size = np.random.default_rng(seed), policy.window_size
    blocks = [rng.dirichlet([0.3] * len(groups), size) for groups in policy.targets.values()]
    scores = 2 + rng.random(size) + sum(block[:, -1] for block in blocks) / 4
    fields = {name: rng.zipf(1.5, size).tolist() for name in policy.max_per}
    probabilities, began = np.hstack(blocks), time.monotonic()
    with contextlib.suppress(SolverTimeout):
        shares = probabilities.mean(axis=0)
        rerank(
            scores, probabilities, policy, collection_shares=shares, time_limit=limit, fields=fields
        )
    return time.monotonic() - began
