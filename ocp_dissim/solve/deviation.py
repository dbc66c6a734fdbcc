"""The best deviation from a profile, confirmed by re-simulation."""

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..model import Objective
from ..paths import Deviation, Piecewise, Trajectory, integrate
from ..search.effort import Effort


def deviate(
    played: Trajectory,
    objective: Objective,
    effort: Effort,
    rng: np.random.Generator,
    budget: Budget,
    hints: tuple[Piecewise, ...] = (),
    cap: tuple[int, float] | None = None,
) -> Deviation:
    """The full search for one objective's best deviation. Its gain comes from re-simulation."""
    game = played.game
    player = direct.player_for(played, objective, cap)
    search = direct.BestResponseSearch(
        player, played, effort, rng, budget.quiet(), nodes=4, hints=hints
    )
    search.refine_mesh()
    after = integrate(game, search.omega)
    return Deviation(played, after, objective, search.solved and not budget.spent)
