"""Refinement: from a solution on a first mesh to one in which every agent's cost is accurate.

An objective is flat at its minimum, but the other agents' costs feel an error in the control at
first order. No estimate on one mesh shows that. So each level has new arcs where the Hamiltonian
asks for them, and a mesh on which the errors are much smaller. What the costs then change is the
error of the level before.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..model.hamiltonian import ROUNDS_FOR_GAPS
from ..paths import Assessment, Piecewise, integrate
from ..paths.chattering import chattering_arcs, chattering_remark
from ..paths.piecewise import merge
from ..paths.settings import ACCEPTED_EPSILON
from ..paths.trajectory import UNPLAYABLE, UNSTABLE
from ..search.multistart import LARGE_GAIN
from .best_response import LEAST_GAIN
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import FINE_NODES, Mesh, adapted, as_close_as
from .variations import SAMPLES, Variations
from .workspace import Workspace


class _Tuning:
    max_levels = 8  # in each of the two loops
    max_setbacks = 3  # levels that may fail to halve the re-simulated error
    reduction = 30  # of the estimated errors from one level to the next
    gap = 1e-3  # the Hamiltonian gap that a mesh may leave, as a share of `tol`


@dataclass(frozen=True, eq=False)
class Level:
    """A solution on one mesh."""

    discrete: DiscreteGame
    stationary: bool  # whether it meets all first-order conditions to within `tol`
    multipliers: Array | None = None  # those of a cap
    doubt: float = 0.0  # as in `Assessment`

    @cached_property
    def variations(self) -> Variations:
        discrete, everyone = self.discrete, np.arange(self.discrete.game.n_agents)
        samples = discrete.sample(SAMPLES)
        return Variations(discrete.omega, everyone, SAMPLES, samples, ROUNDS_FOR_GAPS)

    @property
    def gap(self) -> float:
        """What a finer mesh would gain, to first order."""
        return float(self.variations.gaps.sum(axis=0).max())

    @property
    def gain(self) -> float:
        """What new arcs and a finer mesh would gain together."""
        return self.gap + self.variations.gain

    def in_doubt(self, most: float = LEAST_GAIN) -> "Level":
        """A gain can hide a step as large as its square root. One above `most` would show in ε."""
        gain = self.gain / self.discrete.trajectory.scale
        return replace(self, doubt=max(self.doubt, np.clip(gain, 0, most) ** 0.5))


# Solves again from a level, on this mesh and from this control. None means that it lost its way.
Solver = Callable[[Level, Mesh, Piecewise], Level | None]


def refine(work: Workspace, level: Level, solve: Solver) -> Assessment:
    return confirmed(work, _until_costs_settle(work, level, solve), solve)


def _until_costs_settle(work: Workspace, level: Level, solve: Solver) -> Level:
    tol, most, arcs = work.settings.tol, _most_intervals(work), not work.settings.local
    for _ in range(_Tuning.max_levels):
        discrete, found, here = level.discrete, level.variations, level.discrete.trajectory
        # With strong evidence the costs are so large that they would hide a poor control.
        gap = _Tuning.gap * tol * min(here.scale, here.game.horizon * here.game.length**2)
        goals = _goal(discrete.errors(), tol * here.scale), _goal(found.gaps, 10 * gap, 100)
        mesh = adapted(discrete.mesh, most, *goals)
        if mesh.size >= most or work.budget.spent or work.budget.iterations.spent:
            break
        # Chattering has no last arc, and a large gain that the descent has left is not to be had.
        arcs &= found.gain < LARGE_GAIN * here.scale and not chattering_arcs(here)
        omega = found.everywhere() if arcs and found.gain > gap else here.omega
        if omega is not here.omega and not level.stationary:
            mesh = discrete.mesh  # a switch may have far to go, and crosses one interval at a time
        same = mesh is discrete.mesh and omega is here.omega and level.stationary
        finer = replace(level, doubt=0.0) if same else _next(level, solve, mesh, omega)
        if finer and (finer.stationary or finer.gain < level.gain / 2):
            level = finer
        elif omega is here.omega:
            break
        else:
            arcs = False
        if level is finer and level.stationary and level.doubt <= tol and level.gap <= gap:
            settled = work.settings.local or level.variations.gain <= gap
            return level if settled else level.in_doubt()
    # Without iterations to spare, the check moves no switch, and so sees less.
    return level.in_doubt(ACCEPTED_EPSILON if work.budget.iterations.spent else LEAST_GAIN)


def confirmed(work: Workspace, level: Level, solve: Solver) -> Assessment:
    """Refine until re-simulation confirms the objectives, and return the level of least error."""
    tol, setbacks = work.settings.tol, 0
    best = latest = _assessed(level, tol)
    for _ in range(_Tuning.max_levels):
        instability, discrete = latest.trajectory.instability, level.discrete
        hopeless = setbacks == _Tuning.max_setbacks or instability > UNPLAYABLE
        if best.error <= tol or hopeless or work.budget.spent:
            break
        goal = _goal(discrete.errors(), tol * latest.trajectory.scale)
        mesh = adapted(discrete.mesh, _most_intervals(work), goal)
        if mesh is discrete.mesh or instability > UNSTABLE:
            mesh = replace(mesh, nodes=FINE_NODES)
        if (finer := _next(level, solve, mesh, discrete.omega)) is None:
            break
        level = replace(finer, doubt=max(level.doubt, finer.doubt))
        latest = _assessed(level, tol)
        setbacks += not latest.error < best.error / 2
        best = latest if latest.error < best.error else best
    return best


def _next(level: Level, solve: Solver, mesh: Mesh, omega: Piecewise) -> Level | None:
    """Solve on a mesh as fine as this one that has the control's breaks, and compare the costs."""
    breaks = as_close_as(mesh.breaks, merge(omega.breaks, level.discrete.game.knots))
    finer = solve(level, replace(mesh, breaks=breaks), omega)
    before = level.discrete.trajectory
    return finer and replace(finer, doubt=before.distance(finer.discrete.trajectory))


