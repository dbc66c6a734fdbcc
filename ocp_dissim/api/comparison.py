"""`cross_validate`, which sets the direct method against the indirect one, and its `Comparison`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..model import Game
from ..paths import Result, Settings
from ..paths.captions import own_terms_lines
from ..paths.chattering import Arc, chattering_arcs
from ..paths.settings import EPSILON_TOL, TOL, settings_for
from ..search.effort import Effort
from ..solve import run
from .posing import posed
from .problem import Problem
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIMES = 1001  # the number of times at which paths are compared
_SEARCHED = "the global search, which the direct method uses too, with other random draws"
# In the order of preference: two solutions stay two, even if each method confirms the other's.
_OUTCOMES = {
    "two_solutions": "two different solutions, each with no profitable deviation found",
    "agree": "the two methods agree",
    "disagree": "both methods converged, but their answers differ",
    "unconfirmed": "only one method converged, so nothing is cross-validated",
    "failed": "neither method converged",
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two solutions of one question. Differences are the largest over agents and times.

    `outcome` is one of "agree", "two_solutions", "disagree", "unconfirmed" and "failed".
    `restarted` names the method, if any, that was started from the other's answer. Agreement
    then confirms that answer, but not that both methods would find it. `starts` says, by method,
    what each started from. `chattering` has the (begin, end) of each span on which a control
    chatters; `omega_difference` leaves those out.
    """

    direct: Solution
    indirect: Solution
    restarted: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def outcome(self) -> str:
        direct, indirect = self._results
        if not (direct.converged and indirect.converged):
            return "unconfirmed" if direct.converged or indirect.converged else "failed"
        game = direct.trajectory.game
        objectives = game.concept.weights @ (self.direct.costs - self.indirect.costs)
        cost_gap = np.abs(objectives).max() / direct.trajectory.scale
        # An objective accurate to `tol` fixes paths, and so others' costs, only to its root.
        close = max(direct.settings.tol, TOL) ** 0.5
        ripple = sum(max((arc.ripple for arc in arcs), default=0) for arcs in self._chattering_arcs)
        if self.x_difference <= close * game.length + ripple and cost_gap <= close / 10:
            return "agree"
        # Of two Pareto answers the dearer is no optimum, unless they tie.
        tied = not _is_ranked(direct) or cost_gap <= EPSILON_TOL
        distinct = self.x_difference > 10 * close * game.length
        return "two_solutions" if tied and distinct else "disagree"

    @property
    def agree(self) -> bool:
        return self.outcome == "agree"

    @property
    def message(self) -> str:
        text = _OUTCOMES[self.outcome]
        if self.restarted:
            text += f", after the {self.restarted} one was started from the other's answer"
        return text

    @property
    def starts(self) -> dict[str, str]:
        direct, indirect = self._results
        searched = direct.settings.window is None and indirect.searched
        starts = {
            "direct": "the global search" if _is_ranked(direct) else "its own starting profiles",
            "indirect": _SEARCHED if searched else "a short horizon, lengthened step by step",
        }
        if self.restarted:
            (other,) = set(starts) - {self.restarted}
            starts[self.restarted] = f"the {other} method's answer"
        return starts

    @property
    def chattering(self) -> tuple[tuple[float, float], ...]:
        spans = sorted((arc.begin, arc.end) for arcs in self._chattering_arcs for arc in arcs)
        joined: list[tuple[float, float]] = []
        for begin, end in spans:
            if joined and begin <= joined[-1][1]:
                joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
            else:
                joined.append((begin, end))
        return tuple(joined)

    @property
    def cost_difference(self) -> float:
        return float(np.abs(self.direct.costs - self.indirect.costs).max())

    @cached_property
    def x_difference(self) -> float:
        return float(self._difference(Solution.x).max())

    @cached_property
    def omega_difference(self) -> float:
        difference, t = self._difference(Solution.omega), self._times
        for begin, end in self.chattering:  # where the pulses' phase is arbitrary
            difference[(t >= begin) & (t <= end)] = 0
        return float(difference.max())

    @cached_property
    def costate_difference(self) -> float:
        return float(self._difference(Solution.costates).max())

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw one solution over the other, and their differences."""
        from ..plotting import plot_comparison

        paths = {"x": Solution.x, "ω": Solution.omega, "costates": Solution.costates}
        differences = {name: self._difference(each) for name, each in paths.items()}
        return plot_comparison(*self._results, self.message, self._times, differences, path, ax)

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"{self._results[0].question}: {self.direct.problem}",
                *own_terms_lines(self._results[0].trajectory.game, 13),
                f"outcome      {self.message}",
                f"direct       {self.direct.message}",
                f"indirect     {self.indirect.message}",
                *(f"start        {method}: {start}" for method, start in self.starts.items()),
                f"differences  costs {self.cost_difference:.1e}, x {self.x_difference:.1e}, "
                f"ω {self.omega_difference:.1e}, costates {self.costate_difference:.1e}",
                *(f"note         {note}" for note in self.notes),
            ]
        )

    @property
    def _results(self) -> tuple[Result, Result]:
        return self.direct._record, self.indirect._record

    @cached_property
    def _chattering_arcs(self) -> list[list[Arc]]:
        return [chattering_arcs(each.trajectory) for each in self._results]

    @property
    def _times(self) -> Array:
        return np.linspace(0, self.direct.problem.horizon, _TIMES)

    def _difference(self, path: Callable[[Solution, Array], Array]) -> Array:
        """At each of `_times`, the largest difference over agents and topics."""
        difference = path(self.direct, self._times) - path(self.indirect, self._times)
        return np.abs(difference).reshape(_TIMES, -1).max(axis=1)


def cross_validate(
    problem: Problem,
    *,
    concept: str | None = None,
    theta: Any = None,
    coalitions: Any = None,
    window: float | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | bool | None = None,
) -> Comparison:
    """Solve by both methods, each from its own start, and compare.

    Unless they agree, each is then started from the other's answer, and the result says so.
    `concept` is "pareto" if there are weights and "nash" if not, or if there are `coalitions`. The
    other parameters are those of `solve_nash`; the time limit is per solve.
    """
    game = posed(problem, concept, theta, coalitions)
    settings = settings_for(game, "direct", window, tol, time_limit, seed)
    if settings.window == 0:
        raise ProblemError(
            "window = 0 is one ODE for both methods, so there is nothing to compare; give a "
            "window above 0, or verify the solution"
        )
    best, notes = _compare(game, settings, progress)
    notes += [
        f"a control chatters from t = {begin:.3g} to {end:.3g}, so ω is not compared there"
        for begin, end in best.chattering
    ]
    return replace(best, notes=tuple(notes))


def _compare(
    game: Game, settings: Settings, progress: Progress | bool | None
) -> tuple[Comparison, list[str]]:
    """The most telling pair of answers, and notes on the restarts that were tried."""

    def solve(method: str, start: Solution | None = None, effort: Effort | None = None) -> Solution:
        with Budget(settings.time_limit, progress).running() as budget:
            guess = None if start is None else start._trajectory.omega
            found = run(game, replace(settings, method=method), guess, budget, effort)
        if budget.interrupted:
            raise KeyboardInterrupt
        return Solution(found)

    first = Comparison(solve("direct"), solve("indirect"))
    if first.agree:
        return first, []
    statuses = f"direct: {first.direct.status}; indirect: {first.indirect.status}"
    notes = [f"from their own starts they did not agree ({statuses})"]
    candidates = [first]
    # Two solutions stand as they are, and each has had its search.
    effort = Effort().nearby() if first.outcome == "two_solutions" else None
    for method, other in (("indirect", "direct"), ("direct", "indirect")):
        start = getattr(first, other)
        if not start.converged:
            continue
        again = solve(method, start, effort)
        trial = replace(first, restarted=method, **{method: again})  # type: ignore[arg-type]
        ending = "confirmed it" if trial.agree else f"did not confirm it ({again.status})"
        notes.append(f"started from the {other} answer, the {method} method {ending}")
        if not _lost_optimum(trial, first):
            candidates.append(trial)
            if trial.agree and not effort:
                break
    return min(candidates, key=lambda each: list(_OUTCOMES).index(each.outcome)), notes


def _is_ranked(result: Result) -> bool:
    """Whether answers to its question can be ranked, by θ·J over the whole horizon."""
    return result.trajectory.game.concept.is_team and result.settings.window is None


def _lost_optimum(trial: Comparison, first: Comparison) -> bool:
    """Whether a restart gave up a lower θ·J. Agreement on the dearer optimum would mislead."""
    kept = trial.direct._record
    if not _is_ranked(kept):
        return False
    least = min(each.trajectory.weighted_cost for each in first._results)
    return kept.trajectory.weighted_cost - least > EPSILON_TOL * kept.trajectory.scale
