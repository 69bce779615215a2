"""`noisyrank evaluate` on the example's queries and on more, beside the last release."""

import os
import statistics
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from benchmarks.report import Result, report, seconds
from dev import last_release
from dev.service import NOISYRANK

_ROUNDS, _COPIES = 5, 4


def _run(folder: Path, *arguments: str, variables: Mapping[str, str] | None = None) -> None:
    environment = {**os.environ, **(variables or {})}
    command = [*NOISYRANK, *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)


def _write_copies(table: Path, copies: Path) -> None:
    header, *rows = table.read_text().splitlines(keepends=True)
    copies.write_text(header + "".join(f"{n} {row}" for n in range(_COPIES) for row in rows))


def main() -> None:
    ways = {
        "released": ("queries.csv", last_release.service_environment()),
        "now": ("queries.csv", None),
        "more": ("more.csv", None),
    }
    times: dict[str, list[float]] = {name: [] for name in ways}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run(folder, "example", ".")
        _write_copies(folder / "queries.csv", folder / "more.csv")
        for _ in range(_ROUNDS):
            for way, (table, variables) in ways.items():
                arguments = "evaluate", table, "--config", "noisyrank.toml"
                times[way].append(seconds(_run, folder, *arguments, variables=variables))
    released, now, more = map(statistics.median, times.values())
    report(
        [
            Result("the example's queries", now, "the last release", released, 1 / 3),
            Result(f"{_COPIES} times as many", more, "the example's queries", now, _COPIES),
        ]
    )


if __name__ == "__main__":
    main()
