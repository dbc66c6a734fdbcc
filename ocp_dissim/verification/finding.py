"""One objective's best deviation, and how much of its controls the search for that covered."""

from typing import NamedTuple

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..paths import Deviation, Piecewise, Settings, Trajectory
from ..paths.scope import Scope
from ..paths.settings import TOL
from ..search.effort import EFFORTS
from .conditions import Conditions, SecondOrder
from .grid_bound import GridBound, grid_bound

# What rules out a better deviation, from the weakest evidence to the strongest.
COVERAGES = SAMPLED, GRID, CONVEX = "sampled", "grid", "convex"
_DECISIVE = 10  # a gain of this many tolerances settles the verdict, and ends the search
_HINT_STEP = 0.05  # in `Game.length`s: how far from the profile the starts of `_hints` lie


class Finding(NamedTuple):
    gain: float  # of the best deviation found
    coverage: str  # one of `COVERAGES`
    bound: float  # an upper estimate of what any deviation gains; NaN if only sampled
    deviation: Deviation | None = None
    starts: int = 0  # of the search's descents
    returns: int = 0  # the descents from elsewhere that ended in the profile
    grid: GridBound | None = None

    @property
    def resolutions(self) -> tuple[tuple[int, int], ...]:
        return self.grid.resolutions if self.grid else ()


def best_deviation(
    trajectory: Trajectory,
    index: int,
    test: SecondOrder,
    claim: Settings,
    tol: float,
    rng: np.random.Generator,
    budget: Budget,
) -> Finding:
    """Search for objective `index`, and search wider unless a bound or a large gain settles it."""
    objective, effort = trajectory.game.concept.objectives[index], EFFORTS[claim.effort]
    scale, grid = trajectory.scale, None
    # A bound on all deviations holds for those that keep the constraints too. It is of no use
    # where one is active.
    if not (test.convex or trajectory.excess(objective.movers).is_active(trajectory.game)):
        free = trajectory.unconstrained
        grid = grid_bound(free, Scope(free.game, objective), effort, tol, budget)
    hints, leads = _hints(trajectory, test), [grid.policy] if grid else []
    search = direct.deviation_search(
        trajectory, objective, effort, rng, budget, hints=hints, leads=leads, cap=claim.cap
    )
    # By weak duality, a lower bound on θ·J gives one under a cap.
    cost = trajectory.objective(objective.weights)
    ceiling = cost + direct.slackness_product(trajectory, claim.cap)
    cleared = test.convex or (grid and ceiling - grid.least(cost) <= tol * scale)
    if not cleared and search.gain < _DECISIVE * tol * scale:
        search.search_again(effort.wider())
    deviation = search.confirmed()
    if direct.violates_constraint(deviation.trajectory, claim):
        deviation = Deviation(trajectory, trajectory, deviation.objective, converged=False)
    gain = max(deviation.gain, 0.0)
    found = deviation.trajectory.objective(objective.weights)
    coverage, least = SAMPLED, np.nan
    if test.convex:
        gap = Conditions(deviation.trajectory.unconstrained).convex_gap(index)
        coverage, least = CONVEX, found - gap
    elif grid:
        coverage, least = GRID, grid.least(min(found, cost))
    bound = float(np.maximum(ceiling - least, gain)) + TOL * scale
    return Finding(gain, coverage, bound, deviation, search.tally.starts, search.returns, grid)


def _hints(trajectory: Trajectory, test: SecondOrder) -> tuple[Piecewise, ...]:
    """Two starts, a step either way along the descent direction, with which to leave a saddle."""
    if test.direction is None or np.isnan(test.margin_error):
        return ()
    breaks = test.direction.breaks
    step = _HINT_STEP * trajectory.game.length * test.direction.coefficients
    base = trajectory.omega.on(breaks, 2).coefficients
    return Piecewise(breaks, base + step), Piecewise(breaks, base - step)
