"""A labelled sample, and the calibrator that it gives."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats, Indices, Mask
from noisyrank.calibration import CalibrationMethod, Calibrator, brier_score, calibration_error
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.calibrators import Calibrated, Covariate, read_scores
from noisyrank_connectors._evidence.labels import other_labels, read_labels
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.separation import Separation
from noisyrank_connectors._tables import CellError, Table, to_number

FOLDS = 5
_MAX_ROWS, _MAX_CATEGORIES = 5_000_000, 100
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
            self.scores, self.labels, method, bins, covariates=self.features
        )
        return Calibrated(
            version=2 if calibrator.method == "multinomial" else 1,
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
                scores[~test], self.labels[~test], method, bins, covariates=seen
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
            "calibration_error": calibration_error(predicted, self.membership),
            "brier_score": brier_score(predicted, self.membership),
        }


def read_sample(
    table: Table,
    attribute: str,
    columns: Mapping[str, str],
    label: str,
    groups: Sequence[str],
    covariates: Sequence[str] = (),
    packed: Packed | None = None,
) -> Sample:
    """`columns` has each group's score. Of two groups, one may have none.

    With `packed`, those columns are the parts of one cell.
    """
    parts, texts, lines = [np.empty((0, len(columns)))], list[str](), list[int | str]()
    written, more = list[str](), {name: list[str]() for name in covariates}
    for chunk in table:
        parts.append(
            read_scores(packed.unpacked(chunk) if packed else chunk, list(columns.values()))
        )
        texts += read_labels(chunk, label, map(canonical, [*columns, *groups]))
        lines += chunk.lines
        written += chunk.texts(label)
        for name, cells in more.items():
            cells += chunk.texts(name)
        chunk.check()
        if len(texts) > _MAX_ROWS:
            raise InputError(f"{table.name} is over the limit of {_MAX_ROWS:,} rows for a sample")
    names = _groups(attribute, list(map(canonical, columns)), list(map(canonical, groups)), texts)
    number = (_YES_OR_NO if len(columns) == 1 else {}) | {n: at for at, n in enumerate(names)}
    if others := [at for at, text in enumerate(texts) if text and text not in number]:
        if not table.options.skip_other_labels:
            found = other_labels(written[at] for at in others)
            place = table.place(lines[others[0]])
            raise InputError(f"{place}: {label} is not one of {', '.join(names)}. {found}")
        table.left_out[f"rows with another {label} were left out"] = len(others)
    scores, labels = np.vstack(parts), np.array([number.get(text, -1) for text in texts], np.intp)
    usable = (labels >= 0) & ~np.isnan(scores).any(axis=1)
    for name, size in zip(names, np.bincount(labels[usable], minlength=len(names)), strict=True):
        if size < FOLDS:
            raise InputError(
                f"{table.name} has {size} scored rows labelled {name}, "
                f"but calibrating needs at least {FOLDS} of each group"
            )
    left_out = int((~usable).sum())
    read = [_covariate(name, cells, table) for name, cells in more.items()]
    features = np.hstack([values for _, values in read])[usable] if read else None
    scored, described = [*columns.values()], tuple(covariate for covariate, _ in read)
    return Sample(
        attribute, names, scored, scores[usable], labels[usable], left_out, described, features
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
