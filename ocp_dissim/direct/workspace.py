"""What the Pareto and Nash drivers share: the budget, the last check and the history."""

import numpy as np

from ..base.budget import Budget
from ..model import Game
from ..paths import Assessment, Result, Settings, Step
from ..search.effort import Effort
from .best_response import last_check


class Workspace:
    """The state of one direct solve."""

    def __init__(self, game: Game, settings: Settings, budget: Budget, effort: Effort) -> None:
        # A spent budget holds the switches. Under constraints no strong variation makes up for it.
        if game.concept.is_team and not game.constrained:
            budget = budget.with_iteration_budget(effort.polishing)
        self.game, self.settings, self.effort = game, settings, effort
        self.budget = budget.with_ipopt(settings.ipopt)
        self.rng = np.random.default_rng(settings.seed)
        self._history: list[Step] = []

    def record(self, stage: str, residual: float, intervals: int) -> None:
        step = Step(stage, float(residual), intervals, self.budget.seconds)
        self._history.append(step.with_ipopt(*self.budget.log.taken()))
        self.budget.step(stage, residual, intervals)

    def check(self, assessed: Assessment, effort: Effort) -> Assessment:
        if self.settings.local:
            return assessed
        checked = last_check(assessed, effort, self.rng, self.budget, self.settings.cap)
        self.record("check", checked.epsilon, assessed.trajectory.omega.pieces)
        return checked

    def result(self, found: Assessment) -> Result:
        return Result.of(found, self.settings, self._history)
