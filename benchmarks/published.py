"""Published re-rankers, given most likely labels, against ours on the same draws."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import mean, median

import numpy as np

from benchmarks.report import DATA, Result, report
from benchmarks.solver import draws, equal_shares, ours
from dev.processes import ROOT
from noisyrank import Policy, metrics, rerank
from noisyrank_analysis._paper import Source, paper_sources
from noisyrank_analysis._samples import Candidates
from noisyrank_plugin._commands import print_table

PACKAGES = {"det_greedy": "reranking", "det_const_sort": "FairRankTune", "fa_ir": "fairsearchcore"}
_HERE, _TOP_N = Path(__file__).parent, 25


def environment() -> Path:
    """They need pandas 2, which we do not."""
    python = ROOT / ".cache/published/bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    requirements = _HERE / "published-requirements.txt"
    subprocess.run([python, "-m", "pip", "install", "-qqq", "-r", requirements], check=True)
    return python


def compare(
    runner: subprocess.Popen[str], name: str, source: Source, timed: list[Result]
) -> Iterator[list[object]]:
    sample = draws(source, 500, 200)
    policy = equal_shares(sample[0], _TOP_N)
    for method in (method for method in PACKAGES if not policy.unfit_for(method)):
        *values, seconds = zip(
            *(_one(runner, d, policy.replace(method=method)) for d in sample), strict=True
        )
        yield [
            name,
            f"{method} ({PACKAGES[method]})",
            *(f"{mean(map(float, v)):.3f}" for v in values),
        ]
        if method == "det_greedy" and len(policy.columns) == 2:
            work = f"{name}, m=500, n=25"
            timed.append(
                Result(
                    work,
                    median(ours(draw, policy) for draw in sample),
                    "DetGreedy",
                    median(seconds),
                    1.5,
                )
            )


def _one(runner: subprocess.Popen[str], draw: Candidates, policy: Policy) -> tuple[float, ...]:
    assert runner.stdin
    assert runner.stdout
    order = np.argsort(-draw.scores, kind="stable")
    # FA*IR protects the first group, so the one that is rarest at the top goes first.
    rarest_first = draw.probabilities[order[:_TOP_N]].sum(axis=0).argsort()
    probabilities, scores = draw.probabilities[order][:, rarest_first], draw.scores[order]
    guesses, groups = probabilities.argmax(axis=1), len(rarest_first)
    question = [policy.method, guesses.tolist(), scores.tolist(), groups, _TOP_N]
    print(json.dumps(question), file=runner.stdin)
    theirs, seconds = json.loads(runner.stdout.readline())
    tops = theirs, rerank(scores, probabilities, policy).order[:_TOP_N].tolist()
    floors = np.minimum(
        np.arange(1, _TOP_N + 1)[:, None] // groups, np.bincount(guesses, minlength=groups)
    )
    return (
        *(metrics.risk_difference(np.asarray(draw.labels)[order[top]]) for top in tops),
        tops[0] == tops[1],
        *(bool((np.eye(groups)[guesses[top]].cumsum(axis=0) < floors).any()) for top in tops),
        seconds,
    )


def main() -> None:
    command, timed = [environment(), _HERE / "published_runner.py"], list[Result]()
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1) as runner:
        rows = [row for e in paper_sources(DATA).items() for row in compare(runner, *e, timed)]
    print_table(
        ["data", "method", "their RD", "our RD", "same list", "they miss a floor", "we do"], rows
    )
    print()
    report(timed)


if __name__ == "__main__":
    main()
