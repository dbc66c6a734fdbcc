"""The best deviation from a profile, confirmed by re-simulation."""

from collections.abc import Iterable

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..model import Objective
from ..paths import Deviation, Piecewise, Trajectory, integrate
from ..search.effort import Effort
from ..search.landscape import Curves


class DeviationSearch(direct.BestResponseSearch):
    """The full search of one objective. Under a `cap`, the capped cost is no part of it."""

    def __init__(
        self,
        played: Trajectory,
        objective: Objective,
        effort: Effort,
        rng: np.random.Generator,
        budget: Budget,
        *,
        hints: Iterable[Piecewise] = (),
        leads: Iterable[Curves] = (),
        cap: tuple[int, float] | None = None,
    ) -> None:
        player, quiet = direct.player_for(played, objective, cap), budget.quiet()
        super().__init__(player, played, effort, rng, quiet, nodes=4, hints=hints, leads=leads)

    def confirmed(self) -> Deviation:
        """The best so far, on a mesh that fits it. Its gain comes from re-simulation."""
        self.refine_mesh()
        after, finished = integrate(self.player.game, self.omega), not self.budget.spent
        return Deviation(self.played, after, self.player.objective, self.solved and finished)
