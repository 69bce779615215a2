"""A labelled sample, and the calibrator that it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats, Indices
from noisyrank.calibration import CalibrationMethod, Calibrator, brier_score, calibration_error
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.calibrators import Calibrated, read_scores
from noisyrank_connectors._evidence.labels import read_labels
from noisyrank_connectors._tables import Table

FOLDS = 5
_MAX_ROWS = 5_000_000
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

    @property
    def membership(self) -> Floats:
        return np.eye(len(self.groups))[self.labels]

    def fit(self, method: CalibrationMethod, bins: int) -> Calibrated:
        return Calibrated(
            attribute=self.attribute,
            groups=self.groups,
            columns=self.columns,
            calibrator=Calibrator.fit(self.scores, self.labels, method, bins),
        )

    def predictions(self, method: CalibrationMethod, bins: int) -> dict[str, Floats]:
        """`before`, if the scores look like probabilities, and `after`, each row held out."""
        scores, held_out = self.scores, np.empty((len(self.labels), len(self.groups)))
        folds = np.random.default_rng(0).permutation(len(scores)) % FOLDS
        for test in (folds == fold for fold in range(FOLDS)):
            calibrator = Calibrator.fit(scores[~test], self.labels[~test], method, bins)
            held_out[test] = calibrator.apply(scores[test])
        if scores.min() < 0 or scores.max() > 1:
            return {"after": held_out}
        raw = np.hstack([scores, 1 - scores]) if len(self.columns) == 1 else scores
        return {"before": raw, "after": held_out}

    def errors(self, predicted: Floats) -> dict[str, float]:
        return {
            "calibration_error": calibration_error(predicted, self.membership),
            "brier_score": brier_score(predicted, self.membership),
        }


def read_sample(
    table: Table, attribute: str, columns: Mapping[str, str], label: str, groups: Sequence[str]
) -> Sample:
    """`columns` has each group's score. Of two groups, one may have none."""
    parts, texts, lines = [np.empty((0, len(columns)))], list[str](), list[int | str]()
    for chunk in table:
        parts.append(read_scores(chunk, list(columns.values())))
        texts += read_labels(chunk, label, map(canonical, [*columns, *groups]))
        lines += chunk.lines
        chunk.check()
        if len(texts) > _MAX_ROWS:
            raise InputError(f"{table.name} is over the limit of {_MAX_ROWS:,} rows for a sample")
    names = _groups(attribute, list(map(canonical, columns)), list(map(canonical, groups)), texts)
    number = (_YES_OR_NO if len(columns) == 1 else {}) | {n: at for at, n in enumerate(names)}
    for line, text in zip(lines, texts, strict=True):
        if text and text not in number:
            raise InputError(f"{table.place(line)}: {label} is not one of {', '.join(names)}")
    scores, labels = np.vstack(parts), np.array([number.get(text, -1) for text in texts], np.intp)
    usable = (labels >= 0) & ~np.isnan(scores).any(axis=1)
    for name, size in zip(names, np.bincount(labels[usable], minlength=len(names)), strict=True):
        if size < FOLDS:
            raise InputError(
                f"{table.name} has {size} scored rows labelled {name}, "
                f"but calibrating needs at least {FOLDS} of each group"
            )
    left_out = int((~usable).sum())
    return Sample(attribute, names, [*columns.values()], scores[usable], labels[usable], left_out)


def _groups(
    attribute: str, scored: list[str], declared: list[str], labels: list[str]
) -> tuple[str, ...]:
    """The scored groups, then the one that takes the rest."""
    seen = declared or ([] if len(scored) > 1 else sorted(set(labels) - {"", *_YES_OR_NO}))
    others = [name for name in seen if name not in scored]
    if len(others) != (len(scored) == 1):
        raise InputError(
            f"give a --score for every group of {attribute}, or for one of two, "
            f"with --groups {attribute}={scored[0]},OTHER"
        )
    return (*scored, *others)
