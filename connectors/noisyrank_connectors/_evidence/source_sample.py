"""The people who have declared their group, as a sample to calibrate their source on."""

from collections.abc import Iterator, Sequence

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank._population import estimated_factors, reweighted
from noisyrank_connectors._evidence.calibrators import Calibrated
from noisyrank_connectors._evidence.sample import Sample, SampleRows, Unlabelled
from noisyrank_connectors._evidence.sayings import opted_out
from noisyrank_connectors._evidence.source import SILENT, Source
from noisyrank_connectors._tables import Table

_FAR, _STANDARD_ERRORS, _LEAST_UNLABELLED = 0.03, 2.5, 200


def read_source_sample(
    table: Table, source: Source, opt_out: str | None, covariates: Sequence[str]
) -> tuple[Sample, Floats]:
    """The source must have no calibrator yet. Also returns the scores of some who are silent."""
    source = source.settled(table)
    if source.evidence is None or not source.declared:
        raise InputError(
            f"to be calibrated, the source of {source.attribute} needs both `declared` and some "
            "evidence, such as lookups"
        )
    rows, answers = SampleRows(table, covariates), list[int]()
    unlabelled, scored = None, list(source.groups)
    for chunk in table:
        view = source.view_of(chunk)
        by_group = source.evidence.scores(view)
        scored, scores = list(by_group), np.column_stack(list(by_group.values()))
        said = source.answers(chunk)
        has_refused = opted_out(chunk, opt_out if opt_out and opt_out in table else None)
        is_labelled = (said >= 0) & ~has_refused
        chunk.problems.update({r: why for r, why in view.problems.items() if not has_refused[r]})
        rows.add(chunk, scores, is_labelled)
        answers += said[is_labelled].tolist()
        unlabelled = unlabelled or Unlabelled(len(scored))
        unlabelled.add(scores, (said != SILENT) | has_refused)
    if unlabelled is None:
        raise InputError(f"{table.name} has a header but no rows")
    groups = (*scored, *(group for group in source.groups if group not in scored))
    labels = np.array(list(map(groups.index, source.groups)))[np.array(answers, dtype=np.intp)]
    columns = [f"{source.attribute}:{group}" for group in scored]
    sample = rows.sample(source.attribute, groups, columns, labels, unlabelled.rows)
    return sample, unlabelled.scores()


def estimated_shares(sample: Sample, calibrated: Calibrated, unlabelled: Floats) -> Floats | None:
    """The groups' shares among the rows that have no label, by EM. None if it cannot be told."""
    if len(unlabelled) < _LEAST_UNLABELLED or calibrated.covariates:
        return None
    rows = calibrated.calibrator.apply(unlabelled)
    return np.asarray(reweighted(rows, estimated_factors(rows, sample.shares)).mean(axis=0))


def unlike(sample: Sample, shares: Floats, others: str) -> Iterator[str]:
    """A warning, if the sample's groups differ from those `others` by more than chance would."""
    own = sample.shares
    chance = _STANDARD_ERRORS * np.sqrt(shares * (1 - shares) / sample.effective_size)
    excess = np.abs(own - shares) - np.maximum(chance, _FAR)
    if excess[at := int(excess.argmax())] > 0:
        yield (
            f"{sample.attribute}:{sample.groups[at]} is {own[at]:.0%} of the sample, but about "
            f"{shares[at]:.0%} of {others}. The calibrator assumes the sample's shares, so it "
            'would move the collection\'s mean, which under shares = "collection" is the target.'
        )
