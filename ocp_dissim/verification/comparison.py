"""The direct method against the indirect one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget, Progress
from ..indirect import was_searched
from ..model import Game
from ..paths import Result, Settings
from ..paths.chattering import Arc, chattering_arcs
from ..paths.settings import EPSILON_TOL, TOL
from ..search.effort import Effort
from ..solve import run

_TIMES = 1001  # at which paths are compared
_SEARCHED = "the global search, which the direct method uses too, with other random draws"
_OUTCOMES = {
    "agree": "the two methods agree",
    "two_solutions": "two different solutions, each with no profitable deviation found",
    "disagree": "both methods converged, but their answers differ",
    "unconfirmed": "only one method converged, so nothing is cross-validated",
    "failed": "neither method converged",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two results for one question. `api.comparison.Comparison` documents it."""

    direct: Result
    indirect: Result
    restarted: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def outcome(self) -> str:
        """One of "agree", "two_solutions", "disagree", "unconfirmed" and "failed"."""
        settings, game = self.direct.settings, self.direct.trajectory.game
        if not (self.direct.converged and self.indirect.converged):
            return "unconfirmed" if self.direct.converged or self.indirect.converged else "failed"
        costs = game.concept.weights @ (
            self.direct.trajectory.costs - self.indirect.trajectory.costs
        )
        apart = np.abs(costs).max() / self.direct.trajectory.scale
        # An objective accurate to `tol` fixes paths, and so others' costs, only to its root.
        close = max(settings.tol, TOL) ** 0.5
        ripple = sum(max((arc.ripple for arc in arcs), default=0) for arcs in self._chattering)
        if self.x_difference <= close * game.length + ripple and apart <= close / 10:
            return "agree"
        # Of two Pareto answers the dearer is no optimum, unless they tie.
        tied = not _ranked(self.direct) or apart <= EPSILON_TOL
        distinct = self.x_difference > 10 * close * game.length
        return "two_solutions" if tied and distinct else "disagree"

    @property
    def agree(self) -> bool:
        return self.outcome == "agree"

    @property
    def message(self) -> str:
        after = f", after the {self.restarted} one was started from the other's answer"
        return _OUTCOMES[self.outcome] + after * bool(self.restarted)

    @property
    def starts(self) -> dict[str, str]:
        """What each method started from."""
        searched = self.direct.settings.window is None and was_searched(self.indirect)
        starts = {
            "direct": "the global search" if _ranked(self.direct) else "its own starting profiles",
            "indirect": _SEARCHED if searched else "a short horizon, lengthened step by step",
        }
        if self.restarted:
            (other,) = set(starts) - {self.restarted}
            starts[self.restarted] = f"the {other} method's answer"
        return starts

    @property
    def chattering(self) -> tuple[tuple[float, float], ...]:
        """The spans on which either answer chatters. Overlapping ones are joined."""
        spans: list[tuple[float, float]] = []
        for begin, end in sorted((arc.begin, arc.end) for arcs in self._chattering for arc in arcs):
            if spans and begin <= spans[-1][1]:
                begin, end = spans[-1][0], max(end, spans.pop()[1])
            spans.append((begin, end))
        return tuple(spans)

    @cached_property
    def _chattering(self) -> list[list[Arc]]:
        return [chattering_arcs(each.trajectory) for each in (self.direct, self.indirect)]

    @property
    def cost_difference(self) -> float:
        return float(np.abs(self.direct.trajectory.costs - self.indirect.trajectory.costs).max())

    @cached_property
    def x_difference(self) -> float:
        return float(self.differences("x").max())

    @cached_property
    def omega_difference(self) -> float:
        """Off the arcs that chatter, where the pulses' phase is arbitrary."""
        apart, t = self.differences("omega"), self.times
        for begin, end in self.chattering:
            apart[(t >= begin) & (t <= end)] = 0
        return float(apart.max())

    @cached_property
    def costate_difference(self) -> float:
        return float(self.differences("costates").max())

    @property
    def times(self) -> Array:
        return np.linspace(0, self.direct.trajectory.game.horizon, _TIMES)

    def differences(self, path: str) -> Array:
        """Of "x", "omega" or "costates" at `times`: the largest over agents and topics."""
        one, other = (_sampled(each, path, self.times) for each in (self.direct, self.indirect))
        return np.abs(one - other).reshape(_TIMES, -1).max(axis=1)


def compare(game: Game, settings: Settings, progress: Progress | bool | None) -> Comparison:
    """Each method from its own start; unless they agree, each from the other's answer too."""

    def solve(method: str, start: Result | None = None, effort: Effort | None = None) -> Result:
        with Budget(settings.time_limit, progress).running() as budget:
            guess = None if start is None else start.trajectory.omega
            found = run(game, replace(settings, method=method), guess, budget, effort)
        if budget.interrupted:
            raise KeyboardInterrupt
        return found

    first = Comparison(solve("direct"), solve("indirect"))
    if first.agree:
        return _noted(first, [])
    ends = f"direct: {first.direct.status}; indirect: {first.indirect.status}"
    notes, trials = [f"from their own starts they did not agree ({ends})"], []
    # Two solutions stand as they are, and each has had its search.
    effort = Effort().nearby() if first.outcome == "two_solutions" else None
    for method, other in (("indirect", "direct"), ("direct", "indirect")):
        start = getattr(first, other)
        if start.converged:
            again = solve(method, start, effort)
            trial = replace(first, restarted=method, **{method: again})  # type: ignore[arg-type]
            ending = "confirmed it" if trial.agree else f"did not confirm it ({again.status})"
            notes.append(f"started from the {other} answer, the {method} method {ending}")
            trials.append(trial)
            if trial.agree and not effort and not _outdone(trial, first):
                break
    best = min([first, *(trial for trial in trials if not _outdone(trial, first))], key=_rank)
    return _noted(best, notes)


def _noted(comparison: Comparison, notes: list[str]) -> Comparison:
    chatter = (
        f"a control chatters from t = {begin:.3g} to {end:.3g}, so ω is not compared there"
        for begin, end in comparison.chattering
    )
    return replace(comparison, notes=(*notes, *chatter))


def _sampled(result: Result, path: str, t: Array) -> Array:
    paths: dict[str, Callable[[Array], Array]]
    paths = {"x": result.trajectory.x, "omega": result.omega_at, "costates": result.costates_at}
    return paths[path](t)


def _ranked(result: Result) -> bool:
    """Whether answers to its question can be ranked, by θ·J over the whole horizon."""
    return result.trajectory.game.concept.cooperative and result.settings.window is None


def _outdone(trial: Comparison, first: Comparison) -> bool:
    """Whether a restart gave up a lower θ·J. Agreement on the dearer optimum would mislead."""
    kept = trial.direct
    if not _ranked(kept):
        return False
    least = min(first.direct.trajectory.weighted_cost, first.indirect.trajectory.weighted_cost)
    return kept.trajectory.weighted_cost - least > EPSILON_TOL * kept.trajectory.scale


def _rank(comparison: Comparison) -> int:
    """Two solutions stay two, even if each method confirms the other's."""
    order = ["two_solutions", "agree", "disagree", "unconfirmed", "failed"]
    return order.index(comparison.outcome)
