"""Says which kernel ranks, and times each policy against the deadline."""

import contextlib
import statistics
import time
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from noisyrank import Policy, SolverTimeout, _kernel, rerank
from noisyrank._turns import turn_count
from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.finding import Finding

_WINDOWS = 3


def examine_kernel() -> Finding:
    if _kernel.kernel:
        return Finding("kernel", "ok", "the compiled one is in use")
    remedy = f"pip install the release's wheel noisyrank_native-{version('noisyrank')}-….whl"
    if _kernel.installed:
        return Finding("kernel", "warning", f"the compiled one is another release's: {remedy}")
    return Finding("kernel", "ok", f"Python's is in use. For the faster one, {remedy}")


def time_policies(config: Config) -> Iterator[Finding]:
    deadline = config.stage.deadline_ms
    for name, policy in config.policies.items():
        times = (_seconds(policy, seed, 2 * deadline / 1000) for seed in range(_WINDOWS))
        took = 1000 * statistics.median(times)
        amount = f"over {2 * deadline:g}" if took >= 2 * deadline else f"{took:.0f}"
        detail = f"a synthetic window takes {amount} ms here, of a deadline of {deadline:g} ms"
        if (turns := turn_count(policy)) > 1:
            detail += f", for the last of its {turns} turns. The average turn takes half as long"
        sizes = "turns, top_n or window" if turns > 1 else "top_n or window"
        advice = f"{detail}: lower {sizes}, bound fewer groups, or raise stage.deadline_ms"
        if took < deadline / 2:
            yield Finding(f"policy {name}", "ok", detail)
        else:
            yield Finding(f"policy {name}", "warning" if took < deadline else "problem", advice)


def _seconds(policy: Policy, seed: int, limit: float) -> float:
    """Time a solve of a window that favours each attribute's last group, so needs re-ranking."""
    rng, size = np.random.default_rng(seed), policy.window_size
    blocks = [rng.dirichlet([0.3] * len(groups), size) for groups in policy.targets.values()]
    scores = 2 + rng.random(size) + sum(block[:, -1] for block in blocks) / 4
    probabilities, began = np.hstack(blocks), time.monotonic()
    with contextlib.suppress(SolverTimeout):
        shares = probabilities.mean(axis=0)
        last = turn_count(policy) - 1
        rerank(scores, probabilities, policy, collection_shares=shares, time_limit=limit, turn=last)
    return time.monotonic() - began
