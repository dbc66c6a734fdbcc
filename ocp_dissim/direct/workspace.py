"""What the Pareto and Nash drivers share: the mesh's accuracy, the last check and the history."""

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Assessment, Piecewise, Result, Settings, Step, Trajectory, integrate
from ..paths.piecewise import JUMP, merge
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import Effort
from ..search.sweeps import CoarseGaussSeidel
from .best_response import last_check
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import FINE_NODES, Mesh, adapted, graded, smoothed
from .nlp.player import players


class _Tuning:
    """A gap is the Hamiltonian gap that a mesh may leave, as a share of the scale."""

    nash_jump_gap = ACCEPTED_EPSILON / 10  # for an equilibrium with many jumps
    pareto_jump_gap = ACCEPTED_EPSILON / 50  # for a Pareto optimum, whose refinement ends by itself
    curved_set_gap = 0.3  # times `tol`; on a curved action set, the gap understates the error
    late_error = 0.1  # the factor on the error sought once the iteration budget is spent
    few_jumps = 3  # the mesh alone can locate so many to `tol`; Pareto moves its switches instead


class Workspace:
    """The state of one direct solve."""

    def __init__(self, game: Game, settings: Settings, budget: Budget, effort: Effort) -> None:
        if game.concept.is_team:
            budget = budget.with_iteration_budget(effort.polishing)
        self.game, self.settings, self.effort = game, settings, effort
        self.budget = budget.with_ipopt(settings.ipopt)
        self.players = players(game)
        self.rng = np.random.default_rng(settings.seed)
        self.search_sweeps = CoarseGaussSeidel(game, effort, self.rng, budget)
        self._history: list[Step] = []
        self.steps = self.nlp_sweeps = self.checks = 0  # the work done so far
        self.scale = 1.0  # the largest net cost, against which gains and errors are measured
        self.newton_tol = settings.tol / 1000
        # Only a mesh smaller than this gets more intervals to locate jumps.
        self.jump_mesh_limit = 30 + len(graded(game, 10, 4))
        # This factor on `tol` falls whenever re-simulation shows the error estimate too hopeful.
        self._safety = 1.0

    def record(self, stage: str, residual: float, intervals: int) -> None:
        step = Step(stage, float(residual), intervals, self.budget.seconds)
        self._history.append(step.with_ipopt(*self.budget.log.taken()))
        self.steps += 1
        self.budget.step(stage, residual, intervals)

    def reweigh(self, theta: Array) -> None:
        self.game = self.game.as_pareto(theta)
        self.players = players(self.game)

    def rescale(self, discrete: DiscreteGame) -> None:
        """Update `scale` from the costs on this mesh."""
        costs = discrete.costs
        self.scale = Trajectory(self.game, discrete.omega, discrete.x, costs).scale

    def refined(self, discrete: DiscreteGame, *, stationary: bool, for_gap: bool) -> Mesh:
        """A mesh on which the error should be within `tol`; the same one if it already is.

        With `for_gap` it is also refined where the Hamiltonian gap is large, as at a jump.
        """
        mesh = discrete.mesh
        if len(breaks := merge(mesh.breaks, self.game.knots)) > len(mesh.breaks):
            return Mesh(breaks, mesh.degree, mesh.nodes)
        found, tol = discrete.indicators(), self.settings.tol
        # A longer horizon and a tighter tolerance allow more intervals.
        most = int(max(300, 30 * np.log1p(self.game.horizon) * (1e-6 / tol) ** 0.15))
        # A jump is located only to first order, and a chattering control never, so those get a
        # share of the ε instead of `tol`.
        team = self.game.concept.is_team
        few = 0 if team else _Tuning.few_jumps
        small = mesh.size < self.jump_mesh_limit
        if stationary and np.count_nonzero(found.jumps >= JUMP) <= few:
            # Costs other than the objective feel the control's error at first order.
            gap = tol / 100 if small else tol
            if any(each.curvature for each in self.game.agents_by_set):
                gap = min(gap, _Tuning.curved_set_gap * tol)
        else:
            gap = _Tuning.pareto_jump_gap if team else _Tuning.nash_jump_gap
            for_gap = for_gap and small
        error, gap = self._safety * tol * self.scale, (gap if for_gap else 1.0) * self.scale
        if self.budget.iterations.spent and found.error.sum() > error:
            error *= _Tuning.late_error
        most = min(most, int(1.5 * mesh.size) + 4)
        finer = adapted(mesh, found, error, gap, most, join=mesh.nodes < FINE_NODES)
        if finer is mesh and stationary and for_gap and small:
            return smoothed(mesh, found, 0.05 * tol**0.5)
        return finer

    def assess(self, discrete: DiscreteGame) -> Assessment:
        """Re-simulate the profile, and measure how far the mesh's costs lie from the true ones."""
        trajectory = integrate(self.game, discrete.omega)
        self.scale = trajectory.scale
        miss = discrete.weights @ (trajectory.shifted_costs - discrete.costs)
        error = float(np.abs(miss).max() / self.scale)
        if error > self.settings.tol:
            self._safety /= 3
        breaks, fields = discrete.mesh.breaks, discrete.costates.coefficients
        # A result holds either two fields, or the costates of each objective.
        if factored := fields.shape[2] <= 2:
            values = np.pad(fields, [(0, 0), (0, 0), (0, 2 - fields.shape[2]), (0, 0), (0, 0)])
        else:
            values = discrete.fields.costates(fields)
        return Assessment(trajectory, Piecewise(breaks, values), error, factored=factored)

    def check(self, assessed: Assessment, effort: Effort) -> Assessment:
        if self.settings.local:
            return assessed
        checked = last_check(assessed, effort, self.rng, self.budget, self.settings.cap)
        self.checks += 1
        self.record("check", checked.epsilon, assessed.trajectory.omega.pieces)
        return checked

    def result(self, found: Assessment) -> Result:
        return Result.of(found, self.settings, self._history)
