"""Every command and door, on a small synthetic input and on one a hundred times as large."""

import contextlib
import csv
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from opensearchpy import OpenSearch

import dev.stack
from benchmarks.experiment_report import write_log
from benchmarks.report import Result, report, seconds
from dev.people import synthetic_people
from dev.service import NOISYRANK
from dev.simulation import SETTINGS
from noisyrank_connectors import FairOpenSearch, Reranker

_SCALE, _QUERIES, _ROWS, _SEARCHES = 100, 4, 1000, 100
_INDEX = "--collection people --groups gender=woman,man --column gender:woman=years --percent"
_SCORES = " ".join(f"--score group:{g}=score_{g}" for g in ("amber", "blue", "coral", "dune"))
_ON_FILES = {
    "rerank": "rerank some-queries.csv --json",
    "diagnose": "diagnose some-queries.csv --population probabilities.csv",
    "evaluate": "evaluate some-queries.csv",
    "label": "label some-queries.csv --output picked.csv --overwrite",
    "calibrate": f"calibrate some-classifier.csv {_SCORES} --output fitted.json --overwrite",
    "experiment plan": "experiment plan --from-file some-units.csv --margin 5%",
}
_ON_SERVERS = {
    "experiment report": "experiment report",
    "audit": "audit",
    "doctor": "doctor",
    "store export": "store export --collection people --output export.jsonl --overwrite",
    "backfill": "backfill export.jsonl --collection people",
    "person erase": "person erase p0042",
    "backfill --from-index": f"backfill --from-index people {_INDEX} --force",
    "store sync": f"store sync --index people {_INDEX}",
    "store verify": f"store verify --index people {_INDEX}",
}
_Times = Iterator[tuple[str, float]]


def _run(folder: Path, line: str) -> None:
    command = [*NOISYRANK, *line.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{line}: {done.stdout}{done.stderr}")


def _write_rows(folder: Path, name: str, count: int) -> None:
    """That many rows of an example's table. Each copy of a row has another first cell."""
    header, *rows = csv.reader((folder / name).read_text().splitlines())
    with (folder / f"some-{name}").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for copy, at in (divmod(number, len(rows)) for number in range(count)):
            writer.writerow([f"{rows[at][0]} {copy}", *rows[at][1:]])


def on_files(scale: int) -> _Times:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run(folder, "example .")
        _write_rows(folder, "queries.csv", scale * _QUERIES * 100)
        _write_rows(folder, "classifier.csv", scale * _ROWS)
        _write_rows(folder, "units.csv", scale * _ROWS)
        for command, line in _ON_FILES.items():
            yield command, seconds(_run, folder, line)


def on_servers(scale: int) -> _Times:
    people = synthetic_people(scale * _ROWS)
    with contextlib.ExitStack() as closing:
        settings = SETTINGS + "[stage]\ncache_size = 0\n"
        stack = dev.stack.start(closing, people, settings=settings, workers=1)
        yield from _doors(stack, closing, scale)
        write_log(stack, [person.id for person in people], scale * _ROWS)
        for command, line in _ON_SERVERS.items():
            yield command, seconds(_run, stack.config.parent, line)


def _doors(stack: dev.stack.Stack, closing: contextlib.ExitStack, scale: int) -> _Times:
    def median(search: Callable[[], object]) -> float:
        times = [seconds(search) for _ in range(3 * _SEARCHES)]
        return statistics.median(times[-_SEARCHES:])

    def searching(client: OpenSearch, body: dict[str, object], **params: str) -> float:
        closing.callback(client.close)
        return median(lambda: client.search(index="people", body=body, params=dict(params)))

    direct, plain = stack.node.url, {"query": {"match": {"summary": "engineer"}}}
    fair = {**plain, "ext": {"noisyrank": {"policy": "equal"}}}
    yield "the user's own search", searching(OpenSearch(direct), {**plain})
    yield "the client", searching(FairOpenSearch(direct, config=stack.config), {**fair})
    yield "the proxy", searching(OpenSearch(stack.service.url), {**fair})
    yield "the pipeline", searching(OpenSearch(direct), {**fair}, search_pipeline="fair")
    ranker = closing.enter_context(Reranker(config=stack.config))
    ids = [f"p{number:04}" for number in range(100 * scale)]
    yield "Reranker", median(lambda: ranker.rerank(ids, collection="people", policy="equal"))


def main() -> None:
    small, large = (dict([*on_files(scale), *on_servers(scale)]) for scale in (1, _SCALE))
    report([Result(f"{name}, large", large[name], "small", small[name]) for name in small])


if __name__ == "__main__":
    main()
