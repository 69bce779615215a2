"""The tables that the Python functions are given."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from noisyrank import Policy
from noisyrank_analysis._diagnosis import Drawn, population_in
from noisyrank_analysis._evaluation import Query, from_table
from noisyrank_analysis._samples import Judgments, RuleColumns, TrueLabels, read_hits
from noisyrank_connectors._evidence import Columns
from noisyrank_connectors._tables import Frame, ReadOptions, open_table

Data = str | Path | Frame


@dataclass
class Reader:
    """Reads a function's tables, and keeps what the readers noted, as a command prints it."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)

    def queries(
        self,
        hits: Data,
        policy: Policy | None,
        labels: Data | None,
        person: str | None,
        **settings: Any,
    ) -> tuple[Sequence[Query], Policy, TrueLabels | None]:
        rules = RuleColumns(list(policy.max_per) if policy else (), person)
        with open_table(hits, ["id"], self.options) as table:
            lists = read_hits(
                table, Columns(), "score", "query", labelled=labels is None, rules=rules
            )
        self.notes += table.remarks()
        policy = policy or Policy(targets=lists[0].found.schema.groups, **settings)
        truth = self.labels(labels, policy)
        return [from_table(each, policy, truth) for each in lists], policy, truth

    def labels(self, labels: Data | None, policy: Policy) -> TrueLabels | None:
        if labels is None:
            return None
        truth = TrueLabels.read(labels, policy, self.options)
        self.notes += truth.notes
        return truth

    def population(
        self, population: Data | None, policy: Policy, truth: TrueLabels | None
    ) -> Drawn | None:
        if population is None:
            return None
        with open_table(population, ["id"], self.options) as table:
            everybody = population_in(table, Columns(), policy, truth)
        self.notes += table.remarks()
        return everybody

    def judgments(self, qrels: Data | None) -> Judgments | None:
        if qrels is None:
            return None
        judgments = Judgments.read(qrels, self.options)
        self.notes += judgments.notes
        return judgments
