"""A start that switches as fast as a mesh allows."""

import numpy as np

from ..base.arrays import Array
from ..model.stage_game import StageGame
from ..paths.piecewise import Piecewise


def chattering(stage_game: StageGame, breaks: Array, x: Piecewise) -> Piecewise:
    """A team that switches between the minima of its running cost, from each interval to the next.

    Where that cost is not convex, faster switching may pay although no single extra switch does.
    """
    options = np.stack(stage_game.minima(x.sample(breaks, [0.5])), axis=1)
    path = [options[0, 0]]
    for here in options:
        path.append(here[np.argmax(((here - path[-1]) ** 2).sum(axis=(1, 2, 3)))])
    return Piecewise(breaks, np.array(path[1:]))
