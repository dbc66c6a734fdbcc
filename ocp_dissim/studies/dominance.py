"""Comparisons between cost vectors. Rows of NaN stand for points that were not solved."""

from typing import Any

import numpy as np

from ..base.arrays import Array, Indices


def dominated(costs: Array, slack: float) -> Any:
    """Whether another point is no worse for anyone, and better by more than `slack` for someone."""
    import moocore

    flags, solved = np.zeros(len(costs), dtype=bool), np.flatnonzero(~np.isnan(costs[:, 0]))
    rows = costs[solved]
    # moocore knows no tolerance, and only so many agents; so it just clears the clear cases.
    if len(rows) and rows.shape[1] <= 31:
        solved = solved[~moocore.is_nondominated(rows, keep_weakly=True)]
    for k in solved:
        savings = costs[k] - rows
        flags[k] = np.any((savings.min(axis=1) >= 0) & (savings.max(axis=1) > slack))
    return flags


def rivals(theta: Array, costs: Array) -> tuple[Indices, Array]:
    """Per point, the point that does best under its θ, and by how much that one beats it."""
    known = np.where(np.isnan(costs), np.inf, costs)
    best = np.array([np.argmin(known @ row) for row in theta])
    return best, np.einsum("ki,ki->k", theta, costs - costs[best])


def hypervolume(costs: Array, reference: Array) -> float:
    """The volume that the points dominate below `reference`.

    Exact up to 5 agents or 20 points, estimated up to 31 agents, and NaN beyond.
    """
    import moocore

    rows = costs[~np.isnan(costs[:, 0])]
    if not len(rows) or rows.shape[1] > 31:
        return np.nan
    exact = rows.shape[1] <= 5 or len(rows) <= 20 > rows.shape[1]
    return float((moocore.hypervolume if exact else moocore.hv_approx)(rows, ref=reference))
