"""The flags that say what a table's columns mean, for every command that reads probabilities."""

import contextlib
import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.options import each

if TYPE_CHECKING:
    from noisyrank_connectors._config import CollectionSettings, SourceSettings
    from noisyrank_connectors._evidence import Columns, Unmatched
    from noisyrank_connectors._tables import ReadOptions, Table

Described = dict[str, dict[str, Any]]
"""For each attribute, the keys that its source would have in the configuration."""
_ANSWERS = {"declared", "refusals", "label_map", "skip_other_labels"}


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
    packed_labels: Annotated[
        list[str] | None, each("ATTRIBUTE=COLUMN", "The column that names that list's entries.")
    ] = None
    calibrator: Annotated[list[Path] | None, each("FILE", "Calibrate raw scores.")] = None
    lookup: Annotated[list[str] | None, each("COLUMN=FILE", "Join a table of shares.")] = None
    lookup_key: Annotated[str | None, each("NAME", "That table's own name for the column.")] = None
    unmatched: Annotated[Path | None, each("FILE", "Write the keys that it lacks here.")] = None

    def read_options(self) -> "ReadOptions":
        return replace(super().read_options(), percent=self.percent)

    def columns(
        self, labels: Sequence[str] | None = None, configured: "CollectionSettings | None" = None
    ) -> "Columns":
        """`labels` says which column holds an attribute's guessed label.

        Flags replace a configured source's evidence, but never what people declare or refuse.
        """
        from noisyrank_connectors._base import canonical, check_writable
        from noisyrank_connectors._evidence import Columns, build_source

        if self.unmatched:
            check_writable(self.unmatched, overwrite=False)
        unmatched: Unmatched | None = set() if self.unmatched else None
        renamed, groups = opt.pairs(self.column, "--column"), opt.lists(self.groups, "--groups")
        with contextlib.ExitStack() as stack:
            described = self._described(_by_attribute(opt.pairs(labels, "--labels")), stack)
            settings = _merged(described, configured, renamed, _by_attribute(groups))
            options = self.read_options()
            sources = [build_source(n, each, options, unmatched) for n, each in settings.items()]
        plain = {k: v for k, v in renamed.items() if canonical(k).partition(":")[0] not in settings}
        opt_out = configured.opt_out if configured else None
        return Columns(self.id_column, None, plain, groups, sources, opt_out, unmatched)

    @contextlib.contextmanager
    def opened(self, file: str, columns: "Columns") -> Iterator[tuple["Table", "Columns"]]:
        """The table, and the columns with their populations fitted to it."""
        from noisyrank_connectors._evidence import fitted
        from noisyrank_connectors._tables import open_table, spooled

        expected, options = columns.expected, self.read_options()
        with spooled(file) as (path, name):
            if columns.needs_fitting:
                with open_table(path, expected, options, name=name) as table:
                    columns = fitted(columns, table)
            with open_table(path, expected, options, name=name) as table:
                yield table, columns

    def write_unmatched(self, columns: "Columns") -> None:
        """There is a column for each field that is looked up."""
        from noisyrank_connectors._base import whole_file
        from noisyrank_connectors._tables import guarded

        if not self.unmatched:
            return
        keys = sorted(columns.unmatched or ())
        fields = list(dict.fromkeys([*opt.pairs(self.lookup, "--lookup"), *(f for f, _ in keys)]))
        rows = ([guarded(key) if name == field else "" for name in fields] for field, key in keys)
        with whole_file(self.unmatched, overwrite=False, private=True) as file:
            csv.writer(file).writerows([list(map(guarded, fields)) or ["key"], *rows])

    def _described(self, labels: Mapping[str, str], stack: contextlib.ExitStack) -> Described:
        from noisyrank_connectors._evidence import Calibrated

        described: Described = {}
        for field, path in opt.pairs(self.lookup, "--lookup").items():
            for name, groups, lookup in self._lookups(field, path, stack):
                source = described.setdefault(name, {"groups": groups, "lookups": []})
                source["lookups"].append(lookup)
        packed = _by_attribute(opt.pairs(self.packed, "--packed"))
        for name, column in packed.items():
            described.setdefault(name, {})["packed"] = column
        for name, column in _by_attribute(opt.pairs(self.packed_labels, "--packed-labels")).items():
            if name not in packed:
                raise InputError(f"--packed-labels {name}=… needs --packed {name}=COLUMN")
            described[name]["packed_labels"] = column
        for name, column in _by_attribute(opt.pairs(self.confidence, "--confidence")).items():
            described.setdefault(name, {}).update(label=labels.get(name, name), confidence=column)
        for calibrator in self.calibrator or ():
            source = described.setdefault(Calibrated.read(calibrator).attribute, {})
            if source.setdefault("calibrator", str(calibrator)) != str(calibrator):
                raise InputError(f"{calibrator} and {source['calibrator']} calibrate one attribute")
        return described

    def _lookups(
        self, field: str, path: str, stack: contextlib.ExitStack
    ) -> list[tuple[str, list[str], dict[str, Any]]]:
        """Each attribute that the table has columns for, with its groups and its settings."""
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._tables import open_table, spooled

        copy, name = stack.enter_context(spooled(path))
        options = replace(self.read_options(), sheet=None)
        with open_table(copy, [self.lookup_key or field], options, name=name) as table:
            own = {k: v for k, v in opt.pairs(self.column, "--column").items() if v in table}
            named = {column: column for column in table.header if not column.startswith("unnamed:")}
        found: dict[str, dict[str, str]] = {}
        for title, column in (named | own).items():
            attribute, _, group = canonical(title).partition(":")
            if attribute and group:
                found.setdefault(attribute, {})[group] = column
        if not found:
            raise InputError(
                f"{name} has no columns of probabilities. Name them like race:white, "
                "or map them with --column race:white=NAME"
            )
        common = {"field": field, "table": str(copy), "key": self.lookup_key}
        return [(a, list(columns), common | {"columns": columns}) for a, columns in found.items()]


def _by_attribute(given: Mapping[str, Any]) -> dict[str, Any]:
    from noisyrank_connectors._base import canonical

    return {canonical(name): value for name, value in given.items()}


def _merged(
    described: Described,
    configured: "CollectionSettings | None",
    renamed: Mapping[str, str],
    groups: Mapping[str, list[str]],
) -> dict[str, "SourceSettings"]:
    from noisyrank_connectors._base import canonical

    sources: dict[str, SourceSettings] = _by_attribute(configured.sources if configured else {})
    for title, column in renamed.items():
        name, _, group = canonical(title).partition(":")
        if (name in sources or name in described) and "lookups" not in described.get(name, {}):
            described.setdefault(name, {}).setdefault("columns", {})[group] = column
    for name, keys in described.items():
        if name in sources:
            keys |= sources[name].model_dump(include=_ANSWERS, exclude_defaults=True)
            keys["groups"] = sources[name].groups or keys.get("groups", ())
        if name in groups:
            keys["groups"] = groups[name]
        sources[name] = _checked(name, keys)
    return sources


def _checked(name: str, keys: dict[str, Any]) -> "SourceSettings":
    from noisyrank import PolicyError
    from noisyrank_connectors._config import SourceSettings

    names_its_own = keys.keys() & {"calibrator", "confusion", "packed"}
    if len(set(keys.get("groups", ()))) < 2 and ("groups" in keys or not names_its_own):
        raise InputError(f"{name} needs two or more groups: name them with --groups {name}=A,B")
    try:
        return SourceSettings(**keys)
    except PolicyError as error:
        raise InputError(f"the flags for {name}: {error}") from None
