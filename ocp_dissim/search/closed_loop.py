"""Many feedback rules, played out side by side."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model import Game, Objective
from ..paths.piecewise import Piecewise, subdivide

# (time, judgments per draw, the given profile then) to what everyone would say in each draw.
Rule = Callable[[float, Array, Array], Array]


class Played(NamedTuple):
    times: Array
    x: Array  # (step, draw, agent, topic), in the middle of each step
    said: Array
    costs: Array  # the objective, per draw


def follow(
    game: Game,
    objective: Objective,
    breaks: Array,
    omega: Piecewise | None,
    rule: Rule,
    draws: int,
) -> Played:
    """By the midpoint rule, which is enough to rank the draws."""
    x0, network = game.x0, game.network
    times = steps(game, breaks, settling=omega is None)
    given = (
        np.broadcast_to(x0, (len(times) - 1, 2, *x0.shape))
        if omega is None
        else omega.sample(times, [0, 0.5])
    )
    x, path = np.repeat(x0[None], draws, axis=0), []
    widths = np.minimum(np.diff(times), 1 / network.rate)
    for t, h, (now, midway) in zip(times, widths, given, strict=False):
        middle = x + h / 2 * network.velocity(x, game.project(rule(t, x, now)))
        said = game.project(rule(t, middle, midway))
        x = x + h * network.velocity(middle, said)
        path.append((middle, said))
    x, said = np.swapaxes(path, 0, 1)
    return Played(
        times, x, said, np.diff(times) @ (game.running_costs(x, said) @ objective.weights)
    )


def steps(game: Game, breaks: Array, *, settling: bool = True) -> Array:
    """Times close enough for a stable step. Once rules have settled, the last step holds them."""
    network = game.network
    times = subdivide(breaks, np.maximum(2, np.ceil(np.diff(breaks) * network.rate)))
    end = 20 / network.strongest_pull if settling else np.inf
    return np.append(times[:-1][times[:-1] < end], times[-1])


def interaction_radius(game: Game) -> float:
    return min(max(kernel.reach for kernel in game.network.kernels), 2 * game.length)
