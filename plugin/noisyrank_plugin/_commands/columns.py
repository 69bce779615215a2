"""The flags that say what a table's columns mean, for every command that reads probabilities."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.options import each

if TYPE_CHECKING:
    from noisyrank_connectors._evidence import Columns, Evidence
    from noisyrank_connectors._tables import ReadOptions


@dataclass(frozen=True)
class ColumnFlags(opt.LabelFlags):
    id_column: opt.IdColumn = "id"
    column: Annotated[
        list[str] | None, each("ATTRIBUTE:GROUP=NAME", "A group's column, by another name.")
    ] = None
    groups: opt.Groups = None
    percent: Annotated[bool, typer.Option("--percent", help="Probabilities are out of 100.")] = (
        False
    )
    confidence: Annotated[list[str] | None, each("ATTRIBUTE=COLUMN", "How sure its label is.")] = (
        None
    )
    packed: Annotated[
        list[str] | None, each("ATTRIBUTE=COLUMN", "A list or dictionary of its groups.")
    ] = None
    calibrator: Annotated[list[Path] | None, each("FILE", "Calibrate raw scores.")] = None
    lookup: Annotated[list[str] | None, each("COLUMN=FILE", "Join a table of shares.")] = None
    lookup_key: Annotated[str | None, each("NAME", "That table's own name for the column.")] = None
    unmatched: Annotated[Path | None, each("FILE", "Write the keys that it lacks here.")] = None

    def read_options(self) -> "ReadOptions":
        return replace(super().read_options(), percent=self.percent)

    def columns(self, labels: Sequence[str] | None = None) -> "Columns":
        """`labels` says which column holds the label of an attribute with a confidence."""
        from noisyrank_connectors._base import canonical, check_writable
        from noisyrank_connectors._evidence import Columns, LookedUp

        if self.unmatched:
            check_writable(self.unmatched, overwrite=False)
        renamed, groups = opt.pairs(self.column, "--column"), opt.lists(self.groups, "--groups")
        layout = Columns(self.id_column, renamed=renamed, groups=groups)
        evidence = list(self._evidence(layout, opt.pairs(labels, "--labels")))
        looked_up = {source.attribute for source in evidence if isinstance(source, LookedUp)}
        own = {k: v for k, v in renamed.items() if canonical(k).partition(":")[0] not in looked_up}
        return replace(layout, renamed=own, evidence=evidence)

    def write_unmatched(self, columns: "Columns") -> None:
        from noisyrank_connectors._base import whole_file
        from noisyrank_connectors._evidence import LookedUp
        from noisyrank_connectors._tables import guarded

        if self.unmatched:
            found = [source for source in columns.evidence if isinstance(source, LookedUp)]
            keys = sorted({key for source in found for key in source.keys.unmatched})
            with whole_file(self.unmatched, overwrite=False, private=True) as file:
                header = [guarded(found[0].columns[0]) if found else "key"]
                csv.writer(file).writerows([header, *([guarded(key)] for key in keys)])

    def _evidence(self, layout: "Columns", labels: Mapping[str, str]) -> Iterator["Evidence"]:
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._evidence import Calibrated, Confident, Packed, read_lookup

        def groups(attribute: str, flag: str) -> tuple[str, ...]:
            named = tuple(map(canonical, layout.groups.get(attribute, ())))
            if len(set(named)) < max(len(named), 2):
                raise InputError(f"{flag} {attribute}=… needs its groups: --groups {attribute}=A,B")
            return named

        calibrators = list(map(Calibrated.read, self.calibrator or ()))
        yield from calibrators
        options = replace(self.read_options(), sheet=None)
        for column, path in opt.pairs(self.lookup, "--lookup").items():
            yield from read_lookup(path, column, layout, options, self.lookup_key)
        for name, column in opt.pairs(self.packed, "--packed").items():
            declared = groups(name, "--packed") if name in layout.groups else ()
            if not any(each.columns[0] == f"{column}:{each.groups[0]}" for each in calibrators):
                yield Packed(canonical(name), declared, column)
        for name, column in opt.pairs(self.confidence, "--confidence").items():
            yield Confident(
                canonical(name), groups(name, "--confidence"), labels.get(name, name), column
            )
