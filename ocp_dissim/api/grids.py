"""Grids of weights θ. Each row is positive and sums to 1."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, numbers, shown, whole
from ..base.errors import ProblemError
from ..model import Game
from ..model.labels import by_agent, labels_of
from ..model.roster import Roster
from ..paths.players import Groups
from ..studies.study import membership
from .posing import agent_index, means_own_groups, own_groups


def weights(
    roster: Roster, grid: Any, samples: Any, line: Any, groups: Groups | None, seed: int
) -> Array:
    """The grid that the options of `sweep_front` describe. `roster` has those who get a weight."""
    within = membership(groups, sum(map(len, groups)) if groups else len(roster))
    parties = len(within)
    unit = "agent" if groups is None else "group"
    given = isinstance(grid, list | tuple | Mapping) or np.prod(getattr(grid, "shape", ())) > 1
    grid = _in_order("grid", grid, roster)
    line = _in_order("line", line, roster)
    if sum([samples is not None, line is not None, given]) > 1:
        raise ProblemError("samples, line and a grid of your own exclude one another; give one")
    if samples is not None:
        shares = _sample(parties, _count("samples", samples, 1), seed)
    elif line is not None:
        ends = _rows("line", line, parties, unit)
        if len(ends) != 2:
            raise ProblemError(f"line = {shown(line)}; give two θ, its ends")
        shares = np.linspace(ends[0], ends[1], _count("grid", grid, 2))
    elif given:
        shares = _rows("grid", grid, parties, unit)
    else:
        shares = _lattice(parties, whole("grid", grid, 1), unit)
    return shares @ (within / within.sum(axis=1, keepdims=True))


def _in_order(field: str, rows: Any, roster: Roster) -> Any:
    """Put each θ that is labelled with agents or groups into the roster's order."""
    if isinstance(rows, list | tuple):
        return [by_agent(field, row, roster) for row in rows]
    if labels_of(rows) is None and not hasattr(rows, "dims"):
        return rows
    return np.transpose(by_agent(field, rows.T if hasattr(rows, "T") else rows, roster))


def _count(field: str, value: Any, least: int) -> int:
    count = whole(field, value, least)
    require_few(count)
    return count


def require_few(points: int) -> None:
    limits.require_within("the number of points", points, limits.GRID_POINTS, "ask for fewer")


def _lattice(parties: int, steps: int, unit: str) -> Array:
    """Every θ whose entries are positive multiples of 1/steps."""
    if steps < parties:
        raise ProblemError(
            f"grid = {steps} has 0 points, since each of the {parties} {unit}s needs at least "
            f"1/{steps}; give a grid of {parties} or more, or use samples or groups"
        )
    finest = parties
    while math.comb(finest, parties - 1) <= limits.GRID_POINTS:
        finest += 1
    limits.require_within(
        f"the number of points in grid = {shown(steps)}",
        math.comb(steps - 1, parties - 1),
        limits.GRID_POINTS,
        f"give a grid of {finest} or less, or use samples or groups",
    )
    cuts = [(0, *inner, steps) for inner in combinations(range(1, steps), parties - 1)]
    return np.diff(cuts) / steps


def _sample(parties: int, count: int, seed: int) -> Array:
    """Sobol' points, mapped so that they fill the simplex evenly."""
    from scipy.stats import qmc

    cube = qmc.Sobol(parties, seed=seed).random_base2(math.ceil(math.log2(count)))[:count]
    draws = -np.log(np.clip(cube, 1e-9, 1 - 1e-4))
    return draws / draws.sum(axis=1, keepdims=True)


def _rows(field: str, value: Any, parties: int, unit: str) -> Array:
    rows = np.atleast_2d(numbers(field, value))
    if rows.ndim != 2 or rows.shape[1] != parties or not len(rows):
        raise ProblemError(
            f"{field} has shape {rows.shape}; give rows of {parties} weights, one per {unit}"
        )
    require_few(len(rows))
    if rows.min() <= 0:
        raise ProblemError(f"{field} holds the weight {rows.min():g}; make it greater than 0")
    return rows / rows.sum(axis=1, keepdims=True)


def members(groups: Any, game: Game) -> Groups | None:
    """The agents in each group, by their indices."""
    agents = game.n_agents
    if groups is None:
        return None
    if means_own_groups(groups):
        groups = list(own_groups("groups", game))
    try:
        lists = [[agent_index("groups", agent, game) for agent in group] for group in groups]
    except TypeError:
        lists = []
    listed = sorted(agent for group in lists for agent in group)
    if len(lists) < 2 or not all(lists) or listed != list(range(agents)):
        given = shown(groups)
        counted = "" if "'" in given else " (counted from 0)"
        raise ProblemError(
            f"groups = {given}{counted}; give two or more groups that together hold each of the "
            f"{agents} agents once"
        )
    return tuple(map(tuple, lists))
