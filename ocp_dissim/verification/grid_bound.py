"""A lower estimate of an objective's global minimum, by dynamic programming on refined grids."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..model.envelope import stays_in_hull
from ..paths import Trajectory
from ..paths.piecewise import JUMP, merge, subdivide
from ..paths.scope import Scope
from ..search.discrete_problem import Curves, DiscreteProblem
from ..search.effort import Effort
from ..search.grid import Grid, reachable, speeds_of


class _Tuning:
    """The triples describe the first grid, for states of one, two and three dimensions."""

    cells_per_reach = (400, 40, 20)  # along an axis, within the kernel's reach
    least_cells = (16, 8, 8)  # per axis
    most_cells = (800, 32, 16)  # per axis
    coarsest = 0.4  # a grid that the effort cuts below this share of its cells is not trusted
    safety = 2  # the error is this many times the last change; at second order, 1/3 would do
    second_order = 12  # at second order, the change before the last is this many errors
    least_error = 5e-5  # of the scale; an ω that has not quite converged shows in no change
    good_enough = 0.25  # doubling stops at an error of this share of the gain or the tolerance


class GridBound(NamedTuple):
    """The finest grid's `value`, and its estimated `error`, in the game's own units."""

    value: float
    error: float
    resolutions: tuple[tuple[int, int], ...]  # nodes per axis, and steps
    policy: Curves

    def least(self, found: float) -> float:
        """The lower estimate. A cost `found` below `value` proves an error, which counts twice."""
        return self.value - max(self.error, 2 * (self.value - found))


def why_no_grid(game: Game) -> str:
    """The property that a grid rests on and this game lacks, if there is one."""
    if game.terms.uses("drift", "omega"):
        return "the drift depends on ω"
    return "" if stays_in_hull(game) else "the drift may carry a judgment out of any box"


def grid_bound(
    trajectory: Trajectory, scope: Scope, effort: Effort, tol: float, budget: Budget
) -> GridBound | None:
    """Return None if the state has too many dimensions, the horizon too many steps, or no box."""
    game = trajectory.game
    if len(scope.tracked) * game.n_topics > effort.grid_states or why_no_grid(game):
        return None
    others = () if game.concept.is_team else (trajectory.omega, trajectory.x)
    problem = DiscreteProblem(scope, *others)
    breaks = _breaks(problem, trajectory)
    cells = _first_cells(problem, len(breaks), effort.grid_nodes)
    if not cells:
        return None
    values: list[float] = []
    resolutions = []
    cost = trajectory.objective(scope.weights)
    while True:
        problem = problem.on(breaks)
        grid = Grid(problem, cells + 1, budget)
        values.append(grid.value * game.length**2)
        resolutions.append((cells + 1, problem.size))
        if not np.isfinite(grid.value):
            return None
        cells, breaks = 2 * cells, subdivide(breaks, 2)
        if len(values) > 1:
            # Two grids may agree by chance, so the change before counts too.
            last, before = np.abs(np.diff(values, prepend=values[0]))[[-1, -2]].tolist()
            error = _Tuning.safety * max(last, before / _Tuning.second_order)
            wanted = _Tuning.good_enough * max(tol * trajectory.scale, cost - values[-1])
            if error <= wanted or cells**problem.states * len(breaks) > effort.grid_nodes:
                error += _Tuning.least_error * trajectory.scale
                return GridBound(values[-1], error, tuple(resolutions), problem.curves(grid.path()))


def _breaks(problem: DiscreteProblem, trajectory: Trajectory) -> Array:
    """Merge the search's mesh, split for stability, with the integrator's and others' jumps."""
    omega = trajectory.omega
    others = np.setdiff1d(np.arange(trajectory.game.n_agents), problem.scope.movers)
    sizes = np.abs(omega.jumps()[:, others]).max(axis=(1, 2), initial=0)
    stable = subdivide(problem.breaks, np.ceil(problem.steps.widths / problem.steps.strides[:-1]))
    jumps = omega.breaks[1:-1][sizes > JUMP * trajectory.game.length]
    return merge(stable, trajectory.steps(1, problem.size), jumps)


def _first_cells(problem: DiscreteProblem, steps: int, allowed: float) -> int:
    """The first grid's cells per axis, so that the second has at most `allowed` nodes; or 0."""
    k = problem.states - 1
    least, most = _Tuning.least_cells[k], _Tuning.most_cells[k]
    lower, upper = reachable(problem, speeds_of(problem))
    wanted = np.clip(
        _Tuning.cells_per_reach[k] * (upper - lower).max() / problem.reach, least, most
    )
    afforded = (allowed / (2 * steps)) ** (1 / problem.states) / 2
    trusted = afforded >= max(_Tuning.coarsest * wanted, least)
    return 2 * round(min(wanted, afforded) / 2) if trusted else 0
