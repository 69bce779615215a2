"""A collection's configured sources, for loads from Python and from Spark."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Self

from noisyrank import InputError
from noisyrank_connectors._config import load_config
from noisyrank_connectors._evidence import Columns, RowReader, fitted, table_of


class Sources:
    """The `sources` and the `opt_out` of one collection in a configuration file.

    Their tables and calibrators are read at once. It pickles with them, so the machines that it is
    handed to need no files.
    """

    def __init__(self, config: str | Path, collection: str) -> None:
        self._path = Path(config).absolute()
        settings = load_config(config).collection(collection)
        if not (settings and settings.sources):
            raise InputError(f"{config} has no [collections.{collection}.sources.ATTRIBUTE]")
        self._columns = Columns.configured(settings)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """Each attribute's groups."""
        return dict(reader_of(self).schema.groups)

    def fit(self, records: Iterable[Mapping[str, Any]]) -> Self:
        """Return a copy whose `population` settings are fitted to the records, or to a sample."""
        result = copy.copy(self)
        result._columns = fitted(
            self._columns, lambda: nullcontext(table_of(records, self._columns))
        )
        return result


def columns_of(sources: Sources) -> Columns:
    return sources._columns


def config_of(sources: Sources | None) -> Path | None:
    """Their configuration, if this machine has it."""
    return sources._path if sources and sources._path.exists() else None


def reader_of(sources: Sources) -> RowReader:
    columns = columns_of(sources)
    return columns.reader(table_of([], columns))
