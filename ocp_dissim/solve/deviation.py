"""The best deviation from a profile, confirmed by re-simulation."""

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..model import Objective
from ..paths import Deviation, Piecewise, Trajectory, integrate


def deviate(
    played: Trajectory,
    objective: Objective,
    rng: np.random.Generator,
    budget: Budget,
    hints: tuple[Piecewise, ...] = (),
) -> Deviation:
    """The full search for one objective's best deviation. Its gain comes from re-simulation."""
    game = played.game
    player = direct.Player(game, objective)
    search = direct.BestResponseSearch(player, played, rng, budget, nodes=4)
    search.multistart(8, hints)
    search.refine_mesh()
    after = integrate(game, search.omega)
    return Deviation(played, after, objective, search.solved and not budget.spent)
