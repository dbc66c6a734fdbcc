"""The ε-constraint problem: minimise Σ_(k≠j) θ_k J_k subject to J_j ≤ bound.

It reaches the parts of a front that no weighted sum does. The constraint's multiplier takes the
place of θ_j, and with those weights the solution meets the usual necessary conditions.
"""

import numpy as np

from ..model import Objective
from ..paths import Settings, Trajectory
from ..paths.settings import ACCEPTED_EPSILON
from .nlp.player import Cap, Player

# Agent j keeps this share of her weight, so that her control stays well defined.
_KEPT_WEIGHT = 1e-6
_SLACK = ACCEPTED_EPSILON / 5  # the excess allowed, as a share of the largest net cost


def player_for(
    trajectory: Trajectory, objective: Objective, cap: tuple[int, float] | None
) -> Player:
    """The player of this objective, under the cap if there is one. `trajectory` gives the scale."""
    game = trajectory.game
    if cap is None:
        return Player(game, objective)
    (agent, bound), weights = cap, objective.weights.copy()
    weights[agent] *= _KEPT_WEIGHT
    bounds = np.full(game.n_agents, np.inf)
    bounds[agent] = bound - game.cost_shifts[agent]
    limit = Cap(bounds, objective.weights - weights, _slack(trajectory) / 2)
    return Player(game, Objective(objective.movers, weights), limit)


def violates_constraint(trajectory: Trajectory, settings: Settings) -> bool:
    if settings.cap is None:
        return False
    agent, bound = settings.cap
    return bool(trajectory.costs[agent] - bound > _slack(trajectory))


def slackness_product(trajectory: Trajectory, cap: tuple[int, float] | None) -> float:
    """θ_j (bound − J_j). Complementary slackness asks that it be 0."""
    if cap is None:
        return 0.0
    agent, bound = cap
    return float(trajectory.game.concept.weights[0, agent] * (bound - trajectory.costs[agent]))


def _slack(trajectory: Trajectory) -> float:
    return float(_SLACK * trajectory.sizes(trajectory.net_costs).max())
