"""The part of each cost that is no measure of what is at stake.

A constant in λ, or in a cost of one's own, changes no answer. So it must not blunt a tolerance
that is relative to the costs. Those are taken net of a floor: the lowest value that these terms
have among the judgments on the path.
"""

from typing import Any

import numpy as np

from ..base.arrays import Array
from .game import Game

# A λ that moves in time is searched for its lowest value at so many values of x̄, and times.
_MOST_MEANS = 200
_TIMES = 400
_OWN_SAMPLES = 32  # likewise for a user's cost, which has a value for each agent


def net_costs(game: Game, costs: Any, x: Array, weights: Array | None = None) -> Array:
    """The shifted costs, or their sum with these weights, along the judgments (instant, N, d)."""
    floors = np.zeros((2, game.n_agents))
    floors[0] = game.zeta * _least_evidence(game, x.mean(axis=1))
    if game.has_own_costs:
        x = x[np.linspace(0, len(x) - 1, _OWN_SAMPLES).astype(int)]
        t, steps = _midpoint_rule(game, 1 + _OWN_SAMPLES)
        floors[1] = steps @ _at_rest(game, "running_cost", x, t).min(axis=1)
        floors[1] += _at_rest(game, "terminal_cost", x, game.horizon).min(axis=0)
    evidence, own = floors if weights is None else floors @ weights
    return _reduced(costs - evidence, own)


def net_running_costs(game: Game, x: Array, omega: Array, t: Array) -> Array:
    """For (window, instant, N, d), the running costs above their floors in each window."""
    lowest = game.lambda_at(x.mean(axis=2), t).min(axis=1, keepdims=True) - game.lambda0(t)
    own = _at_rest(game, "running_cost", x, t).min(axis=1, keepdims=True)
    return _reduced(game.running_costs(x, omega, t) - game.zeta * lowest[..., None], own)


def _reduced(costs: Array, floors: Array) -> Array:
    """A term in ω may cost far more at rest than anyone pays, so no floor may enlarge a cost."""
    return np.where(np.abs(costs - floors) < np.abs(costs), costs - floors, costs)


def _least_evidence(game: Game, means: Array) -> float:
    """The shifted cost per unit of ζ, if x̄ could take the best of these values at each time."""
    ending = game.terminal_at(means).min() - game.terminal0
    t, steps = _midpoint_rule(game, _TIMES)
    if game.moving:
        means = means[:: 1 + len(means) // _MOST_MEANS]
    least = game.lambda_at(means, t).min(axis=-1) - game.lambda0(t[:, 0])
    return float((steps * least).sum() + ending)


def _midpoint_rule(game: Game, points: int) -> tuple[Array, Array]:
    """A column of times, and their weights. One serves if nothing changes in time."""
    breaks = np.union1d(np.linspace(0, game.horizon, points if game.moving else 2), game.knots)
    return (breaks[1:] + breaks[:-1])[:, None] / 2, np.diff(breaks)


def _at_rest(game: Game, cost: str, x: Array, t: Any) -> Array:
    """Each agent's own term, if she says what she believes and hears the same."""
    said = game.project(x)
    return np.nan_to_num(game.own_values(cost, t, x, said, said)[..., 0], posinf=0, neginf=0)
