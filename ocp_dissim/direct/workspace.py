"""What the Pareto and Nash drivers share: the mesh's accuracy, the last check and the verdict."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Problem
from ..paths import Attempt, Piecewise, Settings, Status, Step, Trajectory, integrate
from ..paths.piecewise import JUMP
from ..paths.settings import ACCEPTED_EPSILON
from ..paths.status import judged
from .best_response import last_check
from .nlp.adapt import adapted, indicators, smoothed
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, graded
from .nlp.player import players


@dataclass(frozen=True, eq=False)
class Candidate:
    """A profile that has been re-simulated and searched for deviations."""

    played: Trajectory
    costates: Piecewise
    error: float
    epsilon: float
    deviation: Piecewise | None
    solved: bool


class Workspace:
    """The state of one direct solve. Without `thorough` it looks at no distant start."""

    def __init__(
        self, problem: Problem, settings: Settings, budget: Budget, thorough: bool
    ) -> None:
        self.problem, self.settings, self.budget = problem, settings, budget
        self.thorough = thorough
        self.players = players(problem)
        self.rng = np.random.default_rng(settings.seed)
        self.history: list[Step] = []
        self.scale = 1.0
        self.multimodal = (
            False  # whether an agent has changed basin, or most of a team's starts fail
        )
        # The size of mesh up to which intervals are spent on locating jumps.
        self.jump_mesh_limit = 30 + len(graded(problem, 10, 4))
        # Lowered whenever re-simulation shows that the error estimate was too hopeful.
        self._safety = 1.0

    def record(self, stage: str, residual: float, mesh: Mesh) -> None:
        self.history.append(Step(stage, float(residual), mesh.size, self.budget.seconds))
        self.budget.report(f"{stage}: residual {residual:.1e} on {mesh.size} intervals")

    def reweigh(self, theta: Array) -> None:
        self.problem = self.problem._cooperative(theta)
        self.players = players(self.problem)

    def rescale(self, discrete: DiscreteGame) -> None:
        """Set `scale` to the largest net cost, as the mesh sees it."""
        costs = discrete.state.costs
        self.scale = Trajectory(self.problem, discrete.omega, discrete.x, costs)._scale

    def refined(self, discrete: DiscreteGame, *, stationary: bool, for_gap: bool = True) -> Mesh:
        """A mesh on which the error should be within `tol`; the same one if it already is."""
        mesh, found, tol = discrete.sub.mesh, indicators(discrete), self.settings.tol
        most = int(max(300, 30 * np.log1p(self.problem.horizon) * (1e-6 / tol) ** 0.15))
        # A jump is located only to first order, and a chattering control never, so those get a
        # share of the ε instead of `tol`.
        if stationary and found.jumps.max() < JUMP:
            # Costs other than the objective feel the control's error at first order.
            gap = tol / 30 if mesh.size < self.jump_mesh_limit else tol
        else:
            gap, for_gap = ACCEPTED_EPSILON / 10, for_gap and mesh.size < self.jump_mesh_limit
        error, gap = self._safety * tol * self.scale, (gap if for_gap else 1.0) * self.scale
        finer = adapted(mesh, found, error, gap, min(most, int(1.5 * mesh.size) + 4))
        if finer is mesh and stationary and for_gap and mesh.size < self.jump_mesh_limit:
            return smoothed(mesh, found, 0.05 * tol**0.5)
        return finer

    def measure(self, discrete: DiscreteGame) -> tuple[Trajectory, float]:
        """The re-simulated profile, and how far the mesh's costs lie from it."""
        played = integrate(self.problem, discrete.omega)
        self.scale = played._scale
        error = (
            np.abs(discrete.weights @ (played._shifted_costs - discrete.state.costs)).max()
            / self.scale
        )
        if error > self.settings.tol:
            self._safety /= 3
        return played, float(error)

    def check(
        self, discrete: DiscreteGame, measured: tuple[Trajectory, float], *, far: bool
    ) -> Candidate:
        played, error = measured
        found = last_check(
            played,
            self.rng,
            self.budget,
            far=far,
            multimodal=self.multimodal,
        )
        self.record("check", found.epsilon, discrete.sub.mesh)
        return Candidate(played, discrete.costates, error, *found)

    def status(self, candidate: Candidate, unsettled: Status) -> Status:
        status = judged(candidate.epsilon, candidate.solved, candidate.error, self.settings.tol)
        return unsettled if status is Status.DEVIATION_FOUND else status

    def attempt(self, candidate: Candidate, unsettled: Status) -> Attempt:
        return Attempt(
            candidate.played,
            candidate.costates,
            self.status(candidate, unsettled),
            tuple(self.history),
            candidate.error,
            candidate.epsilon,
        )
