"""Solutions on one mesh after another, for one player or for several who respond in turn."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.anderson import Anderson
from ...base.arrays import Array
from ...base.budget import Budget
from ...paths import Piecewise, Trajectory, integrate
from ...paths.piecewise import JUMP
from ...paths.settings import ACCEPTED_EPSILON
from ...paths.violation import allowed_violation
from ..nlp.mesh import FINE_NODES, Mesh, adapted
from ..nlp.subproblem import Iterate, Subproblem

MOST_HULL_COST = ACCEPTED_EPSILON / 5  # a check on the same mesh would not see such a gain


class _Tuning:
    max_levels = 8
    most_intervals = 400
    reduction = 30  # of the estimated errors from one level to the next
    progress = 0.7  # a level must bring the change in the costs down to this share
    noise = 30  # in `tol`s: the step at which IPOPT's own errors may stall the sweeps
    max_sweeps = 80  # on one mesh
    patience = 12  # sweeps that may fail to halve the least step
    rho = 0.5  # the weight of the proximal term that damps a response
    memory = 12  # sweeps from which Anderson's method extrapolates
    radius = 0.1  # its longest step, in `Game.length`s


@dataclass(eq=False)
class Level:
    """The latest response of each player who moves, and the whole profile that they make."""

    responses: list[Iterate]
    omega: Piecewise
    step: float = 0.0  # of the last sweep, in `Game.length`s
    doubt: float = np.inf  # as in `Assessment`

    @property
    def mesh(self) -> Mesh:
        return self.responses[0].sub.mesh

    @property
    def solved(self) -> bool:
        return all(each.solved for each in self.responses)

    @property
    def shortfall(self) -> float:
        """By how much the NLPs themselves had to break a constraint."""
        return max(each.shortfall for each in self.responses)

    @cached_property
    def trajectory(self) -> Trajectory:
        return integrate(self.responses[0].sub.player.game, self.omega)

    @property
    def violation(self) -> float:
        """Of the constraints of those who move, by re-simulation."""
        movers = np.concatenate([each.sub.player.movers for each in self.responses])
        return max(self.trajectory.excess(movers).amount, 0.0)

    @property
    def error(self) -> float:
        """How far the NLPs' costs lie from the re-simulated ones, as a share of the scale."""
        true = self.trajectory.objective
        misses = (each.nlp_cost - true(each.sub.player.weights) for each in self.responses)
        return max(map(abs, misses)) / self.trajectory.scale

    @cached_property
    def hull_cost(self) -> float:
        """About what it costs to bound coefficients in place of values, as a share of the scale."""
        costs = (each.sub.hull_costs(each).sum() for each in self.responses)
        return float(max(costs) / self.trajectory.scale)

    def is_infeasible(self, tol: float) -> bool:
        allowed = allowed_violation(self.trajectory.game, tol)
        return self.solved and min(self.shortfall, self.violation) > allowed

    def is_confirmed(self, tol: float) -> bool:
        """Whether re-simulation bears out the NLPs, in their costs and in their constraints."""
        allowed = allowed_violation(self.trajectory.game, tol) / 2
        kept = self.violation <= allowed + 1.01 * self.shortfall
        return kept and self.error <= tol and self.hull_cost <= max(tol, MOST_HULL_COST)


def solved(starts: list[Iterate], tol: float) -> Level:
    """One player's local optimum, or the fixed point of Gauss–Seidel over all players."""
    if len(starts) > 1:
        return _fixed_point(starts, tol)
    (start,) = starts
    end = start.sub.solve_with_switches(start)
    sub = end.sub
    whole = end.own if sub.player.is_everyone else sub.omega.spliced(sub.player.movers, end.own)
    return Level([end], whole)


def _fixed_point(responses: list[Iterate], tol: float) -> Level:
    """Plain sweeps have a slow tail, so Anderson's method chooses where the next one begins."""
    sub = responses[0].sub
    game, mesh, budget = sub.player.game, sub.mesh, sub.budget
    anderson = Anderson(_Tuning.memory, _Tuning.radius * game.length)
    control = mesh.interpolate(game, sub.omega).coefficients
    best, progress = Level(responses, Piecewise(mesh.breaks, control), np.inf), 0
    for sweep in range(_Tuning.max_sweeps):
        responses, swept = _sweep(responses, control, budget)
        squares = ((swept - control) ** 2).mean(axis=1).max(axis=(1, 2))
        step = float(np.sqrt(mesh.widths @ squares / game.horizon)) / game.length
        budget.report(f"sweeps under constraints: step {step:.1e}")
        level = Level(responses, Piecewise(mesh.breaks, swept), step)
        progress = sweep if step < best.step / 2 else progress
        best = min(best, level, key=lambda each: (not each.solved, each.step))
        if step <= tol / 20 or sweep > progress + _Tuning.patience or budget.spent:
            break
        control = game.project(anderson.next(control, swept - control))
    return best


