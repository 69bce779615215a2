"""Multinomial logistic regression, by Newton's method."""

import itertools

import numpy as np

from noisyrank._arrays import Floats, Indices

_ROUNDS = 60
_PULL = 1.0
"""How hard weights are held to their start. It keeps a small sample sane."""


def softmax(logits: Floats) -> Floats:
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def fit_weights(
    features: Floats,
    labels: Indices,
    start: Floats,
    *,
    match_shares: bool = True,
    counts: Floats | None = None,
) -> Floats:
    """Weights (groups, features). The first feature must be the constant 1.

    To `match_shares`, its weights are all but free: each group's mean probability is its share.
    `counts` says how many rows each row stands for, relative to the others.
    """
    counts = np.ones(len(labels)) if counts is None else counts / counts.mean()
    groups, size = start.shape
    pulls = np.r_[1e-3 if match_shares else _PULL, np.full(size - 1, _PULL)]
    truth, pull = np.eye(groups)[labels], np.tile(pulls, groups)

    def loss(weights: Floats) -> float:
        chances = softmax(features @ weights.T)[np.arange(len(labels)), labels]
        return float(pull @ (weights - start).ravel() ** 2 / 2 - counts @ np.log(chances + 1e-300))

    weights = start
    for _ in range(_ROUNDS):
        chances = softmax(features @ weights.T)
        slope = ((chances - truth).T * counts @ features).ravel() + pull * (weights - start).ravel()
        curvature = np.zeros((groups, size, groups, size))
        for a, b in itertools.combinations_with_replacement(range(groups), 2):
            spread = counts * chances[:, a] * ((a == b) - chances[:, b])
            curvature[a, :, b] = curvature[b, :, a] = (features.T * spread) @ features
        step = np.linalg.solve(curvature.reshape(len(pull), -1) + np.diag(pull), slope)
        if step @ slope < 1e-9:
            break
        step, before = step.reshape(start.shape), loss(weights)
        weights = next((w for k in range(40) if loss(w := weights - step / 2**k) < before), weights)
    return weights
