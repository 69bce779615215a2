"""The flags that say where probabilities come from, for `backfill`, `store upsert` and `sync`."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.columns import ColumnFlags, Keys, Many, column_flag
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

        return replace(self, columns=fitted(self.columns, self.open))


@dataclass(frozen=True)
class EvidenceFlags(ColumnFlags):
    index_column: Annotated[str | None, each("NAME", "For keys that include the index.")] = None
    labels: Annotated[Many, column_flag("ATTRIBUTE=COLUMN", "Noisy hard labels.")] = None
    confusion: Annotated[Many, column_flag("ATTRIBUTE=FILE", "Their error rates.")] = None
    flip_rate: Annotated[Many, column_flag("ATTRIBUTE=RATE[,RATE]", "Or rates of flips.")] = None
    sizes: Annotated[Many, column_flag("ATTRIBUTE=A,B", "The groups' true shares.")] = None

    def index_source(
        self, client: "OpenSearch", index: str, configured: "CollectionSettings | None"
    ) -> "IndexSource":
        from noisyrank_connectors._backfill import IndexSource
        from noisyrank_connectors._opensearch import IndexReader

        is_keyed = configured and configured.key_includes_index
        index_column = self.index_column or ("_index" if is_keyed else None)
        columns = replace(self.columns(self.labels, configured), index=index_column)
        return IndexSource(IndexReader(client, index), columns, self.read_options())

    def _keys(self, labels: Sequence[str] | None, stack: contextlib.ExitStack) -> Keys:
        from noisyrank_connectors._tables import spooled

        files = opt.pairs(self.confusion, "--confusion")
        return super()._keys(labels, stack) | {
            "confusion": {n: str(stack.enter_context(spooled(p))[0]) for n, p in files.items()},
            "flip_rate": opt.numbers(self.flip_rate, "--flip-rate"),
            "sizes": opt.numbers(self.sizes, "--sizes"),
        }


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
                person = configured.person_field if configured else None
                columns = replace(columns, index=self.index_column, person_field=person)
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
        from noisyrank_connectors._store import REGISTER_COLUMN

        if not (configured and configured.fields):
            return False, False
        with opened([self.id_column, *configured.fields]) as table:
            objects = {name.partition(":")[0] for name in table.header} - set(configured.sources)
            has_fields = any(name in table or name in objects for name in configured.fields)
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
