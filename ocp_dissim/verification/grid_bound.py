"""A lower estimate of an objective's global minimum, from grids of two or more resolutions."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..paths import Trajectory
from ..paths.piecewise import JUMP, merge, subdivide
from ..paths.scope import Scope
from ..search.discrete_problem import Curves, DiscreteProblem
from ..search.effort import Effort
from ..search.grid import Grid
from ..search.reachable import reachable, speeds_of

# Of the first grid, by the numbers in the state: its cells per reach of the kernel; and the least
# and the most per axis.
_CELLS = {1: (400, 16, 800), 2: (40, 8, 32), 3: (20, 8, 16)}
_COARSEST = 0.4  # the share of those cells to which the effort may cut a grid that is still trusted
_SAFETY = 2  # times the last change; the error would be a third of it at second order
_LEAST_ERROR = 5e-5  # of the scale: a lie that is not fully polished shows in no change
_SECOND_ORDER = 12  # the change before the last, over the error that is then left
_GOOD_ENOUGH = 0.25  # the error at which doubling stops, as a share of the gain or of the tolerance


class GridBound(NamedTuple):
    """The finest grid's `value`, and its estimated `error`, in the game's own units."""

    value: float
    error: float
    resolutions: tuple[tuple[int, int], ...]  # nodes per axis, and steps
    policy: Curves

    def least(self, found: float) -> float:
        """A real cost, `found`, that lies below the value is an error that has been measured."""
        return self.value - max(self.error, 2 * (self.value - found))


def grid_bound(
    trajectory: Trajectory, scope: Scope, effort: Effort, tol: float, budget: Budget
) -> GridBound | None:
    """None if the state has too many numbers, or the horizon too many steps."""
    game = trajectory.game
    if len(scope.tracked) * game.n_topics > effort.grid_states:
        return None
    alone = len(scope.movers) < game.n_agents
    land = (
        DiscreteProblem(scope, trajectory.omega, trajectory.x) if alone else DiscreteProblem(scope)
    )
    breaks = _breaks(land, trajectory)
    cells = _first_cells(land, len(breaks), effort.grid_nodes)
    if not cells:
        return None
    values: list[float] = []
    resolutions, cost = [], trajectory.objective(scope.weights)
    while True:
        land = land.on(breaks)
        grid = Grid(land, cells + 1, budget)
        values.append(grid.value * game.length**2)
        resolutions.append((cells + 1, land.size))
        if not np.isfinite(grid.value):
            return None
        cells, breaks = 2 * cells, subdivide(breaks, 2)
        if len(values) > 1:
            # Two grids may agree by chance, so the change before counts too.
            last, before = np.abs(np.diff(values, prepend=values[0]))[[-1, -2]].tolist()
            error = _SAFETY * max(last, before / _SECOND_ORDER)
            wanted = _GOOD_ENOUGH * max(tol * trajectory.scale, cost - values[-1])
            if error <= wanted or cells**land.states * len(breaks) > effort.grid_nodes:
                error += _LEAST_ERROR * trajectory.scale
                return GridBound(values[-1], error, tuple(resolutions), land.curves(grid.path()))


def _breaks(land: DiscreteProblem, trajectory: Trajectory) -> Array:
    """The search's, kept stable; as many of the integrator's; and the jumps in what is heard."""
    omega, others = (
        trajectory.omega,
        np.setdiff1d(np.arange(trajectory.game.n_agents), land.scope.movers),
    )
    sizes = np.abs(omega.jumps()[:, others]).max(axis=(1, 2), initial=0)
    stable = subdivide(land.breaks, np.ceil(land.steps.widths / land.steps.strides[:-1]))
    jumps = omega.breaks[1:-1][sizes > JUMP * trajectory.game.length]
    return merge(stable, trajectory.steps(1, land.size), jumps)


def _first_cells(land: DiscreteProblem, steps: int, allowed: float) -> int:
    """An even number, such that the second grid is within the effort; or else 0."""
    per_reach, least, most = _CELLS[land.states]
    lower, upper = reachable(land, speeds_of(land))
    wanted = np.clip(per_reach * (upper - lower).max() / land.reach, least, most)
    afforded = (allowed / (2 * steps)) ** (1 / land.states) / 2
    return 2 * round(min(wanted, afforded) / 2) if afforded >= max(_COARSEST * wanted, least) else 0
