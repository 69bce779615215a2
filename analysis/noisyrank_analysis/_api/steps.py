"""What a command and its Python function both do, once their input has been read."""

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from noisyrank import InputError, Policy
from noisyrank_analysis._audit import Audit, LogSample, audit_log, audit_report
from noisyrank_analysis._diagnosis import Diagnosis, Searches, diagnose_searches, diagnosis_report
from noisyrank_analysis._evaluation import (
    Evaluation,
    Query,
    QuerySet,
    Sweep,
    evaluation_report,
    run_lines,
    with_judgments,
)
from noisyrank_analysis._reports import Report
from noisyrank_analysis._samples import Judgments, Progress, TrueLabels, silently
from noisyrank_analysis._traffic import LogReader, parse_moment
from noisyrank_connectors._base import whole_file
from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch import connected
from noisyrank_connectors._store import RedisStore


def diagnosed(searches: Searches, judgments: Judgments | None) -> tuple[Report, Diagnosis]:
    if judgments:
        searches = replace(searches, queries=with_judgments(searches.queries, judgments))
    result = diagnose_searches(searches)
    return diagnosis_report(result), result


def evaluated(
    queries: Sequence[Query],
    policy: Policy,
    judgments: Judgments | None,
    *,
    goal: float | None,
    only: Collection[str],
    tune: bool,
    runs: Path | None,
    name: str,
    progress: Progress = silently,
) -> tuple[Report, Evaluation]:
    """`name` is what the user's configuration calls the policy."""
    query_set = QuerySet(
        with_judgments(queries, judgments) if judgments and queries else queries, policy
    )
    sweep = Sweep(query_set, policy, only, goal, tune, progress)
    result = sweep.run()
    if runs:
        orders = {"chosen": sweep.orders[result.chosen.name], **sweep.orders}
        for title, tops in orders.items():
            tag = "-".join(re.findall(r"[\w.]+", title))
            with whole_file(runs / f"{tag}.run", overwrite=True) as file:
                file.writelines(run_lines(queries, tops, tag))
    return evaluation_report(result, query_set.document_set, policy, name), result


def check_runs(folder: Path, *, overwrite: bool) -> None:
    """Fail before the work, not after it."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be created: {error.strerror}") from None
    if any(folder.glob("*.run")) and not overwrite:
        raise InputError(f"{folder} has runs already: choose another folder, or add --overwrite")


@contextlib.contextmanager
def log_between(config: Config, since: str, until: str | None) -> Iterator[LogReader]:
    start, end = parse_moment(since), parse_moment(until) if until else datetime.now(UTC)
    if start > end:
        raise InputError(f"--since {since} is later than the end of the period")
    with connected(config.opensearch, timeout=300) as client:
        yield LogReader(client, config.log, start, end)


def audited(
    config: Config, sample: LogSample, labels: TrueLabels | None, progress: Progress = silently
) -> tuple[Report, Audit]:
    with contextlib.closing(RedisStore(config.redis.url.get_secret_value(), timeout=30)) as store:
        result, cards = audit_log(sample, store, labels, progress)
    return audit_report(result, cards), result
