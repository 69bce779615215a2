"""The flags that say what `calibrate` fits on: a table's own scores, or a configured source."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.terminal import print_notes

if TYPE_CHECKING:
    from noisyrank._arrays import Floats
    from noisyrank_connectors._config import SourceSettings
    from noisyrank_connectors._evidence import Calibrated, Sample, Source

_YES_OR_NO = {"1": 0, "true": 0, "yes": 0, "0": 1, "false": 1, "no": 1}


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
    groups: Annotated[list[str] | None, opt.each("ATTRIBUTE=A,B", opt.GROUPS)] = None
    covariate: Annotated[
        list[str] | None,
        opt.each("COLUMN", "A number or a category that says something of groups."),
    ] = None

    def read(self, file: str) -> ReadSample:
        from noisyrank_connectors._evidence import Packed, read_sample
        from noisyrank_connectors._tables import open_table, spooled

        if sum(map(bool, (self.score, self.packed, self.collection))) != 1:
            raise InputError("give either --score or --packed, or else --collection")
        with spooled(file) as (path, name):
            source, settings, opt_out = (
                self._configured() if self.collection else (self._spelt(path), None, None)
            )
            with open_table(path, source.columns, self.read_options(), name=name) as table:
                source = source.settled(table)
                sample, unlabelled = read_sample(table, source, opt_out, self.covariate or ())
        print_notes(table.remarks())
        if settings:
            return ReadSample(name, sample, unlabelled, settings, self._stored_mean(sample))
        evidence = source.evidence  # Its calibrator must find the scores in the same columns.
        columns = evidence.parts.values() if isinstance(evidence, Packed) else source.columns[:-1]
        return ReadSample(name, replace(sample, columns=list(columns)), unlabelled)

    def _spelt(self, path: Path) -> "Source":
        """The source that the flags spell. With one score, a label may also be a yes or a no."""
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._evidence import OwnScores, Packed, Source, group_columns

        given = opt.pairs([self.packed], "--packed") if self.packed else {}
        scores = group_columns((), opt.pairs(self.score, "--score"))
        if len(given | scores) != 1:
            raise InputError("each --score must be ATTRIBUTE:GROUP=COLUMN, all of one attribute")
        [attribute] = map(canonical, given | scores)
        label = self.label_column or attribute
        named = {canonical(n): each for n, each in opt.lists(self.groups, "--groups").items()}
        groups = tuple(map(canonical, named.get(attribute, ())))
        if given:
            return Source(attribute, groups, Packed(attribute, groups, *given.values()), label)
        scored, spellings = tuple(scores[attribute]), {}
        groups = groups or (self._with_other(path, label, *scored) if len(scored) == 1 else scored)
        groups = (*scored, *(group for group in groups if group not in scored))
        if len(groups) != max(len(scored), 2):
            raise InputError(
                f"give a --score for every group of {attribute}, or for one of two, "
                f"with --groups {attribute}={scored[0]},OTHER"
            )
        if len(scored) == 1:
            spellings = {text: groups[at] for text, at in _YES_OR_NO.items() if text not in groups}
        evidence = OwnScores(attribute, groups, tuple(scores[attribute].values()))
        return Source(attribute, groups, evidence, label, options={"label_map": spellings})

    def _with_other(self, path: Path, label: str, scored: str) -> tuple[str, ...]:
        """The commonest other label is the other group, if the scored one goes by its own name."""
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._tables import BLANKS, read_columns

        options = self.read_options()
        texts = map(canonical, read_columns(path, [label], [], options)[0][label])
        labels = Counter(options.label_map.get(text, text) for text in texts)
        others = [
            text for text, _ in labels.most_common() if text not in {scored, *_YES_OR_NO, *BLANKS}
        ]
        return (
            (scored, *others[:1]) if scored in labels or not others else (scored, "the other group")
        )

    def _configured(self) -> tuple["Source", "SourceSettings", str | None]:
        from noisyrank_connectors._base import canonical
        from noisyrank_connectors._evidence import build_source

        config, collection = opt.settings(self.config), self.collection or ""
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
        # The calibrator may be the very file that we are about to write.
        bare = sources[attribute].model_copy(update={"calibrator": None, "population": None})
        source = build_source(attribute, bare, self.read_options())
        source = replace(source, declared=self.label_column or source.declared)
        return source, sources[attribute], own.opt_out

    def _stored_mean(self, sample: "Sample") -> "Floats | None":
        """None if Redis is down, or lacks these groups. Calibrating does not need it."""
        from noisyrank_connectors import RedisStore, StoreError

        columns = [f"{sample.attribute}:{group}" for group in sample.groups]
        url = opt.settings(self.config, redis=self.redis).redis.url.get_secret_value()
        with (
            contextlib.closing(RedisStore(url, timeout=2)) as store,
            contextlib.suppress(StoreError),
        ):
            found = store.lookup(self.collection or "", [])
            if found and set(columns) <= set(found.schema.columns):
                return found.mean[list(map(found.schema.columns.index, columns))]
        return None
