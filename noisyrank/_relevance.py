"""From scores of any kind to relevance."""

import numpy as np

from noisyrank._arrays import Floats, discounts


def gains(scores: Floats) -> Floats:
    """What each item is worth to DCG, in [0, 1].

    Scores keep their ratios. Negative ones are first shifted so that the least is 0. Scores that
    are all equal say nothing, so the order given stands in for them.
    """
    if len(scores) == 0 or scores.min() == scores.max():
        return discounts(len(scores))
    scaled = scores / np.abs(scores).max()  # First, so that the shift cannot overflow.
    scaled -= min(scaled.min(), 0)
    return np.asarray(scaled / scaled.max())


def strictly_falling(falling: Floats) -> Floats:
    """Stretch gains in falling order over [0, 1], and part ties in favour of the earlier item.

    Every position is filled, so stretching changes no optimum. A run of ties is spread over a
    hundredth of the step down to the next value.
    """
    stretched = (falling - falling[-1]) / ((falling[0] - falling[-1]) or 1)
    steps = stretched[:-1] - stretched[1:]
    if steps.all():
        return np.asarray(stretched)
    starts = np.flatnonzero(np.r_[True, steps > 0])
    lengths = np.diff(starts, append=len(falling))
    gaps = steps[starts[1:] - 1]
    gaps = np.r_[gaps, gaps[-1] if len(gaps) else 1]
    within = np.arange(len(falling)) - np.repeat(starts, lengths)
    return np.asarray(stretched - within * np.repeat(gaps / lengths / 100, lengths))
