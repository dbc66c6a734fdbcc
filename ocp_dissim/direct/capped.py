"""The ε-constraint problem: minimise Σ_(k≠j) θ_k J_k subject to J_j ≤ cap.

It reaches the parts of a front that no weighted sum does. The constraint's multiplier takes the
place of θ_j, and with those weights the solution meets the usual necessary conditions.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Problem
from ..paths import Attempt, Piecewise, Settings, Status, Trajectory, integrate
from ..paths.settings import ACCEPTED_EPSILON
from ..paths.status import judged
from .deviation import MOST_PIECES
from .jumps import jump
from .nlp.joint import Joint
from .nlp.mesh import Mesh, following, for_guess
from .nlp.player import Player
from .nlp.subproblem import Point, Subproblem
from .search import Search

# Agent j keeps this share of her weight, so that her control stays well defined.
_KEPT = 1e-6


def solve_capped(search: Search, guess: Piecewise) -> Attempt:
    settings, budget = search.settings, search.budget
    assert settings.cap is not None
    capped = _Capped(search.problem, settings.cap, budget)
    mesh, omega = for_guess(search.problem, guess), guess
    joint = Joint(search.players, mesh, omega, budget)
    search.rescale(joint)
    for level in range(10):
        before = joint.state.costs
        point, theta = capped.descend(mesh, omega, 5e-6 * search.scale)
        omega = point.own
        search.reweigh(theta)
        joint = Joint(search.players, mesh, omega, budget)
        search.rescale(joint)
        search.record(
            "refine", float(abs(theta @ (before - joint.state.costs))) / search.scale, mesh
        )
        finer = search.refined(joint, stationary=point.solved, for_gap=level < 4)
        if budget.spent or (finer is mesh and search.measure(joint)[1] <= settings.tol):
            break
        mesh = finer
    played, error = search.measure(joint)
    epsilon, solved = np.nan, False
    feasible = point.solved and not over_the_cap(played, settings)
    if feasible and not budget.spent:
        other, solved = capped_deviation(played, settings, search.rng, budget)
        epsilon = max(played._gain(integrate(played.problem, other), theta), 0) / search.scale
    status = judged(epsilon, solved, error, settings.tol) if feasible else Status.SUBPROBLEM_FAILED
    return Attempt(played, joint.costates, status, tuple(search.history), error, epsilon)


def over_the_cap(played: Trajectory, settings: Settings) -> bool:
    assert settings.cap is not None
    agent, bound = settings.cap
    return bool(played.costs[agent] - bound > ACCEPTED_EPSILON / 5 * played._scale("nash"))


def capped_deviation(
    played: Trajectory, settings: Settings, rng: np.random.Generator, budget: Budget
) -> tuple[Piecewise, bool]:
    """The best profile under the same cap, on a finer mesh; and whether IPOPT finished."""
    assert settings.cap is not None
    problem, omega = played.problem, played._omega
    mesh = Mesh(following(problem, omega, 6, MOST_PIECES), 2, 4).split(2)
    nudge = 1e-4 * problem._length * rng.normal(size=problem.x0.shape)
    start = Piecewise(omega.breaks, omega.coefficients + nudge)
    least_gain = 2e-6 * played._scale("pareto")
    point = _Capped(problem, settings.cap, budget).descend(mesh, start, least_gain)[0]
    return (point.own if point.solved else omega), point.solved


class _Capped:
    def __init__(self, problem: Problem, cap: tuple[int, float], budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        agent, bound = cap
        self._weights = problem._objectives("pareto")[0].copy()
        self._weights[agent] *= _KEPT
        self._caps = np.full(problem.n_agents, np.inf)
        self._caps[agent] = bound - problem.zeta[agent] * problem.horizon * problem._lambda0
        self._prices = problem._objectives("pareto")[0] - self._weights

    def descend(self, mesh: Mesh, omega: Piecewise, least_gain: float) -> tuple[Point, Array]:
        """A constrained minimum, and the weights that it implies. Jumps go by those weights."""
        sub = self._subproblem(self._weights, mesh, omega, self._caps)
        point = sub.solve(replace(sub.start(), prices=self._prices))
        for _ in range(6):
            if point.prices is None:
                break
            self._prices = point.prices
            priced = self._subproblem(self._weights + self._prices, mesh, omega, None)
            moved = jump(priced, priced.at(point.control), least_gain, across_only=True)
            if moved is None:
                break
            trial = sub.solve(replace(sub.at(moved.control), prices=self._prices))
            if not (trial.solved and trial.cost < point.cost - least_gain):
                break
            point = trial
        theta = self._weights + self._prices
        return point, theta / theta.sum()

    def _subproblem(
        self, weights: Array, mesh: Mesh, omega: Piecewise, caps: Array | None
    ) -> Subproblem:
        team = Player(self._problem, np.arange(self._problem.n_agents), weights)
        return Subproblem(team, mesh, omega, None, self._budget, caps)
