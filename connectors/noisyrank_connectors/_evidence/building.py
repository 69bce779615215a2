"""From a source's settings, in the configuration or from flags, to the source itself."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK
from noisyrank.calibration import group_sizes
from noisyrank_connectors._base import canonical
from noisyrank_connectors._config import SourceSettings
from noisyrank_connectors._evidence.calibrators import Calibrated, OwnScores, Recalibrated
from noisyrank_connectors._evidence.evidence import Evidence, Given
from noisyrank_connectors._evidence.lookup import LookedUp, Unmatched
from noisyrank_connectors._evidence.lookup_table import LookupTable, read_lookup_table
from noisyrank_connectors._evidence.noisy_labels import Confident, Confusion, NoisyLabels
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.shares import shares_in_order
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._tables import ReadOptions

_ENOUGH = 1000
"""By default a population is estimated only from this many inferred documents or more."""


def build_source(
    name: str,
    settings: SourceSettings,
    options: ReadOptions | None = None,
    unmatched: Unmatched | None = None,
) -> Source:
    """Read the source's tables and its calibrator. `unmatched` collects the keys that they lack."""
    attribute, groups = canonical(name), tuple(map(canonical, settings.groups))
    calibrated = Calibrated.read(Path(settings.calibrator)) if settings.calibrator else None
    if calibrated:
        groups = _calibrated_groups(attribute, groups, calibrated, settings.calibrator)
    evidence = _evidence(attribute, groups, settings, options or ReadOptions(), unmatched)
    if calibrated and isinstance(evidence, Given) and not evidence.named:
        evidence = Recalibrated(attribute, groups, calibrated, OwnScores.of(calibrated))
    elif calibrated:
        evidence = Recalibrated(attribute, groups, calibrated, evidence)
    files: dict[str, str] = {}
    source = replace(
        declared_source(name, settings),
        groups=evidence.groups,
        evidence=evidence,
        description=_described(settings.model_dump(mode="json", exclude_defaults=True), files),
        files=files,
    )
    return _with_population(source, settings)


def declared_source(name: str, settings: SourceSettings, groups: tuple[str, ...] = ()) -> Source:
    """Only the part that reads people's own answers. `groups` are for settings that name none."""
    return Source(
        canonical(name),
        tuple(map(canonical, settings.groups)) or groups,
        None,
        declared=settings.declared,
        refusals=tuple(map(canonical, settings.refusals)),
        options=_own_options(settings),
    )


def _calibrated_groups(
    attribute: str, groups: tuple[str, ...], calibrated: Calibrated, path: str | None
) -> tuple[str, ...]:
    own = tuple(map(canonical, calibrated.groups))
    if calibrated.attribute != attribute or (groups and set(groups) != set(own)):
        raise InputError(
            f"{path} calibrates {calibrated.attribute} ({', '.join(own)}), but this source is "
            f"{attribute} ({', '.join(groups)}): run `noisyrank calibrate` again"
        )
    return groups or own


def _evidence(
    attribute: str,
    groups: tuple[str, ...],
    settings: SourceSettings,
    options: ReadOptions,
    unmatched: Unmatched | None,
) -> Evidence:
    if settings.lookups:
        options = replace(options, **_own_options(settings))
        tables: list[LookupTable] = []
        for each in settings.lookups:
            base = tables[0].base if tables else None
            tables.append(read_lookup_table(each, attribute, groups, options, base))
        return LookedUp(attribute, groups, tables, unmatched)
    if settings.packed:
        return Packed(attribute, groups, settings.packed, settings.packed_labels)
    if settings.label and settings.confidence:
        return Confident(attribute, groups, settings.label, settings.confidence)
    if settings.label:
        return NoisyLabels.of(attribute, groups, settings.label, _confusion(settings, options))
    return Given(attribute, groups, {canonical(g): name for g, name in settings.columns.items()})


def _confusion(settings: SourceSettings, options: ReadOptions) -> Confusion:
    if settings.confusion:
        return Confusion.read(settings.confusion, options.encoding)
    rates = settings.flip_rate
    return Confusion.of_flips(settings.groups, rates if isinstance(rates, tuple) else [rates or 0])


def _with_population(source: Source, settings: SourceSettings) -> Source:
    groups, population = source.groups, settings.population
    if settings.base:
        source = replace(
            source, assumed_base=tuple(shares_in_order(settings.base, groups).tolist())
        )
    if isinstance(population, Mapping):
        return replace(source, population=tuple(shares_in_order(population, groups).tolist()))
    if population == "table":
        return source
    if isinstance(source.evidence, NoisyLabels):
        return _with_sizes(source, source.evidence, settings.sizes)
    if population and source.base is None:
        raise InputError(
            f"the population of {source.attribute} cannot be estimated without the shares that its "
            "probabilities assume. Give the first lookup a `count`, fit the calibrator with "
            "`noisyrank calibrate --collection`, or set `base`"
        )
    if population is None and source.base is not None:
        description = {**source.description, "population": "estimate"}
        return replace(
            source, population="estimate", fewest_inferred=_ENOUGH, description=description
        )
    return replace(source, population=population)


def _with_sizes(source: Source, labels: NoisyLabels, sizes: tuple[float, ...]) -> Source:
    """Noisy labels are read as if the groups were equal, so the true sizes are their factors."""
    if not sizes:
        # This raises if the labels are too noisy for the sizes to be estimated.
        group_sizes(labels.confusion.rates, np.ones(len(labels.confusion.labels)))
        return replace(source, population="estimate")
    if len(sizes) != len(source.groups) or abs(sum(sizes) - 1) > SUM_SLACK:
        raise InputError(f"sizes must be {len(source.groups)} shares that add up to 1")
    return replace(source, factors=sizes)


def _own_options(settings: SourceSettings) -> dict[str, Any]:
    spellings = {canonical(label): canonical(group) for label, group in settings.label_map.items()}
    given = {
        "label_map": spellings,
        "percent": settings.percent,
        "skip_other_labels": settings.skip_other_labels,
    }
    return {key: value for key, value in given.items() if value}


def _described(settings: dict[str, Any], files: dict[str, str]) -> dict[str, Any]:
    """A file is known by its content, so that it may move, and may not change unseen."""
    for table in (settings, *settings.get("lookups", ())):
        for key in table.keys() & {"calibrator", "confusion", "table"}:
            path = Path(table[key])
            with path.open("rb") as file:
                table[key] = f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
            files[table[key]] = path.name
    return settings
