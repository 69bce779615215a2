"""Prediction-powered inference (Angelopoulos and others, 2023), with the document as the unit.

A group's share of attention is its figure under P, plus what P gets wrong. For labelled documents
that is known. For the rest it is estimated by the labelled ones' weighted mean residual.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from noisyrank._arrays import Floats

Z = 1.96
_BORROWED = 2
"""Where few labelled documents were shown, all the labels together count as this many more."""


@dataclass(frozen=True)
class Share:
    """A share of attention, with its 95% interval."""

    mean: float
    low: float
    high: float
    about: Literal["truth", "probabilities"] = "truth"
    """With no labels, the interval is only for the figure under P. The truth may be far outside."""

    @property
    def span(self) -> tuple[float, float]:
        """The interval that a reader is shown, in percent: none, unless it is about the truth."""
        low, high = (self.low, self.high) if self.about == "truth" else (self.mean, self.mean)
        return 100 * low, 100 * high


@dataclass(frozen=True)
class Labelled:
    """The documents whose group is known, for one attribute."""

    truth: Floats = field(repr=False)
    probabilities: Floats = field(repr=False)
    stands_for: Floats = field(repr=False)
    """How many unlabelled documents each represents, up to a common factor."""


def corrected(
    expected: Floats,
    labelled: Labelled,
    attention: Floats,
    rest_squared: float,
    variance: Floats | float = 0.0,
    of_certain: Floats | float = 0.0,
) -> list[Share]:
    """Each group's share, from its share under P and the `attention` that the labelled got.

    All attention adds up to 1. `rest_squared` sums the squares of the unlabelled documents'.
    `variance` is from any other source. `of_certain` is what each group gets through documents
    whose P is their true group. They are neither among the labelled nor among the rest.
    """
    if not len(attention):
        shares = _shares(expected, Z * np.sqrt(variance), 0.0, 1.0)
        is_all_certain = np.sum(of_certain) > 1 - 1e-9
        return shares if is_all_certain else [replace(s, about="probabilities") for s in shares]
    residuals = labelled.truth - labelled.probabilities
    certain = attention @ labelled.truth + of_certain
    rest = max(1 - float(certain.sum()), 0.0)
    weights = attention * labelled.stands_for
    weights = weights / weights.sum() if weights.any() else weights
    size = 1 / float(weights @ weights) if weights.any() else 0.0  # Kish's effective size.
    usual = residuals.sum(axis=0) / (len(residuals) + _BORROWED)
    bias = (size * weights @ residuals + _BORROWED * usual) / (size + _BORROWED)
    mean = np.clip(expected + attention @ residuals + rest * bias, certain, certain + rest)

    # The sample may miss a small group, so add half an error and take P's variance as a floor.
    implied = (labelled.probabilities * (1 - labelled.probabilities)).mean(axis=0)
    typical = np.maximum(residuals.var(axis=0), implied)
    seen = size * weights**2 @ (residuals - bias) ** 2
    spread = np.maximum(seen + 0.5 / (size + 1), typical)
    error = rest**2 * spread / max(size - 1, 1e-9) + rest_squared * spread
    margin = Z * np.sqrt(variance)
    widths = np.hypot(Z * np.sqrt(error), margin)
    return _shares(mean, widths, certain - margin, certain + rest + margin)


def _shares(
    mean: Floats, width: Floats, least: Floats | float, most: Floats | float
) -> list[Share]:
    ends = np.maximum(mean - width, least), np.minimum(mean + width, most)
    rows = np.column_stack([mean, *ends]) / max(float(mean.sum()), 1e-12)
    return [Share(*row) for row in rows.clip(0, 1).tolist()]
