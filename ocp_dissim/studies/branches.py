"""Which solutions are the same, which are neighbours, and which lie on one branch."""

import numpy as np
from scipy.spatial import KDTree

from ..base.arrays import Array, Indices
from ..paths import Result, Trajectory


class _Tuning:
    """Distances are the largest difference in any judgment, in units of `Game.length`."""

    times = np.linspace(0, 1, 41) ** 2  # shares of the horizon compared; most happens early
    same_solution = 0.01  # two paths within this distance are one
    same_branch = 0.04  # two paths within this distance lie on one branch
    jump_ratio = 3  # a step this many times as steep as those beside it is a jump


def distance(one: Trajectory, other: Trajectory) -> float:
    """The largest difference between their judgments, over the shorter horizon."""
    t = _Tuning.times * min(one.game.horizon, other.game.horizon)
    return float(np.abs(one.x(t) - other.x(t)).max() / one.game.length)


def near(one: Trajectory, other: Trajectory) -> bool:
    """Whether they are so close that they must lie on one branch."""
    return distance(one, other) < _Tuning.same_branch


def same(one: Result, other: Result) -> bool:
    """Whether they are one solution, as far as is known: a gain of ε can hide a step of √ε."""
    uncertainty = sum(each.epsilon**0.5 for each in (one, other) if each.converged)
    return distance(one.trajectory, other.trajectory) < max(_Tuning.same_solution, uncertainty)


def gaps(theta: Array, costs: Array) -> list[tuple[float, int, int]]:
    """The pairs of solved points with no θ between them, as (width, point, point), widest first.

    The width is the distance between their costs, with each agent's range scaled to 1.
    """
    solved = np.flatnonzero(~np.isnan(costs[:, 0]))
    if len(solved) < 2:
        return []
    theta, costs = theta[solved], costs[solved]
    tree = KDTree(theta)
    nearest = tree.query(theta, min(len(theta), 4 * theta.shape[1] + 4))[1]
    pairs = np.array(sorted({(min(a, b), max(a, b)) for a, row in enumerate(nearest) for b in row}))
    one, other = pairs.T
    apart = np.linalg.norm(theta[one] - theta[other], axis=1)
    # As in a Gabriel graph, no third θ may lie in the ball of which the pair is a diameter.
    clear = (apart > 0) & (tree.query((theta[one] + theta[other]) / 2)[0] > 0.499 * apart)
    scaled = costs / (np.ptp(costs, axis=0) + 1e-300)
    widths = np.linalg.norm(scaled[one] - scaled[other], axis=1)
    found = zip(widths[clear].tolist(), *solved[pairs[clear]].T.tolist(), strict=True)
    return sorted(found, reverse=True)


def jumps(pairs: Indices, spacings: Array, distances: Array) -> Indices:
    """Which pairs of neighbours are far further apart than those that share a point with them."""
    slopes = distances / spacings
    found = []
    for k in np.flatnonzero(distances > _Tuning.same_branch):
        beside = np.isin(pairs, pairs[k]).sum(axis=1) == 1
        if beside.any() and slopes[k] > _Tuning.jump_ratio * np.median(slopes[beside]):
            found.append(k)
    return np.array(found, dtype=int)


def numbered(count: int, links: Indices) -> Indices:
    """Each point's branch: the connected parts, from 1 in the order of their first points."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links)), tuple(links.reshape(-1, 2).T)), (count, count))
    return 1 + csgraph.connected_components(graph, directed=False)[1].astype(int)
