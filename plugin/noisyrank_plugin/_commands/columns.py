"""The flags that say what a table's columns mean, for every command that reads probabilities."""

import contextlib
import csv
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from noisyrank import InputError, PolicyError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.options import each

if TYPE_CHECKING:
    from noisyrank_connectors._config import CollectionSettings, SourceSettings
    from noisyrank_connectors._evidence import Columns, Unmatched
    from noisyrank_connectors._tables import ReadOptions, Table

Keys = dict[str, Mapping[str, Any]]
"""For each key of a source, what the flags give it for each attribute."""
Many = list[str] | None
column_flag = functools.partial(each, section="Column flags, which spell a source")
_ANSWERS = {"groups", "declared", "refusals", "label_map", "skip_other_labels"}


@dataclass(frozen=True)
class ColumnFlags(opt.LabelFlags):
    id_column: opt.IdColumn = "id"
    column: Annotated[Many, column_flag("ATTRIBUTE:GROUP=NAME", "A group's column.")] = None
    groups: Annotated[Many, column_flag("ATTRIBUTE=A,B", opt.GROUPS)] = None
    percent: Annotated[bool, column_flag(None, "Shares are out of 100.", "--percent")] = False
    confidence: Annotated[Many, column_flag("ATTRIBUTE=COLUMN", "How sure its label is.")] = None
    packed: Annotated[Many, column_flag("ATTRIBUTE=COLUMN", "All groups in one cell.")] = None
    packed_labels: Annotated[Many, column_flag("ATTRIBUTE=COLUMN", "That cell's labels.")] = None
    calibrator: Annotated[Many, column_flag("FILE", "Calibrate raw scores.")] = None
    lookup: Annotated[Many, column_flag("COLUMN=FILE", "Join a table of shares or counts.")] = None
    lookup_key: Annotated[str | None, column_flag("NAME", "That table's column of keys.")] = None
    unmatched: Annotated[Path | None, column_flag("FILE", "Write the keys that it lacks.")] = None

    def read_options(self) -> "ReadOptions":
        return replace(super().read_options(), percent=self.percent)

    def columns(
        self, labels: Sequence[str] | None = None, configured: "CollectionSettings | None" = None
    ) -> "Columns":
        """`labels` says which column holds an attribute's guessed label."""
        from noisyrank_connectors._base import canonical, check_writable
        from noisyrank_connectors._evidence import Columns, build_source

        if self.unmatched:
            check_writable(self.unmatched, overwrite=False)
        unmatched: Unmatched | None = set() if self.unmatched else None
        with contextlib.ExitStack() as stack:
            settings = self._sources(self._keys(labels, stack), configured)
            options = self.read_options()
            sources = [build_source(n, each, options, unmatched) for n, each in settings.items()]
        renamed, groups = opt.pairs(self.column, "--column"), opt.lists(self.groups, "--groups")
        plain = {k: v for k, v in renamed.items() if canonical(k).partition(":")[0] not in settings}
        opt_out = configured.opt_out if configured else None
        person = configured.person_field if configured else None
        return Columns(self.id_column, None, plain, groups, sources, opt_out, unmatched, person)

    @contextlib.contextmanager
    def opened(self, file: str, columns: "Columns") -> Iterator[tuple["Table", "Columns"]]:
        """The table, and the columns with their populations fitted to it."""
        from noisyrank_connectors._evidence import fitted
        from noisyrank_connectors._tables import open_table, spooled

        with spooled(file) as (path, name):
            rows = functools.partial(
                open_table, path, columns.expected, self.read_options(), name=name
            )
            columns = fitted(columns, rows)
            with rows() as table:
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

    def _keys(self, labels: Sequence[str] | None, stack: contextlib.ExitStack) -> Keys:
        from noisyrank_connectors._evidence import Calibrated

        sure = opt.pairs(self.confidence, "--confidence")
        calibrators = {
            Calibrated.read(Path(path)).attribute: path for path in self.calibrator or ()
        }
        if len(calibrators) < len(set(self.calibrator or ())):
            raise InputError("--calibrator names two files for one attribute")
        return {
            "lookups": self._lookups(stack),
            "packed": opt.pairs(self.packed, "--packed"),
            "packed_labels": opt.pairs(self.packed_labels, "--packed-labels"),
            "label": dict(zip(sure, sure, strict=True)) | opt.pairs(labels, "--labels"),
            "confidence": sure,
            "calibrator": calibrators,
        }

    def _lookups(self, stack: contextlib.ExitStack) -> dict[str, list[dict[str, Any]]]:
        """A table is for the attributes that it has columns of, or else for the named ones."""
        from noisyrank_connectors._evidence import group_columns
        from noisyrank_connectors._tables import open_table, spooled

        lookups: dict[str, list[dict[str, Any]]] = {}
        renamed = opt.pairs(self.column, "--column")
        for field, path in opt.pairs(self.lookup, "--lookup").items():
            copy, name = stack.enter_context(spooled(path))
            options = replace(self.read_options(), sheet=None)
            with open_table(copy, [self.lookup_key or field], options, name=name) as table:
                own = {title: column for title, column in renamed.items() if column in table}
            named: dict[str, dict[str, str]] = {a: {} for a in opt.lists(self.groups, "--groups")}
            found = group_columns(table.header, own) or named | group_columns((), renamed)
            if not found:
                raise InputError(f"{name} has no columns like race:white: map them with --column")
            common = {
                "field": field,
                "table": str(copy),
                "key": self.lookup_key,
                "encoding": self.encoding,
            }
            for attribute, columns in found.items():
                lookups.setdefault(attribute, []).append(common | {"columns": columns})
        return lookups

    def _sources(
        self, keys: Keys, configured: "CollectionSettings | None"
    ) -> dict[str, "SourceSettings"]:
        """Flags replace a configured source's evidence, but never what people declare or refuse."""
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._config import SourceSettings
        from noisyrank_connectors._evidence import group_columns

        sources = {canonical(n): s for n, s in (configured.sources if configured else {}).items()}
        spelt: dict[str, dict[str, Any]] = {}
        for key, values in keys.items():
            for name, value in values.items():
                spelt.setdefault(canonical(name), {})[key] = value
        for name, columns in group_columns((), opt.pairs(self.column, "--column")).items():
            if name in sources | spelt and "lookups" not in spelt.get(name, {}):
                spelt.setdefault(name, {})["columns"] = columns
        named = {canonical(n): groups for n, groups in opt.lists(self.groups, "--groups").items()}
        for name, own in spelt.items():
            kept = (
                sources[name].model_dump(include=_ANSWERS, exclude_defaults=True)
                if name in sources
                else {}
            )
            in_table = list(own["lookups"][0]["columns"]) if "lookups" in own else ()
            kept["groups"] = named.get(name) or kept.get("groups", in_table)
            try:
                sources[name] = SourceSettings(**own | kept)
            except PolicyError as error:
                raise InputError(f"the flags for {name}: {error}") from None
        return sources
