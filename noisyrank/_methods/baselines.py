"""What noisyrank is compared with. Most take each item's group as known."""

import functools
import math
from collections.abc import Callable

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._lp import FEASIBLE, solve, solve_subset
from noisyrank._methods.capping import within_rules
from noisyrank._problem import EPSILON, Problem
from noisyrank._rounding import decompose


def unconstrained(problem: Problem) -> tuple[Indices, bool]:
    top = np.arange(problem.positions)
    return top, problem.meets(top, problem.groups.probabilities)


def noisy_subset(problem: Problem) -> tuple[Indices, bool]:
    """MC (Mehrotra and Celis, 2021): choose n items within bounds on expected counts, and sort.

    They round the few fractional items of their LP up. A ranking has room for n, so we keep the
    n largest.
    """
    size, probabilities = problem.positions, problem.groups.probabilities
    bounds = problem.bounds.lower[-1], problem.bounds.upper[-1]
    utilities = problem.strict_gains
    required = problem.held()
    required[size:] = False
    fractions = solve_subset(utilities, probabilities, size, bounds, required, problem.deadline)
    chosen = np.argsort(-fractions.round(9), kind="stable")[:size]
    counts = fractions @ probabilities
    top = within_rules(problem, np.sort(chosen))
    return top, bool(np.abs(counts - counts.clip(*bounds)).sum() <= FEASIBLE)


def _on_labels(
    rank: Callable[[Problem, Floats], Indices],
) -> Callable[[Problem], tuple[Indices, bool]]:
    @functools.wraps(rank)
    def method(problem: Problem) -> tuple[Indices, bool]:
        top = within_rules(problem, rank(problem, problem.labels))
        return top, problem.meets(top, problem.labels)

    return method


@_on_labels
def greedy(problem: Problem, labels: Floats) -> Indices:
    """CSV (Celis, Straszak and Vishnoi, 2018): the best item that breaks the fewest bounds."""
    counts, used, top = np.zeros(labels.shape[1]), np.zeros(len(labels)), list[int]()
    for upper, weight in zip(problem.bounds.upper, problem.bounds.weights, strict=True):
        breaches = labels @ (counts + weight > upper + EPSILON) + used
        item = len(top) if len(top) < problem.pinned else int(breaches.argmin())
        used[item], counts = np.inf, counts + weight * labels[item]
        top.append(item)
    return np.array(top)


@_on_labels
def birkhoff(problem: Problem, labels: Floats) -> Indices:
    """SJ (Singh and Joachims, 2018): solve the LP, and sample one term of its decomposition."""
    utilities = np.outer(discounts(problem.positions), problem.strict_gains)
    pinned = np.arange(problem.pinned)
    fractions = solve(utilities, labels, problem.bounds, pinned, problem.deadline)
    items, terms, weights = decompose(fractions)
    return np.asarray(items[problem.rng().choice(terms, p=weights)])


@_on_labels
def det_greedy(problem: Problem, labels: Floats) -> Indices:
    """GAK (Geyik, Ambler and Kenthapadi, 2019): groups under their floor first, then ceiling."""
    shares, queues = _queues(problem, labels)
    counts, top = [0] * len(shares), []
    for depth in range(1, problem.positions + 1):
        *_, item, group = min(
            (
                count >= math.floor(due + EPSILON),
                count >= math.ceil(due - EPSILON),
                queue[count],
                group,
            )
            for group, (queue, count, due) in enumerate(
                zip(queues, counts, shares * depth, strict=True)
            )
            if count < len(queue) and (depth > problem.pinned or queue[count] == depth - 1)
        )
        counts[group] += 1
        top.append(item)
    return np.array(top)


@_on_labels
def det_const_sort(problem: Problem, labels: Floats) -> Indices:
    """DetConstSort (the same paper): add an item when its group's floor rises, and sort it up
    for as long as those it passes stay above the depth at which they fell due."""
    shares, queues = _queues(problem, labels)
    due = sorted(
        (math.ceil(count / share - EPSILON) if share else math.inf, item)
        for share, queue in zip(shares.tolist(), queues, strict=True)
        for count, item in enumerate(queue, 1)
        if item >= problem.pinned
    )
    placed: list[tuple[float, int]] = [(0, item) for item in range(problem.pinned)]
    for deadline, item in due:
        if len(placed) >= problem.positions and deadline > max(placed)[0]:
            break
        at = len(placed)
        while at and placed[at - 1][0] > at and placed[at - 1][1] > item:
            at -= 1
        placed.insert(at, (deadline, item))
    return np.array([item for _, item in placed[: problem.positions]])


def fa_ir(problem: Problem) -> tuple[Indices, bool]:
    """FA*IR (Zehlike and others, 2017): each prefix has what chance allows of the first group.

    That table is its promise, so the table and not our bounds decides whether it is `relaxed`.
    """
    members, share = problem.labels[:, 0], float(problem.groups.shares[0])
    table = minimum_counts(problem.positions, share, problem.policy.significance)
    protected, top = np.flatnonzero(members).tolist(), list[int]()
    others, count = np.flatnonzero(members == 0).tolist(), 0
    for least in table:
        owed = count < least and len(top) >= problem.pinned
        turn = bool(protected) and (owed or not others or protected[0] < others[0])
        top.append((protected if turn else others).pop(0))
        count += turn
    ranked = within_rules(problem, np.array(top))
    return ranked, bool((members[ranked].cumsum() >= table).all())


@functools.lru_cache(maxsize=64)
def minimum_counts(positions: int, share: float, significance: float) -> tuple[int, ...]:
    """FA*IR's table, corrected for its n tests: a fair draw fails it nearest to `significance`."""
    chances = np.zeros((positions + 1, positions + 1))
    chances[0, 0] = 1
    for depth in range(positions):
        chances[depth + 1] = chances[depth] * (1 - share) + np.roll(chances[depth], 1) * share
    below = chances[1:].cumsum(axis=1)

    def table(level: float) -> Indices:
        return np.asarray((below < level).sum(axis=1))

    def failure(level: float) -> float:
        alive = chances[0]
        for least in table(level):
            alive = alive * (1 - share) + np.roll(alive, 1) * share
            alive[:least] = 0
        return float(1 - alive.sum())

    low, high = 0.0, significance
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if failure(middle) < significance else (low, middle)
    return tuple(table(min(low, high, key=lambda at: abs(failure(at) - significance))).tolist())


def _queues(problem: Problem, labels: Floats) -> tuple[Floats, list[list[int]]]:
    """The finest disjoint groups' shares, and their best items. The last has the groupless."""
    block = problem.groups.blocks[-1]
    members = np.column_stack([labels[:, block], ~labels[:, block].any(axis=1)])
    queues = [np.flatnonzero(column)[: problem.positions].tolist() for column in members.T]
    return np.append(problem.groups.shares[block], 0), queues
