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
from noisyrank_connectors._evidence.labels import other_labels, read_labels
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.population import RowSample
from noisyrank_connectors._evidence.separation import Separation
from noisyrank_connectors._evidence.shares import read_scores
from noisyrank_connectors._tables import CellError, Chunk, Line, Table, to_number

FOLDS = 5
WEIGHT = "sampling_weight"
_MAX_ROWS, _MAX_CATEGORIES = 5_000_000, 100
_MOST_UNLABELLED = 50_000
_YES_OR_NO = {"1": 0, "true": 0, "yes": 0, "0": 1, "false": 1, "no": 1}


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
        calibrator = Calibrator.fit(
            self.scores,
            self.labels,
            method,
            bins,
            covariates=self.features,
            sampling_weights=self.weights,
        )
        return Calibrated(
            shares=tuple(self.shares.tolist()),
            attribute=self.attribute,
            groups=self.groups,
            columns=self.columns,
            covariates=self.covariates,
            calibrator=calibrator,
        )

    def predictions(self, method: CalibrationMethod | None, bins: int) -> dict[str, Floats]:
        """`before`, if the scores look like probabilities, and `after`, each row held out."""
        scores, held_out = self.scores, np.empty((len(self.labels), len(self.groups)))
        folds = np.random.default_rng(0).permutation(len(scores)) % FOLDS
        for test in (folds == fold for fold in range(FOLDS)):
            seen, unseen = (
                None if self.features is None else self.features[r] for r in (~test, test)
            )
            fitted = Calibrator.fit(
                scores[~test],
                self.labels[~test],
                method,
                bins,
                covariates=seen,
                sampling_weights=None if self.weights is None else self.weights[~test],
            )
            held_out[test] = fitted.apply(scores[test], unseen)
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


class SampleRows:
    """Gathers a sample's scores, weights and covariates, chunk by chunk."""

    def __init__(self, table: Table, covariates: Sequence[str]) -> None:
        self._table = table
        self._scores: list[Floats] = []
        self._weights: list[Floats] = []
        self._covariates: dict[str, list[str]] = {name: [] for name in covariates}

    def add(self, chunk: Chunk, scores: Floats, is_labelled: Mask) -> None:
        """Only the labelled rows are kept."""
        self._scores.append(scores[is_labelled])
        if WEIGHT in self._table:
            weights = chunk.numbers(WEIGHT)
            chunk.flag(is_labelled & ~(weights > 0), f"{WEIGHT} must be above 0")
            self._weights.append(weights[is_labelled])
        for name, cells in self._covariates.items():
            cells += itertools.compress(chunk.texts(name), is_labelled)
        chunk.check()
        if sum(map(len, self._scores)) > _MAX_ROWS:
            name = self._table.name
            raise InputError(f"{name} is over the limit of {_MAX_ROWS:,} rows for a sample")

    def sample(
        self,
        attribute: str,
        groups: tuple[str, ...],
        columns: list[str],
        labels: Indices,
        rows: int,
    ) -> Sample:
        """`labels` has each kept row's group, or −1. `rows` is how many the table had."""
        scores = np.vstack([np.empty((0, len(columns))), *self._scores])
        usable = (labels >= 0) & ~np.isnan(scores).any(axis=1)
        sizes = np.bincount(labels[usable], minlength=len(groups))
        for name, size in zip(groups, sizes, strict=True):
            if size < FOLDS:
                raise InputError(
                    f"{self._table.name} has {size} scored rows labelled {name}, "
                    f"but calibrating needs at least {FOLDS} of each group"
                )
        read = [_covariate(name, cells, self._table) for name, cells in self._covariates.items()]
        return Sample(
            attribute,
            groups,
            columns,
            scores[usable],
            labels[usable],
            left_out=rows - int(usable.sum()),
            covariates=tuple(covariate for covariate, _ in read),
            features=np.hstack([values for _, values in read])[usable] if read else None,
            weights=np.concatenate(self._weights)[usable] if self._weights else None,
        )


def read_sample(
    table: Table,
    attribute: str,
    columns: Mapping[str, str],
    label: str,
    groups: Sequence[str],
    covariates: Sequence[str] = (),
    packed: Packed | None = None,
) -> tuple[Sample, Floats]:
    """`columns` has each group's score. Of two groups, one may have none.

    With `packed`, those columns are the parts of one cell. Also returns the scores of some of the
    rows that have no label.
    """
    rows, unlabelled = SampleRows(table, covariates), Unlabelled(len(columns))
    texts: list[str] = []
    written: list[tuple[Line, str]] = []
    known = [*map(canonical, [*columns, *groups]), *(_YES_OR_NO if len(columns) == 1 else ())]
    for chunk in table:
        if packed:
            scores = np.column_stack(list(packed.scores(chunk).values()))
        else:
            scores = read_scores(chunk, list(columns.values()))
        labels = read_labels(chunk, label, known)
        is_labelled = np.array(list(map(bool, labels)))
        texts += filter(None, labels)
        written += itertools.compress(
            zip(chunk.lines, chunk.texts(label), strict=True), is_labelled
        )
        rows.add(chunk, scores, is_labelled)
        unlabelled.add(scores, is_labelled)
    names = _groups(attribute, list(map(canonical, columns)), list(map(canonical, groups)), texts)
    number = (_YES_OR_NO if len(columns) == 1 else {}) | {n: at for at, n in enumerate(names)}
    if others := [each for each, text in zip(written, texts, strict=True) if text not in number]:
        if not table.options.skip_other_labels:
            found = other_labels(text for _, text in others)
            place = table.place(others[0][0])
            raise InputError(f"{place}: {label} is not one of {', '.join(names)}. {found}")
        table.left_out[f"rows with another {label} were left out"] = len(others)
    numbers = np.array([number.get(text, -1) for text in texts], np.intp)
    sample = rows.sample(attribute, names, [*columns.values()], numbers, unlabelled.rows)
    return sample, unlabelled.scores()


class Unlabelled:
    """The scores of a random few of the rows that have no label. It also counts all the rows."""

    def __init__(self, width: int) -> None:
        self._sample = RowSample(_MOST_UNLABELLED, width)
        self._rng = np.random.default_rng(0)
        self.rows = 0

    def add(self, scores: Floats, left_out: Mask) -> None:
        kept = scores[~left_out & ~np.isnan(scores).any(axis=1)]
        self._sample.add(self._rng.integers(2**32, size=len(kept)), kept)
        self.rows += len(scores)

    def scores(self) -> Floats:
        return self._sample.rows()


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


def _groups(
    attribute: str, scored: list[str], declared: list[str], labels: list[str]
) -> tuple[str, ...]:
    """The scored groups, then the one that takes the rest."""
    seen = declared
    if not declared and len(scored) == 1:
        counts = Counter(text for text in labels if text and text not in {*_YES_OR_NO, *scored})
        # The commonest other label is the other group, if the scored one goes by its own name.
        known = scored[0] in labels or not counts
        seen = [name for name, _ in counts.most_common(1)] if known else ["the other group"]
    others = [name for name in seen if name not in scored]
    if len(others) != (len(scored) == 1):
        raise InputError(
            f"give a --score for every group of {attribute}, or for one of two, "
            f"with --groups {attribute}={scored[0]},OTHER"
        )
    return (*scored, *others)