def _sweep(responses: list[Iterate], control: Array, budget: Budget) -> tuple[list[Iterate], Array]:
    control, ends = control.copy(), []
    for last in responses:
        player, mesh = last.sub.player, last.sub.mesh
        sub = Subproblem(player, mesh, Piecewise(mesh.breaks, control.copy()), None, budget)
        start = replace(last, sub=sub, control=control[:, :, player.movers])
        ends.append(sub.solve(start, rho=_Tuning.rho))
        control[:, :, player.movers] = ends[-1].control
    return ends, control


def refined(level: Level, tol: float, *, settle: bool) -> Level:
    """Refine until re-simulation confirms it and, to `settle`, until no agent's cost moves."""
    budget = level.responses[0].sub.budget
    for _ in range(_Tuning.max_levels):
        wanted = settle and level.doubt > tol
        if budget.spent or not level.solved or (level.is_confirmed(tol) and not wanted):
            break
        mesh = _finer_mesh(level, tol)
        if mesh is level.mesh:
            return replace(level, doubt=0.0) if mesh.size < _Tuning.most_intervals else level
        finer = solved([_moved(each, level.omega, mesh) for each in level.responses], tol)
        if not finer.solved or finer.step > max(_Tuning.noise * tol, level.step):
            break
        doubt = level.trajectory.distance(finer.trajectory)
        # Costs that stop settling never will, as within a range of equilibria.
        settle &= doubt < _Tuning.progress * level.doubt
        level = finer
        level.doubt = doubt
    return level


def _moved(response: Iterate, omega: Piecewise, mesh: Mesh) -> Iterate:
    sub = response.sub
    sub = Subproblem(sub.player, mesh, omega, sub.x, sub.budget)
    start = sub.along(omega, response.x)
    return replace(start, costates=response.costates, cost_multipliers=response.cost_multipliers)


def _finer_mesh(level: Level, tol: float) -> Mesh:
    """Split where the states miss the dynamics, the control is rough, or the constraints' hull
    costs most. Re-simulation that finds a fault also brings more nodes.
    """
    mesh, trajectory = level.mesh, level.trajectory
    game = trajectory.game
    defects = np.transpose([each.sub.defects(each) for each in level.responses])
    hulls = np.transpose([each.sub.hull_costs(each) for each in level.responses])
    rough = sum(_roughness(each.own, game.length) for each in level.responses)
    goals = [
        (indicator, max(indicator.sum(axis=0).max() / _Tuning.reduction, least))
        for indicator, least in (
            (defects, tol / 100),
            (hulls, tol / 100 * trajectory.scale),
            (np.asarray(rough), (tol / 10) ** 2 * game.horizon),
        )
    ]
    finer = adapted(mesh, max(min(2 * mesh.size, _Tuning.most_intervals), mesh.size), *goals)
    if finer is mesh and mesh.nodes < FINE_NODES and not level.is_confirmed(tol):
        return replace(mesh, nodes=FINE_NODES)
    return finer


def _roughness(own: Piecewise, length: float) -> Array:
    """Per interval, about the integral of the control's squared error, in `Game.length`s.

    A parabola misses a cubic part of some size c. That shows at its ends, as jumps of about 2 c in
    the value and 120 c / h² in the second derivative; a corner shows in the slope. A true jump of
    the control is no error.
    """
    widths = np.diff(own.breaks)
    slope = own.derivative()
    steps = [np.abs(each.jumps()).max(axis=2) / length for each in (own, slope, slope.derivative())]
    found = np.zeros(own.pieces)
    for side in slice(None, -1), slice(1, None):
        h = widths[side, None]
        size = steps[0] / 2 + steps[1] * h / 12 + steps[2] * h**2 / 120
        found[side] += (h * size**2 * (steps[0] < JUMP)).sum(axis=1) / 14
    return found
