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


def cost_floors(game: Game, x: Array) -> Array:
    """Per agent, the floor of her shifted cost, among the judgments x: (instant, N, d)."""
    floors = game.zeta * _least_evidence(game, x.mean(axis=1))
    if not game.has_own_costs:
        return floors
    x = x[np.linspace(0, len(x) - 1, _OWN_SAMPLES).astype(int)]
    t, steps = _midpoint_rule(game, 1 + _OWN_SAMPLES)
    floors = floors + steps @ _at_rest(game, "running_cost", x, t).min(axis=1)
    return floors + _at_rest(game, "terminal_cost", x, game.horizon).min(axis=0)


def net_running_costs(game: Game, x: Array, omega: Array, t: Array) -> Array:
    """For (window, instant, N, d), the running costs above their floors in each window."""
    lowest = game.lambda_at(x.mean(axis=2), t).min(axis=1, keepdims=True) - game.lambda0(t)
    own = _at_rest(game, "running_cost", x, t).min(axis=1, keepdims=True)
    return game.running_costs(x, omega, t) - game.zeta * lowest[..., None] - own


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
