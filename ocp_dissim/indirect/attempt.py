"""What both iterations share: the history, and the refinement of the grid."""

from collections.abc import Callable
from functools import partial

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Assessment, Result, Settings, Status, Step
from ..paths.chattering import chattering_remark
from ..paths.piecewise import subdivide
from . import accuracy
from .equations import Path
from .fixed_point import Outcome

MOST_INTERVALS = 1500
_MOST_LEVELS = 14


class Attempts:
    """The state of one indirect solve, over all its starts."""

    def __init__(self, game: Game, settings: Settings, budget: Budget) -> None:
        self.game, self.settings, self.budget = game, settings, budget
        self.tol = max(settings.tol / 1000, 1e-13)  # of the residual
        self.history: list[Step] = []
        self.searched = False

    def record(self, stage: str, residual: float, intervals: int) -> None:
        self.history.append(Step(stage, residual, intervals, self.budget.seconds))
        self.budget.step(stage, residual, intervals)

    def recorder(self, stage: str) -> Callable[[float, int], None]:
        return partial(self.record, stage)

    def intervals(self, stage: str) -> int:
        """Summed over the steps of that stage."""
        return sum(step.intervals for step in self.history if step.stage == stage)

    def refined(
        self, outcome: Outcome, solve: Callable[[Path, Array], Outcome], most: int = MOST_INTERVALS
    ) -> Result:
        """`solve` again on finer breaks, until re-simulation confirms the costs to `tol`."""
        tol = wanted = self.settings.tol
        for _ in range(_MOST_LEVELS):
            if outcome.residual > tol or self.budget.spent:
                break
            path = outcome.path
            parts = accuracy.parts(path, wanted)
            if parts.max() == 1:
                if (found := accuracy.assessed(path)).error <= tol:
                    return self.result(found, Status.CONVERGED)
                wanted /= 10
                continue
            if parts.sum() > most:
                break
            outcome = solve(path, subdivide(path.grid.breaks, parts))
        settled = outcome.residual <= tol and not self.budget.spent
        status = Status.CONVERGED if settled else Status.DIVERGED
        return self.result(accuracy.assessed(outcome.path), status)

    def result(self, found: Assessment, status: Status, detail: str = "") -> Result:
        history = tuple(self.history)
        if status is Status.CONVERGED:
            detail = chattering_remark(found.trajectory)
        return Result(
            **vars(found),
            settings=self.settings,
            status=status,
            history=history,
            detail=detail,
            searched=self.searched,
        )
