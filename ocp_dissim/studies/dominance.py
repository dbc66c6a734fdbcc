"""Comparisons between cost vectors. Rows of NaN stand for points that were not solved."""

from typing import Any

import numpy as np

from ..base.arrays import Array, Indices

_MOOCORE_AGENTS = 31  # the most objectives that moocore takes


class _Tuning:
    """The time that the exact hypervolume takes grows exponentially with the agents."""

    exact_agents = 5  # with no more agents than this, the hypervolume is exact
    exact_points = 12  # and so it is with no more points than this
    comparisons = 2e8  # of coordinates, which the estimate may spend


def dominated(costs: Array, slack: float) -> Any:
    """Whether another point is no worse for anyone, and better by more than `slack` for someone."""
    import moocore

    flags = np.zeros(len(costs), dtype=bool)
    solved = np.flatnonzero(~np.isnan(costs[:, 0]))
    rows = costs[solved]
    # moocore has no tolerance, so it only rules out the points that nothing dominates.
    if len(rows) and rows.shape[1] <= _MOOCORE_AGENTS:
        solved = solved[~moocore.is_nondominated(rows, keep_weakly=True)]
    for k in solved:
        savings = costs[k] - rows
        flags[k] = np.any((savings.min(axis=1) >= 0) & (savings.max(axis=1) > slack))
    return flags


def best_under_each(theta: Array, costs: Array) -> tuple[Indices, Array]:
    """Per point, the point that does best under its θ, and by how much that one beats it."""
    known = np.where(np.isnan(costs), np.inf, costs)
    best = np.array([np.argmin(known @ row) for row in theta])
    return best, np.einsum("ki,ki->k", theta, costs - costs[best])


def hypervolume(costs: Array, reference: Array) -> float:
    """The volume that the points dominate below `reference`.

    It is exact for few agents or few points, and otherwise an estimate.
    """
    import moocore

    sides = reference - costs
    sides = sides[(sides > 0).all(axis=1)]
    if not len(sides):
        return np.nan if np.isnan(costs).all() else 0.0
    points, agents = sides.shape
    if agents <= _Tuning.exact_agents or (
        points <= _Tuning.exact_points and agents <= _MOOCORE_AGENTS
    ):
        return float(moocore.hypervolume(-sides, ref=np.zeros(agents)))
    return _union_volume(sides)


def _union_volume(sides: Array) -> float:
    """The volume of a union of boxes with a common corner, by Karp and Luby's sampling.

    Its relative error does not grow with the dimension, as that of moocore's estimate does.
    """
    rng = np.random.default_rng(0)
    logs = np.log(sides).sum(axis=1)
    volumes = np.exp(logs - logs.max())
    count = int(np.clip(_Tuning.comparisons / sides.size, 2e3, 1e5))
    chosen = rng.choice(len(sides), count, p=volumes / volumes.sum())
    draws = sides[chosen] * rng.random((count, sides.shape[1]))
    covers = sum((draws <= box).all(axis=1) for box in sides)
    return float(np.exp(logs.max()) * max(volumes.sum() * np.mean(1 / covers), 1))
