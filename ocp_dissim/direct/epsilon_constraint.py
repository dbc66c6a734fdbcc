"""The ε-constraint problem: minimise Σ_(k≠j) θ_k J_k subject to J_j ≤ bound.

It reaches the parts of a front that no weighted sum does. The constraint's multiplier takes the
place of θ_j, and with those weights the solution meets the usual necessary conditions.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game, Objective
from ..paths import Piecewise, Result, Settings, Status, Trajectory, integrate
from ..paths.settings import ACCEPTED_EPSILON
from .best_response import MOST_PIECES
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, following, for_guess
from .nlp.player import Player
from .nlp.subproblem import Iterate, Subproblem
from .strong_variations import strong_variation
from .workspace import Workspace

# Agent j keeps this share of her weight, so that her control stays well defined.
_KEPT = 1e-6


def solve_constrained(work: Workspace, guess: Piecewise) -> Result:
    settings, budget = work.settings, work.budget
    assert settings.cap is not None
    constraint = _EpsilonConstraint(work.game, settings.cap, budget)
    mesh, omega = for_guess(work.game, guess), guess
    discrete = DiscreteGame(work.players, mesh, omega, budget)
    work.rescale(discrete)
    for level in range(10):
        before = discrete.state.costs
        iterate, theta = constraint.descend(mesh, omega, 5e-6 * work.scale)
        omega = iterate.own
        work.reweigh(theta)
        discrete = DiscreteGame(work.players, mesh, omega, budget)
        work.rescale(discrete)
        work.record(
            "refine", float(abs(theta @ (before - discrete.state.costs))) / work.scale, mesh.size
        )
        finer = work.refined(discrete, stationary=iterate.solved, for_gap=level < 4)
        if budget.spent or (finer is mesh and work.assess(discrete).error <= settings.tol):
            break
        mesh = finer
    found = work.assess(discrete)
    played = found.played
    if not iterate.solved or violates_constraint(played, settings):
        return replace(work.result(found), status=Status.SUBPROBLEM_FAILED)
    if not budget.spent:
        other, solved = constrained_deviation(played, settings, work.rng, budget)
        epsilon = max(played.gain(integrate(played.game, other), theta), 0) / work.scale
        found = replace(found, epsilon=epsilon, deviation=other, subproblem_failed=not solved)
    return work.result(found)


def violates_constraint(played: Trajectory, settings: Settings) -> bool:
    assert settings.cap is not None
    agent, bound = settings.cap
    largest = played.sizes(played.net_costs).max()
    return bool(played.costs[agent] - bound > ACCEPTED_EPSILON / 5 * largest)


def constrained_deviation(
    played: Trajectory, settings: Settings, rng: np.random.Generator, budget: Budget
) -> tuple[Piecewise, bool]:
    """The best profile under the same ε-constraint, on a finer mesh; and whether IPOPT finished."""
    assert settings.cap is not None
    game, omega = played.game, played.omega
    mesh = Mesh(following(game, omega, 6, MOST_PIECES), 2, 4).split(2)
    nudge = 1e-4 * game.length * rng.normal(size=game.x0.shape)
    start = Piecewise(omega.breaks, omega.coefficients + nudge)
    least_gain = 2e-6 * played.scale
    iterate = _EpsilonConstraint(game, settings.cap, budget).descend(mesh, start, least_gain)[0]
    return (iterate.own if iterate.solved else omega), iterate.solved


class _EpsilonConstraint:
    def __init__(self, game: Game, constraint: tuple[int, float], budget: Budget) -> None:
        self._game, self._budget = game, budget
        agent, bound = constraint
        self._weights = game.concept.weights[0].copy()
        self._weights[agent] *= _KEPT
        self._cost_bounds = np.full(game.n_agents, np.inf)
        self._cost_bounds[agent] = bound - game.zeta[agent] * game.horizon * game.lambda0
        self._multipliers = game.concept.weights[0] - self._weights

    def descend(self, mesh: Mesh, omega: Piecewise, least_gain: float) -> tuple[Iterate, Array]:
        """A constrained minimum, and the weights that it implies, which guide strong variations."""
        sub = self._subproblem(self._weights, mesh, omega, self._cost_bounds)
        iterate = sub.solve(replace(sub.start(), cost_multipliers=self._multipliers))
        for _ in range(6):
            if iterate.cost_multipliers is None:
                break
            self._multipliers = iterate.cost_multipliers
            lagrangian = self._subproblem(self._weights + self._multipliers, mesh, omega, None)
            moved = strong_variation(
                lagrangian, lagrangian.at(iterate.control), least_gain, across_only=True
            )
            if moved is None:
                break
            trial = sub.solve(replace(sub.at(moved.control), cost_multipliers=self._multipliers))
            if not (trial.solved and trial.cost < iterate.cost - least_gain):
                break
            iterate = trial
        theta = self._weights + self._multipliers
        return iterate, theta / theta.sum()

    def _subproblem(
        self, weights: Array, mesh: Mesh, omega: Piecewise, cost_bounds: Array | None
    ) -> Subproblem:
        team = Player(self._game, Objective.of_team(weights))
        return Subproblem(team, mesh, omega, None, self._budget, cost_bounds)
