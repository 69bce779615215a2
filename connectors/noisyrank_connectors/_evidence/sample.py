"""A labelled sample, and the calibrator that it gives."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats, Indices, Mask
from noisyrank.calibration import CalibrationMethod, Calibrator, brier_score, calibration_error
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.calibrators import Calibrated, Covariate
from noisyrank_connectors._evidence.labels import read_opt_outs
from noisyrank_connectors._evidence.population import RowSample
from noisyrank_connectors._evidence.separation import Separation
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._store import Said
from noisyrank_connectors._tables import CellError, Table, to_number

FOLDS = 5
WEIGHT = "sampling_weight"
PRIORITY = "priority_to_ask"
"""The column that marks a file of `noisyrank label --improve`."""
_MAX_ROWS, _MAX_CATEGORIES = 5_000_000, 100
_MOST_UNLABELLED = 50_000


@dataclass(frozen=True)
class Sample:
    attribute: str
    groups: tuple[str, ...]
    columns: list[str]
    scores: Floats = field(repr=False)
    labels: Indices = field(repr=False)
    left_out: int
    """Rows with no label or no score."""
    covariates: tuple[Covariate, ...] = ()
    features: Floats | None = field(default=None, repr=False)
    weights: Floats | None = field(default=None, repr=False)
    """How many documents each row stands for."""

    @property
    def shares(self) -> Floats:
        return np.asarray(np.average(self.membership, axis=0, weights=self.weights))

    @property
    def effective_size(self) -> float:
        weights = np.ones(len(self.labels)) if self.weights is None else self.weights
        return float(weights.sum() ** 2 / (weights @ weights))

    @property
    def membership(self) -> Floats:
        return np.eye(len(self.groups))[self.labels]

    @property
    def top(self) -> Mask | None:
        """The top tenth by the first covariate, if that is a number such as the score."""
        if self.features is None or self.covariates[0].categories:
            return None
        return np.asarray(self.features[:, 0] >= np.quantile(self.features[:, 0], 0.9))

    def fit(self, method: CalibrationMethod | None, bins: int) -> Calibrated:
        return Calibrated(
            shares=tuple(self.shares.tolist()),
            attribute=self.attribute,
            groups=self.groups,
            columns=self.columns,
            covariates=self.covariates,
            calibrator=self._fitted(np.ones(len(self.labels), dtype=bool), method, bins),
        )

    def predictions(self, method: CalibrationMethod | None, bins: int) -> dict[str, Floats]:
        """`before`, if the scores look like probabilities, and `after`, each row held out."""
        scores, held_out = self.scores, np.empty((len(self.labels), len(self.groups)))
        folds = np.random.default_rng(0).permutation(len(scores)) % FOLDS
        for test in (folds == fold for fold in range(FOLDS)):
            features = None if self.features is None else self.features[test]
            held_out[test] = self._fitted(~test, method, bins).apply(scores[test], features)
        if scores.min() < 0 or scores.max() > 1:
            return {"after": held_out}
        raw = np.hstack([scores, 1 - scores]) if len(self.columns) == 1 else scores
        return {"before": raw, "after": held_out}

    def separation(self) -> dict[str, Separation]:
        """For each group that has a score of its own."""
        scored = enumerate(zip(self.groups, self.scores.T, strict=False))
        return {name: Separation.of(scores, self.labels == at) for at, (name, scores) in scored}

    def errors(self, predicted: Floats) -> dict[str, float]:
        return {
            "calibration_error": calibration_error(
                predicted, self.membership, sampling_weights=self.weights
            ),
            "brier_score": brier_score(predicted, self.membership, sampling_weights=self.weights),
        }

    def _fitted(self, rows: Mask, method: CalibrationMethod | None, bins: int) -> Calibrator:
        features, weights = (None if a is None else a[rows] for a in (self.features, self.weights))
        scores, labels = self.scores[rows], self.labels[rows]
        return Calibrator.fit(
            scores, labels, method, bins, covariates=features, sampling_weights=weights
        )


def check_is_sample(table: Table) -> None:
    if PRIORITY in table:
        raise InputError(
            f"{table.name} is from `label --improve`, which picks the people whom P is least sure "
            "of. They are no random sample, and cannot judge P. Give the file to `store confirm`, "
            "and draw a sample with `label` alone"
        )


def read_sample(
    table: Table, source: Source, opt_out: str | None, covariates: Sequence[str]
) -> tuple[Sample, Floats]:
    """The people whose group the settled source declares, and the scores of some who are silent."""
    if source.evidence is None or not source.declared:
        raise InputError(
            f"to be calibrated, the source of {source.attribute} needs both `declared` and some "
            "evidence, such as lookups"
        )
    check_is_sample(table)
    if (first := table.peek()) is None:
        raise InputError(f"{table.name} has a header but no rows")
    scored = list(source.evidence.scores(source.view_of(first)))
    table.left_out.clear()
    silent, rng = RowSample(_MOST_UNLABELLED, len(scored)), np.random.default_rng(0)
    parts, texts, rows = list[Floats](), {name: list[str]() for name in covariates}, 0
    for chunk in table:
        view, said = source.view_of(chunk), source.answers(chunk)
        scores = np.column_stack(list(source.evidence.scores(view).values()))
        if opt_out and opt_out in table:
            said[read_opt_outs(chunk, opt_out) == Said.REFUSAL] = Said.REFUSAL
        chunk.problems.update(
            {r: why for r, why in view.problems.items() if said[r] != Said.REFUSAL}
        )
        is_scored = ~np.isnan(scores).any(axis=1)
        usable, unlabelled = (
            is_scored & (said <= len(source.groups)),
            is_scored & (said == Said.BLANK),
        )
        weights = chunk.numbers(WEIGHT) if WEIGHT in table else np.ones(len(chunk))
        chunk.flag(usable & ~(weights > 0), f"{WEIGHT} must be above 0")
        for name, cells in texts.items():
            cells += itertools.compress(chunk.texts(name), usable)
        chunk.check()
        parts.append(np.column_stack([said, weights, scores])[usable])
        silent.add(rng.integers(2**32, size=unlabelled.sum()), scores[unlabelled])
        rows += len(chunk)
        if sum(map(len, parts)) > _MAX_ROWS:
            raise InputError(f"{table.name} is over the limit of {_MAX_ROWS:,} rows for a sample")
    return _sample(table, source, scored, np.vstack(parts), texts, rows), silent.rows()


def _sample(
    table: Table,
    source: Source,
    scored: list[str],
    usable: Floats,
    covariates: Mapping[str, list[str]],
    rows: int,
) -> Sample:
    """Each of `usable` is a group's number, a weight and the scores. The scored groups go first."""
    groups = (*scored, *(group for group in source.groups if group not in scored))
    labels = np.array(list(map(groups.index, source.groups)))[usable[:, 0].astype(np.intp) - 1]
    for name, size in zip(groups, np.bincount(labels, minlength=len(groups)), strict=True):
        if size < FOLDS:
            raise InputError(
                f"{table.name} has {size} scored rows labelled {name}, "
                f"but calibrating needs at least {FOLDS} of each group"
            )
    read = [_covariate(name, cells, table) for name, cells in covariates.items()]
    return Sample(
        source.attribute,
        groups,
        [f"{source.attribute}:{group}" for group in scored],
        usable[:, 2:],
        labels,
        left_out=rows - len(usable),
        covariates=tuple(covariate for covariate, _ in read),
        features=np.hstack([values for _, values in read]) if read else None,
        weights=usable[:, 1] if WEIGHT in table else None,
    )


def _covariate(name: str, cells: list[str], table: Table) -> tuple[Covariate, Floats]:
    """A number if every cell is one, and otherwise a category."""
    try:
        values = np.array([to_number(cell, table.decimal) for cell in cells])
    except CellError:
        texts = list(map(canonical, cells))
        common = [text for text, n in Counter(texts).most_common(_MAX_CATEGORIES) if n >= FOLDS]
        if not common:
            raise InputError(f"{table.name}: no {name} recurs, so it is no category") from None
        covariate = Covariate(column=name, categories=tuple(common))
        return covariate, covariate.encoded(texts)
    if np.isnan(values).all():
        raise InputError(f"{table.name}: every {name} is blank")
    mean = float(np.nanmean(values))
    return Covariate(column=name, mean=mean), np.nan_to_num(values, nan=mean)[:, None]
