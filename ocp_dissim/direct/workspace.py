"""What the Pareto and Nash drivers share: the mesh's accuracy, the last check and the history."""

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Assessment, Piecewise, Result, Settings, Step, Trajectory, integrate
from ..paths.piecewise import JUMP, merge
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import Effort
from ..search.sweeps import Sweeps
from .best_response import last_check
from .nlp.adapt import adapted, indicators, smoothed
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import STEADY_NODES, Mesh, graded
from .nlp.player import players

# The Hamiltonian gap left at jumps, for Nash and for a team, whose refinement ends by itself.
_JUMP_GAP = (ACCEPTED_EPSILON / 10, ACCEPTED_EPSILON / 50)
_RIM_GAP = 0.3  # of `tol`; pieces that cut across a round rim are further off than they cost
_OVERSHOOT = 0.1  # of the error allowed: the aim, where a further mesh would be dear
_FEW_JUMPS = 3  # so many the mesh alone can locate to `tol`; a team moves its switches instead


class Workspace:
    """The state of one direct solve."""

    def __init__(self, game: Game, settings: Settings, budget: Budget, effort: Effort) -> None:
        budget = (
            budget.with_iteration_budget(effort.polishing) if game.concept.cooperative else budget
        )
        self.game, self.settings, self.budget = game, settings, budget.with_ipopt(settings.ipopt)
        self.effort = effort
        self.players = players(game)
        self.rng = np.random.default_rng(settings.seed)
        self.sweeps = Sweeps(game, effort, self.rng, budget)
        self.history: list[Step] = []
        self.scale = 1.0
        # The size of mesh up to which intervals are spent on locating jumps.
        self.jump_mesh_limit = 30 + len(graded(game, 10, 4))
        # Lowered whenever re-simulation shows that the error estimate was too hopeful.
        self._safety = 1.0

    def record(self, stage: str, residual: float, intervals: int) -> None:
        step = Step(stage, float(residual), intervals, self.budget.seconds)
        self.history.append(step.with_ipopt(*self.budget.log.taken()))
        self.budget.step(stage, residual, intervals)

    def reweigh(self, theta: Array) -> None:
        self.game = self.game.as_pareto(theta)
        self.players = players(self.game)

    def rescale(self, discrete: DiscreteGame) -> None:
        """Set `scale` to the largest net cost, as the mesh sees it."""
        costs = discrete.costs
        self.scale = Trajectory(self.game, discrete.omega, discrete.x, costs).scale

    def refined(self, discrete: DiscreteGame, *, stationary: bool, for_gap: bool = True) -> Mesh:
        """A mesh on which the error should be within `tol`; the same one if it already is."""
        mesh = discrete.mesh
        if len(breaks := merge(mesh.breaks, self.game.knots)) > len(mesh.breaks):
            return Mesh(breaks, mesh.degree, mesh.nodes)
        found, tol = indicators(discrete), self.settings.tol
        most = int(max(300, 30 * np.log1p(self.game.horizon) * (1e-6 / tol) ** 0.15))
        # A jump is located only to first order, and a chattering control never, so those get a
        # share of the ε instead of `tol`.
        few = 0 if self.game.concept.cooperative else _FEW_JUMPS
        if stationary and np.count_nonzero(found.jumps >= JUMP) <= few:
            # Costs other than the objective feel the control's error at first order.
            gap = tol / 100 if mesh.size < self.jump_mesh_limit else tol
            if any(each.curvature for each in self.game.agents_by_set):
                gap = min(gap, _RIM_GAP * tol)
        else:
            gap, for_gap = (
                _JUMP_GAP[self.game.concept.cooperative],
                for_gap and mesh.size < self.jump_mesh_limit,
            )
        error, gap = self._safety * tol * self.scale, (gap if for_gap else 1.0) * self.scale
        if self.budget.iterations.spent and found.error.sum() > error:
            error *= _OVERSHOOT
        finer = adapted(
            mesh,
            found,
            error,
            gap,
            min(most, int(1.5 * mesh.size) + 4),
            join=mesh.nodes < STEADY_NODES,
        )
        if finer is mesh and stationary and for_gap and mesh.size < self.jump_mesh_limit:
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
        self.record("check", checked.epsilon, assessed.trajectory.omega.pieces)
        return checked

    def result(self, found: Assessment) -> Result:
        return Result.of(found, self.settings, self.history)
