"""What the Pareto and Nash searches share: the mesh's accuracy, the last check and the verdict."""

from dataclasses import dataclass

import numpy as np

from ..budget import Budget
from ..problem import Problem
from ..solution import Attempt, Piecewise, Settings, Status, Step, Trajectory, integrate
from ..solution.settings import EPSILON_TOL
from .adapt import adapted, indicators
from .deviation import Found, best_deviation
from .joint import Joint
from .mesh import Mesh, graded
from .player import players
from ..solution.piecewise import JUMP

# Half of what `verify` tolerates, since its longer search may find a little more.
ACCEPTED_EPSILON = EPSILON_TOL / 2


@dataclass(frozen=True, eq=False)
class Candidate:
    """A profile that has been re-simulated and searched for deviations."""

    played: Trajectory
    costates: Piecewise
    error: float
    epsilon: float
    deviation: Found | None
    solved: bool


class Search:
    """The state of one direct solve. Without `thorough` it looks at no distant start."""

    def __init__(self, problem: Problem, settings: Settings, budget: Budget, thorough: bool) -> None:
        self.problem, self.settings, self.budget = problem, settings, budget
        self.thorough = thorough
        self.players = players(problem, settings.concept)
        self.rng = np.random.default_rng(settings.seed)
        self.history: list[Step] = []
        self.scale = 1.0
        # The size of mesh up to which intervals are spent on locating jumps.
        self.roomy = 30 + len(graded(problem, 10, 4))
        # Lowered whenever re-simulation shows that the error estimate was too hopeful.
        self._trust = 1.0

    def record(self, stage: str, residual: float, mesh: Mesh) -> None:
        self.history.append(Step(stage, float(residual), mesh.size, self.budget.seconds))
        self.budget.report(f"{stage}: residual {residual:.1e} on {mesh.size} intervals")

    def rescale(self, joint: Joint) -> None:
        """Set `scale` to the largest net cost, as the mesh sees it."""
        costs = joint.state.costs
        self.scale = Trajectory(self.problem, joint.omega, joint.x, costs)._scale(self.settings.concept)

    def refined(self, joint: Joint, *, stationary: bool, for_gap: bool = True) -> Mesh:
        """A mesh on which the error should be within `tol`; the same one if it already is."""
        mesh, found, tol = joint.sub.mesh, indicators(joint), self.settings.tol
        most = int(max(300, 30 * np.log1p(self.problem.horizon) * (1e-6 / tol) ** 0.15))
        # A smooth control converges so fast that it may as well be accurate. A jump is located
        # only to first order, and a chattering control never, so those get a share of the ε.
        if stationary and found.jumps.max() < JUMP:
            gap = max(tol / 1000, 1e-11) if found.gap.sum(axis=0).max() < tol * self.scale / 50 else tol
        else:
            gap, for_gap = ACCEPTED_EPSILON / 10, for_gap and mesh.size < self.roomy
        error, gap = self._trust * tol * self.scale, (gap if for_gap else 1.0) * self.scale
        return adapted(mesh, found, error, gap, min(most, int(1.5 * mesh.size) + 4))

    def measure(self, joint: Joint) -> tuple[Trajectory, float]:
        """The re-simulated profile, and how far the mesh's costs lie from it."""
        played = integrate(self.problem, joint.omega)
        self.scale = played._scale(self.settings.concept)
        error = np.abs(joint.objectives @ (played._shifted_costs - joint.state.costs)).max() / self.scale
        if error > self.settings.tol:
            self._trust /= 3
        return played, float(error)

    def check(self, joint: Joint, measured: tuple[Trajectory, float], starts: int) -> Candidate:
        played, error = measured
        epsilon, worst, solved = last_check(self, played, starts)
        self.record("check", epsilon, joint.sub.mesh)
        return Candidate(played, joint.costates, error, epsilon, worst, solved)

    def status(self, candidate: Candidate, unsettled: Status) -> Status:
        if np.isnan(candidate.epsilon):
            return Status.INTERRUPTED if self.budget.interrupted else Status.TIME_LIMIT
        if candidate.epsilon > ACCEPTED_EPSILON:
            return unsettled
        if not candidate.solved:
            return Status.SUBPROBLEM_FAILED
        return Status.CONVERGED if candidate.error <= self.settings.tol else Status.MESH_TOO_COARSE

    def attempt(self, candidate: Candidate, unsettled: Status, optima: tuple[Piecewise, ...] = ()) -> Attempt:
        status = self.status(candidate, unsettled)
        if status is not Status.CONVERGED and self.budget.spent:
            status = Status.INTERRUPTED if self.budget.interrupted else Status.TIME_LIMIT
        return Attempt(
            candidate.played._omega,
            candidate.costates,
            status,
            tuple(self.history),
            candidate.error,
            candidate.epsilon,
            optima=optima,
            trajectory=candidate.played,
        )


def last_check(search: Search, played: Trajectory, starts: int) -> tuple[float, Found | None, bool]:
    """ε, the deviation behind it, and whether every best response was solved.

    Each player responds without damping, on a finer mesh. ε is NaN if the budget ran out.
    """
    problem, budget, found = search.problem, search.budget, []
    for k, player in enumerate(search.players):
        if budget.spent:
            break
        budget.report("looking for a profitable deviation", k / len(search.players))
        found.append(best_deviation(player, played, search.scale, search.rng, budget, starts=starts))
    if budget.spent:
        return np.nan, None, False
    k = int(np.argmax([each.gain for each in found]))
    gain = found[k].gain
    if gain > 1e-6 * search.scale:  # a smaller gain cannot change the status
        confirmed = integrate(problem, found[k].omega)._shifted_costs
        gain = search.players[k].weights @ (played._shifted_costs - confirmed)
    return max(gain, 0.0) / search.scale, found[k], all(each.solved for each in found)
