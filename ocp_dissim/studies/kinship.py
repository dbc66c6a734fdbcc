"""Which solutions are the same, and where neighbouring ones belong to different branches."""

import numpy as np

from ..base.arrays import Array, Indices
from ..paths import Result, Trajectory

_TIMES = np.linspace(0, 1, 41) ** 2  # of the horizon; most happens early
# In `Game.length`s: within the first, two paths are one; within the second, they are on one branch.
SAME, NEAR = 0.01, 0.04
_OUT_OF_LINE = 3  # times the slope beside it, which makes a step a jump


def distance(one: Trajectory, other: Trajectory) -> float:
    """Between their judgments, over the shorter horizon."""
    t = _TIMES * min(one.game.horizon, other.game.horizon)
    return float(np.abs(one.x(t) - other.x(t)).max() / one.game.length)


def same(one: Result, other: Result, least: float = SAME) -> bool:
    """A gain of ε can hide a step of √ε."""
    doubt = sum(each.epsilon**0.5 for each in (one, other) if each.converged)
    return distance(one.trajectory, other.trajectory) < max(least, doubt)


def jumps(pairs: Indices, spacings: Array, distances: Array) -> Indices:
    """Which pairs of neighbours are far further apart than those that share a point with them."""
    slopes, found = distances / spacings, []
    for k in np.flatnonzero(distances > NEAR):
        beside = np.isin(pairs, pairs[k]).sum(axis=1) == 1
        if beside.any() and slopes[k] > _OUT_OF_LINE * np.median(slopes[beside]):
            found.append(k)
    return np.array(found, dtype=int)


def branches(count: int, links: Indices) -> Indices:
    """The connected parts, numbered from 1 in the order of their first points."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links)), tuple(links.reshape(-1, 2).T)), (count, count))
    return 1 + csgraph.connected_components(graph, directed=False)[1].astype(int)