def _goal(indicator: Array, wanted: float, span: float = 3e4) -> tuple[Array, float]:
    """The target for the next level. It is never more than `span` times below what is wanted."""
    target = indicator.sum(axis=0).max() / _Tuning.reduction
    return indicator, float(np.clip(target, wanted / span, wanted))


def _most_intervals(work: Workspace) -> int:
    """A longer horizon and a tighter tolerance allow more."""
    return int(max(400, 40 * np.log1p(work.game.horizon) * (1e-6 / work.settings.tol) ** 0.15))


def _assessed(level: Level, tol: float) -> Assessment:
    """Re-simulate the profile, and measure how far the mesh's costs lie from the true ones."""
    discrete, collocated = level.discrete, level.discrete.trajectory
    trajectory = integrate(discrete.game, discrete.omega)
    miss = discrete.weights @ (trajectory.shifted_costs - collocated.shifted_costs)
    error, detail = float(np.abs(miss).max() / trajectory.scale), chattering_remark(trajectory)
    if error > tol and (instability := trajectory.instability) > UNSTABLE:
        detail = f"in open loop this plan magnifies an error up to 1e{instability:.0f} times"
        detail += ", so finer meshes no longer paid"
    fields = discrete.costates.coefficients
    # A result holds either two fields, or the costates of each objective.
    if factored := fields.shape[2] <= 2:
        values = np.pad(fields, [(0, 0), (0, 0), (0, 2 - fields.shape[2]), (0, 0), (0, 0)])
    else:
        values = discrete.fields.costates(fields)
    costates = Piecewise(discrete.mesh.breaks, values)
    found = Assessment(trajectory, costates, error, factored=factored, detail=detail)
    failed = discrete.game.concept.is_team and not level.stationary
    doubt = max(level.doubt, trajectory.distance(collocated))
    return replace(found, subproblem_failed=failed, doubt=doubt)
