"""Synthetic people whose names are drawn from two tables in the form of the US Census's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from dev.populations import Floats

COLUMNS = {"white": "pctwhite", "black": "pctblack", "hispanic": "pcthispanic", "asian": "pctapi"}
TABLES = {"last_name": "surnames-2020.parquet", "first_name": "first-names-2020.parquet"}
_CONFIG = """
policies.default.targets.race = {groups}
[collections.{collection}]
indices = ["{collection}"]
policy = "default"
[collections.{collection}.sources.race]
groups = {groups}
{more}
"""
_LOOKUP = """
[[collections.{collection}.sources.race.lookups]]
field = "{field}"
table = "{table}"
key = "name"
count = "count"
columns = {{ {columns} }}
"""


class Names:
    def __init__(self, path: Path) -> None:
        table = pq.read_table(path).to_pydict()
        self.names = np.array(table["name"])
        self.shares: Floats = np.array([table[name] for name in COLUMNS.values()], dtype=float).T
        """(names, groups), in the table's own units."""
        self.people: Floats = self.shares * np.array(table["count"], dtype=float)[:, None]

    def draw(self, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A row of the table for each person."""
        rows = np.empty(len(groups), dtype=np.intp)
        for group, people in enumerate(self.people.T):
            members = groups == group
            rows[members] = rng.choice(len(people), members.sum(), p=people / people.sum())
        return rows


def configuration(folder: Path, collection: str, more: Sequence[str] = ()) -> str:
    """`more` has further lines for the source."""
    columns = ", ".join(f'{group} = "{name}"' for group, name in COLUMNS.items())
    lookups = (
        _LOOKUP.format(collection=collection, field=field, table=folder / table, columns=columns)
        for field, table in TABLES.items()
    )
    head = _CONFIG.format(collection=collection, groups=list(COLUMNS), more="\n".join(more))
    return head + "".join(lookups)
