"""The flags that say where probabilities come from, for `backfill`, `store upsert` and `sync`."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.columns import ColumnFlags, Described
from noisyrank_plugin._commands.options import each
from noisyrank_plugin._commands.terminal import print_notes

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

    from noisyrank_connectors._backfill import IndexSource
    from noisyrank_connectors._config import CollectionSettings
    from noisyrank_connectors._evidence import Columns
    from noisyrank_connectors._tables import Table

NO_FIELDS = (
    "say which fields hold the probabilities: give the collection `sources` in the configuration, "
    "or use --groups or --column"
)


@dataclass(frozen=True)
class Input:
    open: Callable[[], AbstractContextManager["Table"]]
    """Gives the rows, as often as need be."""
    columns: "Columns"
    index: "IndexSource | None" = None
    has_answers: bool = True
    """False if it lacks the fields in which the collection's people answer or refuse."""
    is_export: bool = False

    def fitted(self) -> "Input":
        from noisyrank_connectors._evidence import fitted

        if not self.columns.needs_fitting:
            return self
        with self.open() as table:
            return replace(self, columns=fitted(self.columns, table))


@dataclass(frozen=True)
class EvidenceFlags(ColumnFlags):
    index_column: Annotated[str | None, each("NAME", "For keys that include the index.")] = None
    labels: Annotated[list[str] | None, each("ATTRIBUTE=COLUMN", "Noisy hard labels.")] = None
    confusion: Annotated[list[str] | None, each("ATTRIBUTE=FILE", "Their error rates.")] = None
    flip_rate: Annotated[
        list[str] | None, each("ATTRIBUTE=RATE[,RATE]", "Or randomised response's rates.")
    ] = None
    sizes: Annotated[
        list[str] | None, each("ATTRIBUTE=A,B", "The groups' true shares. By default, estimated.")
    ] = None

    def index_source(
        self, client: "OpenSearch", index: str, configured: "CollectionSettings | None"
    ) -> "IndexSource":
        from noisyrank_connectors._backfill import IndexSource
        from noisyrank_connectors._opensearch import IndexReader

        is_keyed = configured and configured.key_includes_index
        index_column = self.index_column or ("_index" if is_keyed else None)
        columns = replace(self.columns(self.labels, configured), index=index_column)
        return IndexSource(IndexReader(client, index), columns, self.read_options())

    def _described(self, labels: Mapping[str, str], stack: contextlib.ExitStack) -> Described:
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._tables import spooled

        described = super()._described(labels, stack)
        noisy = {
            n: column for n, column in labels.items() if "confidence" not in described.get(n, {})
        }
        confusion = opt.pairs(self.confusion, "--confusion")
        rates = opt.numbers(self.flip_rate, "--flip-rate")
        given: dict[str, Mapping[str, object]] = {
            "confusion": {n: str(stack.enter_context(spooled(p))[0]) for n, p in confusion.items()},
            "flip_rate": rates,
            "sizes": opt.numbers(self.sizes, "--sizes"),
        }
        for key, values in given.items():
            for name, value in values.items():
                if canonical(name) not in noisy:
                    flag = key.replace("_", "-")
                    raise InputError(f"--{flag} {name}=… needs --labels {name}=COLUMN")
                described.setdefault(canonical(name), {})[key] = value
        for name, column in noisy.items():
            if len(described.get(name, {}).keys() & {"confusion", "flip_rate"}) != 1:
                raise InputError(
                    f"--labels {name}=… needs --confidence, --confusion or --flip-rate"
                )
            described[name]["label"] = column
        return described


@dataclass(frozen=True)
class SourceFlags(EvidenceFlags):
    file: opt.OptionalFile = None
    from_index: Annotated[str | None, each("INDEX", "Read an index's fields, not a file.")] = None

    @contextlib.contextmanager
    def input(self, where: opt.StoreFlags) -> Iterator[Input]:
        from noisyrank_connectors._opensearch import connected
        from noisyrank_connectors._tables import open_table, spooled

        if (self.file is None) == (self.from_index is None):
            raise InputError("give either a FILE, or --from-index INDEX")
        config = where.settings()
        configured = config.collection(where.collection)
        with contextlib.ExitStack() as stack:
            if self.file is None:
                client = stack.enter_context(connected(config.opensearch))
                index = self.index_source(client, self.from_index or "", configured)
                if not index.columns.names_evidence:
                    raise InputError(NO_FIELDS)
                found = Input(index.table, index.columns, index)
            else:
                path, name = stack.enter_context(spooled(self.file))

                def opened(expected: list[str]) -> AbstractContextManager["Table"]:
                    return open_table(path, expected, self.read_options(), name=name)

                is_finished, is_export = self._kind_of_file(configured, opened)
                columns = self.columns(self.labels, None if is_finished else configured)
                columns = replace(columns, index=self.index_column)
                found = Input(
                    lambda: opened(columns.expected), columns, None, not is_finished, is_export
                )
            yield found
        self.write_unmatched(found.columns)

    def _kind_of_file(
        self,
        configured: "CollectionSettings | None",
        opened: Callable[[list[str]], AbstractContextManager["Table"]],
    ) -> tuple[bool, bool]:
        """Whether it has finished probabilities, which need no sources, and is an export."""
        from noisyrank_connectors._evidence import REGISTER_COLUMN

        if not (configured and configured.fields):
            return False, False
        with opened([self.id_column, *configured.fields]) as table:
            has_fields = any(name in table for name in configured.fields)
            is_finished = self.column or self.packed or any(":" in name for name in table.header)
        if has_fields or not is_finished:
            return False, False
        print_notes(
            [
                f"{table.name} has none of the collection's configured fields, so it is read "
                "without them. What people have declared or refused stays in force."
            ]
        )
        return True, REGISTER_COLUMN in table
