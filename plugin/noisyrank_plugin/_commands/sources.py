"""The flags that say where probabilities come from, for `backfill`, `store upsert` and `sync`."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.columns import ColumnFlags
from noisyrank_plugin._commands.options import each

if TYPE_CHECKING:
    from noisyrank_connectors._backfill import IndexFields
    from noisyrank_connectors._evidence import Columns, Evidence
    from noisyrank_connectors._tables import Table

Opener = Callable[[], AbstractContextManager["Table"]]


@dataclass(frozen=True)
class EvidenceFlags(ColumnFlags):
    opensearch: opt.OpenSearchUrl = None
    config: opt.OptionalConfig = None
    index_column: Annotated[str | None, each("NAME", "For keys that include the index.")] = None
    labels: Annotated[list[str] | None, each("ATTRIBUTE=COLUMN", "Noisy hard labels.")] = None
    confusion: Annotated[list[str] | None, each("ATTRIBUTE=FILE", "Their error rates.")] = None
    flip_rate: Annotated[
        list[str] | None, each("ATTRIBUTE=RATE[,RATE]", "Or randomised response's rates.")
    ] = None
    sizes: Annotated[
        list[str] | None, each("ATTRIBUTE=A,B", "The groups' true shares. By default, estimated.")
    ] = None

    @property
    def name_fields(self) -> bool:
        """Whether they say which fields of an index hold evidence of groups."""
        given = self.column, self.groups, self.packed, self.calibrator, self.lookup, self.labels
        return any((*given, self.confidence))


@dataclass(frozen=True)
class SourceFlags(EvidenceFlags):
    file: opt.OptionalFile = None
    from_index: Annotated[str | None, each("INDEX", "Read an index's fields, not a file.")] = None

    def index_fields(self, expected: list[str]) -> "IndexFields":
        from noisyrank_connectors._backfill import IndexFields
        from noisyrank_connectors._base import canonical

        groups = opt.lists(self.groups, "--groups")
        optional = [f"{name}:{group}" for name in groups for group in groups[name]]
        if len(expected) == 1 and not optional:
            raise InputError("say which fields to read, with --groups or --column")
        renamed = set(map(canonical, opt.pairs(self.column, "--column")))
        optional = [name for name in optional if canonical(name) not in renamed]
        return IndexFields(tuple(expected), tuple(optional), self.read_options())

    @contextlib.contextmanager
    def source(self) -> Iterator[tuple[Opener, "Columns"]]:
        """A way to read the rows, as often as need be, and what their columns mean."""
        columns = replace(self.columns(self.labels), index=self.index_column)
        labelled, sure = (
            opt.pairs(self.labels, "--labels"),
            opt.pairs(self.confidence, "--confidence"),
        )
        labelled = {name: column for name, column in labelled.items() if name not in sure}
        for flag in ("confusion", "flip_rate", "sizes"):
            spelled = f"--{flag.replace('_', '-')}"
            for name in opt.pairs(getattr(self, flag), spelled).keys() - labelled.keys():
                raise InputError(f"{spelled} {name}=… needs --labels {name}=COLUMN")
        with self._opener([*columns.expected, *labelled.values()]) as opener:
            noisy = [self._noisy(name, column, opener) for name, column in labelled.items()]
            yield opener, replace(columns, evidence=[*columns.evidence, *noisy])
        self.write_unmatched(columns)

    @contextlib.contextmanager
    def _opener(self, expected: list[str]) -> Iterator[Opener]:
        from noisyrank_connectors._tables import open_table, spooled

        if (self.file is None) == (self.from_index is None):
            raise InputError("give either a FILE, or --from-index INDEX")
        if self.file is not None:
            with spooled(self.file) as (path, name):
                yield lambda: open_table(path, expected, self.read_options(), name=name)
            return
        from noisyrank_connectors._backfill import index_table
        from noisyrank_connectors._opensearch import connected

        fields = self.index_fields(expected)
        with connected(opt.settings(self.config, opensearch=self.opensearch).opensearch) as client:
            yield lambda: index_table(client, self.from_index or "", fields)

    def _noisy(self, attribute: str, column: str, opener: Opener) -> "Evidence":
        import numpy as np

        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._evidence import Confusion, NoisyLabels

        path = opt.pairs(self.confusion, "--confusion").get(attribute)
        rates = opt.numbers(self.flip_rate, "--flip-rate").get(attribute, [])
        if bool(path) == bool(rates):
            raise InputError(
                f"--labels {attribute}=… needs --confidence, --confusion or --flip-rate"
            )
        groups = opt.lists(self.groups, "--groups").get(attribute, [])
        confusion = Confusion.read(path) if path else Confusion.of_flips(groups, rates)
        sizes = np.array(opt.numbers(self.sizes, "--sizes").get(attribute, []))
        if not sizes.size:
            with opener() as table:
                sizes = confusion.sizes(table, column)
        return NoisyLabels(canonical(attribute), column, confusion, sizes)
