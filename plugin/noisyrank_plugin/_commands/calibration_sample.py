"""The flags that say what `calibrate` fits on: a table's own scores, or a configured source."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.terminal import print_notes

if TYPE_CHECKING:
    from noisyrank._arrays import Floats
    from noisyrank_connectors._config import Config, SourceSettings
    from noisyrank_connectors._evidence import Calibrated, Sample


@dataclass(frozen=True)
class ReadSample:
    name: str
    sample: "Sample"
    unlabelled: "Floats"
    """The scores of some rows that have no label."""
    source: "SourceSettings | None" = None
    stored_mean: "Floats | None" = None

    def warnings(self, calibrated: "Calibrated") -> Iterator[str]:
        from noisyrank_connectors._evidence import unlike

        if self.source is None:
            remedy = "Give each row a sampling_weight, or give the source a `population`."
        elif self.source.population == "table":
            remedy = 'Give the source a `population`: its known shares, or "estimate".'
        else:
            remedy = "Each load corrects that, by the collection's population."
        if found := self._others(calibrated):
            yield from (f"{warning} {remedy}" for warning in unlike(self.sample, *found))

    def _others(self, calibrated: "Calibrated") -> tuple["Floats", str] | None:
        """The best that is known of the collection's own shares, and whose shares those are."""
        from noisyrank_connectors._evidence import estimated_shares, shares_in_order

        if self.source and isinstance(self.source.population, Mapping):
            return shares_in_order(self.source.population, self.sample.groups), "the population"
        if (shares := estimated_shares(self.sample, calibrated, self.unlabelled)) is not None:
            return shares, "the rows that have no label"
        return None if self.stored_mean is None else (self.stored_mean, "the stored collection")


@dataclass(frozen=True)
class SampleFlags(opt.LabelFlags):
    collection: Annotated[str | None, opt.each("NAME", "Fit one of its configured sources.")] = None
    attribute: Annotated[str | None, opt.each("NAME", "Which, if it has several.")] = None
    config: opt.OptionalConfig = None
    redis: opt.Redis = None
    score: Annotated[
        list[str] | None, opt.each("ATTRIBUTE:GROUP=COLUMN", "Each group's score, or one of two.")
    ] = None
    packed: Annotated[
        str | None, opt.each("ATTRIBUTE=COLUMN", "Or all the scores, as a list or dictionary.")
    ] = None
    label_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="True groups.  [default: ATTRIBUTE]")
    ] = None
    groups: opt.Groups = None
    covariate: Annotated[
        list[str] | None,
        opt.each("COLUMN", "A number or a category that says something of groups."),
    ] = None

    def read(self, file: str) -> ReadSample:
        if sum(map(bool, (self.score, self.packed, self.collection))) != 1:
            raise InputError("give either --score or --packed, or else --collection")
        return self._of_source(file, self.collection) if self.collection else self._of_scores(file)

    def _of_scores(self, file: str) -> ReadSample:
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._evidence import Packed, read_sample
        from noisyrank_connectors._tables import open_table

        cells = opt.pairs([self.packed] if self.packed else [], "--packed")
        attribute, columns = _scores(self.score) if self.score else (next(iter(cells)), {})
        label = self.label_column or attribute
        groups = opt.lists(self.groups, "--groups").get(attribute, [])
        with open_table(
            file, [label, *columns.values(), *cells.values()], self.read_options()
        ) as table:
            cell = None
            if cells:
                cell = Packed(attribute, tuple(map(canonical, groups)), cells[attribute]).settled(
                    table
                )
                columns = cell.parts
            found = read_sample(
                table, attribute, columns, label, groups, self.covariate or (), cell
            )
        print_notes(table.remarks())
        return ReadSample(table.name, *found)

    def _of_source(self, file: str, collection: str) -> ReadSample:
        from noisyrank_connectors._evidence import build_source, read_source_sample
        from noisyrank_connectors._tables import open_table

        config = opt.settings(self.config, redis=self.redis)
        attribute, settings, opt_out = self._configured(config, collection)
        # The calibrator may be the very file that we are about to write.
        bare = settings.model_copy(update={"calibrator": None, "population": None})
        source = build_source(attribute, bare, self.read_options())
        source = replace(source, declared=self.label_column or source.declared)
        with open_table(file, source.columns, self.read_options()) as table:
            sample, unlabelled = read_source_sample(table, source, opt_out, self.covariate or ())
        print_notes(table.remarks())
        mean = _stored_mean(config, collection, sample)
        return ReadSample(table.name, sample, unlabelled, settings, mean)

    def _configured(
        self, config: "Config", collection: str
    ) -> tuple[str, "SourceSettings", str | None]:
        from noisyrank_connectors._base import canonical

        own = config.collection(collection)
        if not (own and own.sources):
            raise InputError(
                f"the configuration has no [collections.{collection}.sources.ATTRIBUTE]: "
                "name its file with --config"
            )
        sources = {canonical(name): source for name, source in own.sources.items()}
        attribute = canonical(self.attribute or (next(iter(sources)) if len(sources) == 1 else ""))
        if attribute not in sources:
            raise InputError(f"choose a source with --attribute: {', '.join(sources)}")
        return attribute, sources[attribute], own.opt_out


def _stored_mean(config: "Config", collection: str, sample: "Sample") -> "Floats | None":
    """None if Redis is down, or lacks these groups. Calibrating does not need it."""
    from noisyrank_connectors import RedisStore, StoreError

    columns = [f"{sample.attribute}:{group}" for group in sample.groups]
    store = RedisStore(config.redis.url.get_secret_value(), timeout=2)
    with contextlib.closing(store), contextlib.suppress(StoreError):
        found = store.lookup(collection, [])
        if found and set(columns) <= set(found.schema.columns):
            return found.mean[list(map(found.schema.columns.index, columns))]
    return None


def _scores(flags: list[str]) -> tuple[str, dict[str, str]]:
    """The attribute, and each group's column."""
    named = [
        (*name.partition(":")[::2], column) for name, column in opt.pairs(flags, "--score").items()
    ]
    if len({attribute for attribute, _, _ in named}) != 1 or not all(map(all, named)):
        raise InputError("each --score must be ATTRIBUTE:GROUP=COLUMN, all of one attribute")
    return named[0][0], {group: column for _, group, column in named}
