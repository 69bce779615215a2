"""Whether a calibrator's sample has the groups' shares that the collection has."""

from collections.abc import Iterator

import numpy as np

from noisyrank._arrays import Floats
from noisyrank._population import estimated_factors, reweighted
from noisyrank_connectors._evidence.calibrators import Calibrated
from noisyrank_connectors._evidence.sample import Sample

_FAR, _STANDARD_ERRORS, _LEAST_UNLABELLED = 0.03, 2.5, 200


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
