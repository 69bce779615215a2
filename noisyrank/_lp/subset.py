"""The LP for choosing a set of items with no order, within bounds on its expected counts."""

import numpy as np

from noisyrank._arrays import Floats, Mask
from noisyrank._lp.formulation import objective_scale, strict_penalty
from noisyrank._lp.highs import Columns, Model

_TOLERANCE = 1e-9


def solve_subset(
    utilities: Floats,
    probabilities: Floats,
    size: int,
    bounds: tuple[Floats, Floats],
    required: Mask,
    deadline: float,
) -> Floats:
    """How much of each item is chosen, (m,). `utilities` lie in [0, 1].

    `bounds` are each group's least and most. If they cannot be met, they are broken least.
    """
    items, groups = probabilities.shape
    scale = objective_scale(utilities)
    model = Model(deadline)
    model.add_rows(*(np.append(each, size) for each in bounds))
    entries = np.column_stack([probabilities, np.ones(items)])
    rows = np.tile(np.arange(groups + 1, dtype=np.int32), (items, 1))
    chosen = Columns(required.astype(np.float64), np.ones(items), rows, entries)
    model.add_columns(-scale * utilities, chosen)
    own_rows = np.arange(groups, dtype=np.int32)[:, None]
    for sign in (1.0, -1.0):  # What each group's count is short of its bounds, and over them.
        signs = np.full((groups, 1), sign)
        missed = Columns(np.zeros(groups), np.full(groups, np.inf), own_rows, signs)
        model.add_columns(np.full(groups, strict_penalty(scale)), missed)
    return np.array(model.run(_TOLERANCE).col_value[:items])
