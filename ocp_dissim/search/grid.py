"""Dynamic programming on a grid, which covers every basin at once."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from .compiled.grid import Grid, solve_grid
from .landscape import Landscape, Plan

_NODES = {1: (201, 2), 2: (41, 41)}  # by the numbers in the state
_LENGTHS = {
    1: 24,
    2: 5,
}  # of lies, besides the kernel's telling ones; by the numbers in the control
_DIRECTIONS = 16


def has_grid(land: Landscape) -> bool:
    return land.states in _NODES


def grid_plan(land: Landscape) -> Plan:
    """The grid's policy, played from the first judgments."""
    return solved_grid(land)[1]


def solved_grid(land: Landscape) -> tuple[Grid, Plan]:
    nodes, lies = _NODES[land.states], _lies(land)
    lower, upper = (np.resize(corner, 2) for corner in land.hull)
    spacing = np.maximum(upper - lower, 1e-9) / (np.array(nodes) - 1)
    effects = np.zeros((*nodes, len(lies), 5), np.float32)
    grid, path = (
        Grid(lower, spacing, lies, effects, np.zeros((land.size + 1, *nodes))),
        land.blank(),
    )
    return grid, Plan.of(path, solve_grid(land.model, land.steps, land.instant, grid, path))


def _lies(land: Landscape) -> Array:
    """Short lies are the usual ones, so they lie closer together."""
    lower, upper = land.hull
    shares = np.linspace(0, 1, _LENGTHS[land.controls] + 1)[1:]
    longest = np.linalg.norm(upper - lower) / land.controls
    lengths = np.append(longest * shares**2, land.model.kernels.radii[0])
    angles = np.linspace(0, 2 * np.pi, 2 if land.model.topics == 1 else _DIRECTIONS, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)][:, : land.model.topics]
    each = [0 * directions[0], *(length * way for length, way in product(lengths, directions))]
    return np.array([np.ravel(together) for together in product(each, repeat=land.movers)])
