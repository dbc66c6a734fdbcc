"""`cross_validate`: the direct method against the indirect one."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..model import Problem
from ..paths import Settings, Solution
from ..paths.settings import EPSILON_TOL, TOL
from ..solve import posed, run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OUTCOMES = {
    "agree": "the two methods agree",
    "two_solutions": "two different solutions, each with no profitable deviation found",
    "disagree": "both methods converged, but their answers differ",
    "unconfirmed": "only one method converged, so nothing is cross-validated",
    "failed": "neither method converged",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two solutions of one question. Differences are the largest over agents and times.

    `restarted` names the method, if any, that was started from the other's answer. Agreement
    then confirms that answer, but not that both methods would find it.
    """

    direct: Solution
    indirect: Solution
    restarted: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def outcome(self) -> str:
        """One of "agree", "two_solutions", "disagree", "unconfirmed" and "failed"."""
        settings, problem = self.direct.settings, self.direct.problem
        if not (self.direct.converged and self.indirect.converged):
            return "unconfirmed" if self.direct.converged or self.indirect.converged else "failed"
        costs = problem._concept.weights @ (self.direct.costs - self.indirect.costs)
        apart = np.abs(costs).max() / self.direct._scale
        # An objective accurate to `tol` fixes paths, and so others' costs, only to its root.
        close = max(settings.tol, TOL) ** 0.5
        if self.x_difference <= close * problem._length and apart <= close / 10:
            return "agree"
        # Of two Pareto answers the dearer is no optimum, unless they tie.
        tied = not _ranked(self.direct) or apart <= EPSILON_TOL
        distinct = self.x_difference > 10 * close * problem._length
        return "two_solutions" if tied and distinct else "disagree"

    @property
    def agree(self) -> bool:
        return self.outcome == "agree"

    @property
    def message(self) -> str:
        return _OUTCOMES[self.outcome]

    @property
    def cost_difference(self) -> float:
        return float(np.abs(self.direct.costs - self.indirect.costs).max())

    @cached_property
    def x_difference(self) -> float:
        return self._difference("x")

    @cached_property
    def omega_difference(self) -> float:
        return self._difference("omega")

    @cached_property
    def costate_difference(self) -> float:
        return self._difference("costates")

    def _difference(self, path: str) -> float:
        t = np.linspace(0, self.direct.problem.horizon, 1001)
        return float(np.abs(getattr(self.direct, path)(t) - getattr(self.indirect, path)(t)).max())

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw one solution over the other, and their differences."""
        from ..plotting import plot_comparison

        return plot_comparison(self, path)

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"{self.direct.settings.question}: {self.direct.problem}",
                f"outcome      {self.message}",
                f"direct       {self.direct.message}",
                f"indirect     {self.indirect.message}",
                f"differences  costs {self.cost_difference:.1e}, x {self.x_difference:.1e}, "
                f"ω {self.omega_difference:.1e}, costates {self.costate_difference:.1e}",
                *(f"note         {note}" for note in self.notes),
            ]
        )


def cross_validate(
    problem: Problem,
    *,
    concept: str | None = None,
    theta: Any = None,
    window: float | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Comparison:
    """Solve by both methods, each from its own start, and compare.

    Unless they agree, each is then started from the other's answer, and the result says so.
    `concept` is "pareto" if there are weights and "nash" if not. The other parameters are those
    of `solve_nash`; the time limit is per solve.
    """
    problem = posed(problem, concept, theta)
    settings = Settings(problem._concept.name, "direct", window, tol, time_limit, seed)
    if settings.window == 0:
        raise ProblemError(
            "window = 0 is one ODE for both methods, so there is nothing to compare; give a "
            "window above 0, or verify the solution"
        )

    def solve(method: str, start: Solution | None = None) -> Solution:
        with Budget(settings.time_limit, progress).running() as budget:
            guess = None if start is None else start._omega
            found = run(problem, replace(settings, method=method), guess, budget, thorough=True)
        if budget.interrupted:
            raise KeyboardInterrupt
        return found

    first = Comparison(solve("direct"), solve("indirect"))
    if first.agree:
        return first
    ends = f"direct: {first.direct.status}; indirect: {first.indirect.status}"
    notes, trials = (
        [f"from their own starts they did not agree ({ends})"],
        [],
    )
    for method, other in (("indirect", "direct"), ("direct", "indirect")):
        start = getattr(first, other)
        if start.converged:
            again = solve(method, start)
            trial = replace(first, restarted=method, **{method: again})  # type: ignore[arg-type]
            ending = "confirmed it" if trial.agree else f"did not confirm it ({again.status})"
            notes.append(f"started from the {other} answer, the {method} method {ending}")
            trials.append(trial)
    best = min([first, *(trial for trial in trials if not _outdone(trial, first))], key=_rank)
    return replace(best, notes=tuple(notes))


def _ranked(solution: Solution) -> bool:
    """Whether answers to its question can be ranked, by θ·J over the whole horizon."""
    return solution.problem._concept.cooperative and solution.settings.window is None


def _outdone(trial: Comparison, first: Comparison) -> bool:
    """Whether a restart gave up a lower θ·J. Agreement on the dearer optimum would mislead."""
    kept = trial.direct
    if not _ranked(kept):
        return False
    least = min(first.direct._weighted_cost, first.indirect._weighted_cost)
    return kept._weighted_cost - least > EPSILON_TOL * kept._scale


def _rank(comparison: Comparison) -> int:
    """Two solutions stay two, even if each method confirms the other's."""
    order = ["two_solutions", "agree", "disagree", "unconfirmed", "failed"]
    return order.index(comparison.outcome)
