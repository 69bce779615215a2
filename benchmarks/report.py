"""Timing, and printing ratios against their targets."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from noisyrank_plugin._commands import print_table

_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(f"\\n{time.perf_counter() - began} {peak}", end="")
"""
DATA = Path(os.environ["NOISYRANK_DATA"]) if "NOISYRANK_DATA" in os.environ else None


@dataclass(frozen=True)
class Result:
    work: str
    seconds: float
    baseline: str
    baseline_seconds: float
    at_most: float | None = None
    """The target for seconds ÷ baseline_seconds."""


def seconds(work: Callable[..., object], *args: object, **kwargs: object) -> float:
    began = time.perf_counter()
    work(*args, **kwargs)
    return time.perf_counter() - began


def run_measured(command: Sequence[str]) -> tuple[float, float, bytes]:
    """A command's seconds, its peak memory in MB, and what it printed."""
    # A child's peak starts at its parent's size, so a small process in between is the parent.
    done = subprocess.run([sys.executable, "-c", _MEASURE, *command], stdout=subprocess.PIPE)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed")
    printed, _, figures = done.stdout.rpartition(b"\n")
    took, peak = map(float, figures.split())
    return took, peak / (1e6 if sys.platform == "darwin" else 1e3), printed


def report(results: list[Result]) -> None:
    print_table(["work", "time", "baseline", "time", "ratio", "target", ""], map(_row, results))
    print()


def _row(result: Result) -> list[str]:
    ratio, target = result.seconds / result.baseline_seconds, result.at_most
    verdict = (
        ["", ""] if target is None else [_ratio(target), "met" if ratio <= target else "MISSED"]
    )
    return [
        result.work,
        _time(result.seconds),
        result.baseline,
        _time(result.baseline_seconds),
        _ratio(ratio),
        *verdict,
    ]


def _time(value: float) -> str:
    return f"{value:.1f} s" if value >= 1 else f"{value * 1000:.2f} ms"


def _ratio(value: float) -> str:
    return f"1/{1 / value:.0f}" if value < 0.1 else f"{value:.2f}×"
