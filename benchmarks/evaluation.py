"""`noisyrank evaluate` on the example's queries and on more."""

import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.report import Result, report, seconds
from dev.service import NOISYRANK

_ROUNDS, _COPIES = 5, 4


def _run(folder: Path, *arguments: str) -> None:
    subprocess.run([*NOISYRANK, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def _write_copies(table: Path, copies: Path) -> None:
    header, *rows = table.read_text().splitlines(keepends=True)
    copies.write_text(header + "".join(f"{n} {row}" for n in range(_COPIES) for row in rows))


def main() -> None:
    times: dict[str, list[float]] = {"queries.csv": [], "more.csv": []}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run(folder, "example", ".")
        _write_copies(folder / "queries.csv", folder / "more.csv")
        for _ in range(_ROUNDS):
            for table, taken in times.items():
                taken.append(seconds(_run, folder, "evaluate", table, "--config", "noisyrank.toml"))
    few, more = map(statistics.median, times.values())
    report([Result(f"{_COPIES} times as many", more, "the example's queries", few, _COPIES)])


if __name__ == "__main__":
    main()
