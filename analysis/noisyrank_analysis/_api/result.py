"""What an analysis returns: its figures, as a dictionary or as frames, and its report."""

import html
import importlib.util
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from noisyrank import InputError, NoisyRankError, Policy
from noisyrank_analysis._reports import Report, as_html, check_can_draw

Rows = list[dict[str, Any]]
Tables = Callable[[dict[str, Any]], dict[str, Rows]]


class Result:
    """The result of `diagnose`, `evaluate`, `audit` or `experiment_report`.

    A notebook shows it as the command's HTML report, and `print` gives its conclusion. Like that
    report it holds group totals, so share it as you would the probabilities.
    """

    def __init__(self, made: "Made") -> None:
        self._made = made
        self._tables = made.tables(self.to_dict())

    @property
    def summary(self) -> str:
        """The report's conclusion, in a few sentences."""
        report = self._made.report
        return " ".join([report.lead, *report.details])

    @property
    def warnings(self) -> list[str]:
        """What a reader should know before trusting it."""
        return list(self._made.report.warnings)

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out in reading the tables."""
        return list(self._made.notes)

    @property
    def policy(self) -> Policy | None:
        """From `evaluate` with a goal, the recommended policy. None means the original order."""
        return self._made.policy

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return list(self._tables)

    def table(self, name: str) -> Any:
        """One of its tables, as the kind of frame that was given, or else in pandas or Polars."""
        if name not in self._tables:
            raise InputError(f"there is no table {name!r}, but there are {', '.join(self._tables)}")
        for library in filter(importlib.util.find_spec, self._made.libraries):
            rows = self._tables[name]
            columns = dict.fromkeys(column for row in rows for column in row)
            cells = {column: [row.get(column) for row in rows] for column in columns}
            options = {"strict": False} if library == "polars" else {}
            return importlib.import_module(library).DataFrame(cells, **options)
        raise NoisyRankError("a table needs pandas or Polars. `to_dict` has the same figures")

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        encoded = msgspec.json.encode(self._made.figures, enc_hook=np.generic.item)
        return dict(msgspec.json.decode(encoded))

    def to_html(self) -> str:
        """What the command writes with `--html`, and the notes. It needs the extra `[reports]`."""
        check_can_draw("An HTML report")
        return as_html(replace(self._made.report, warnings=[*self.warnings, *self.notes]))

    def __repr__(self) -> str:
        warnings = [f"warning: {each}" for each in self.warnings]
        return "\n\n".join([self.summary, *warnings, *(f"note: {each}" for each in self.notes)])

    def _repr_html_(self) -> str | None:
        """A frame keeps the page's styles out of the notebook."""
        try:
            page = html.escape(self.to_html())
        except NoisyRankError:
            return None
        style = "width: 100%; height: 48rem; border: 0"
        return f'<iframe sandbox title="Report" style="{style}" srcdoc="{page}"></iframe>'


@dataclass(frozen=True)
class Made:
    report: Report
    figures: object = field(repr=False)
    tables: Tables
    given: object = field(default=None, repr=False)
    """The input, whose kind of frame the tables take."""
    policy: Policy | None = None
    notes: Sequence[str] = ()

    @property
    def libraries(self) -> list[str]:
        return (
            ["polars"] if type(self.given).__module__.startswith("polars") else ["pandas", "polars"]
        )


def diagnosis_tables(data: dict[str, Any]) -> dict[str, Rows]:
    findings = data["findings"].items()
    return {
        "groups": [
            {"group": group, "stage": stage, **share}
            for group, stages in data["groups"].items()
            for stage, share in stages.items()
        ],
        "findings": [{"group": group, **_flat(each)} for group, each in findings],
        "queries": [
            {"group": group, "query": query, "share": share, "gap": gap}
            for group, each in findings
            for query, share, gap in each["queries"]
        ],
    }


def evaluation_tables(data: dict[str, Any]) -> dict[str, Rows]:
    basis, chosen = data["basis"], data["chosen"]
    before = data["held_out"] if chosen["queries"] < data["queries"] else data["rows"][0]
    names = (
        "method",
        "setting",
        "queries",
        "ndcg",
        "judged_ndcg",
        "exposure_gap",
        "first_gap",
        "relaxed",
    )
    return {
        "methods": [
            _flat(
                {name: row[name] for name in names}
                | {"closeness": row["fairness"][basis]["closeness"]}
            )
            for row in data["rows"]
        ],
        "groups": list(
            _groups({"before": before["scorecard"], "after": chosen["scorecard"]}, data["targets"])
        ),
        "queries": [
            {
                "query": each["query"],
                "count": each["count"],
                "group": group,
                "before": old,
                "after": new,
            }
            for each in data["by_query"]
            for group, (old, new) in each["exposure"].items()
        ],
    }


def audit_tables(data: dict[str, Any]) -> dict[str, Rows]:
    def parts(title: str, named: Mapping[str, Any]) -> Rows:
        return [
            {title: name, "first_pages": part["first_pages"], **row}
            for name, part in named.items()
            for row in _groups(
                {side: part[side] for side in ("before", "after")}, part.get("targets", {})
            )
        ]

    return {
        "groups": list(
            _groups({side: data[side] for side in ("before", "after")}, data["targets"])
        ),
        "policies": parts(
            "policy", {f"{p['policy']} {p['policy_id']}": p for p in data["policies"]}
        ),
        "days": parts("day", data["by_day"]),
        "queries": parts("query", data["by_query"]),
        "outcomes": [{"outcome": name, "searches": n} for name, n in data["outcomes"].items()],
    }


def experiment_tables(data: dict[str, Any]) -> dict[str, Rows]:
    arms = data["arms"].items()
    cards = {name: arm["scorecard"]["groups"] for name, arm in arms if arm["scorecard"]}
    return {
        "arms": [
            {"arm": name} | {key: arm[key] for key in ("units", "searches", "verdict")}
            for name, arm in arms
        ],
        "metrics": [
            {"arm": name, "metric": metric, **_flat(figures), **_interval(figures["change"])}
            for name, arm in arms
            for metric, figures in arm["metrics"].items()
        ],
        "groups": list(_groups(cards, data["targets"], "arm")),
    }


def _interval(change: dict[str, Any] | None) -> dict[str, float]:
    return (
        dict(zip(("change_low", "change_high"), change["sequential"], strict=True))
        if change
        else {}
    )


def _groups(
    cards: Mapping[str, Any], targets: Mapping[str, float], title: str = "order"
) -> Iterator[dict[str, Any]]:
    for side, card in cards.items():
        for group, shares in card.items():
            target = {"target": targets[group]} if group in targets else {}
            yield {"group": group, title: side, **target, **_flat(shares)}


def _flat(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """`{"a": {"mean": 1, "low": 0}}` gives the columns `a` and `a_low`. Lists are left out."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        name = prefix.rstrip("_") if prefix and key in ("mean", "value") else prefix + key
        if isinstance(value, dict):
            flat |= _flat(value, f"{name}_")
        elif value is not None and not isinstance(value, list):
            flat[name] = value
    return flat
