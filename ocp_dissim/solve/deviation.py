"""The best deviation from a profile, confirmed by re-simulation."""

from collections.abc import Iterable

import numpy as np

from .. import direct
from ..base.budget import Budget
from ..model import Objective
from ..paths import Deviation, Piecewise, Trajectory, integrate
from ..search.discrete_problem import Curves
from ..search.effort import Effort


class DeviationSearch(direct.BestResponseSearch):
    """The full search of one objective. Under a `cap`, the capped cost is no part of it."""

    def __init__(
        self,
        trajectory: Trajectory,
        objective: Objective,
        effort: Effort,
        rng: np.random.Generator,
        budget: Budget,
        *,
        hints: Iterable[Piecewise] = (),
        leads: Iterable[Curves] = (),
        cap: tuple[int, float] | None = None,
    ) -> None:
        player, quiet = direct.player_for(trajectory, objective, cap), budget.quiet()
        super().__init__(player, trajectory, effort, rng, quiet, nodes=4, hints=hints, leads=leads)

    def confirmed(self) -> Deviation:
        """The best so far, on a mesh that fits it. Its gain comes from re-simulation."""
        self.refine_mesh()
        after, finished = integrate(self.player.game, self.omega), not self.budget.spent
        return Deviation(self.trajectory, after, self.player.objective, self.solved and finished)
