"""The direct method against the indirect one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget, Progress
from ..model import Game
from ..paths import Result, Settings
from ..paths.settings import EPSILON_TOL, TOL
from ..solve import run

_TIMES = 1001  # at which paths are compared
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
        settings, game = self.direct.settings, self.direct.played.game
        if not (self.direct.converged and self.indirect.converged):
            return "unconfirmed" if self.direct.converged or self.indirect.converged else "failed"
        costs = game.concept.weights @ (self.direct.played.costs - self.indirect.played.costs)
        apart = np.abs(costs).max() / self.direct.played.scale
        # An objective accurate to `tol` fixes paths, and so others' costs, only to its root.
        close = max(settings.tol, TOL) ** 0.5
        if self.x_difference <= close * game.length and apart <= close / 10:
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
        return _OUTCOMES[self.outcome]

    @property
    def cost_difference(self) -> float:
        return float(np.abs(self.direct.played.costs - self.indirect.played.costs).max())

    @cached_property
    def x_difference(self) -> float:
        return float(self.differences("x").max())

    @cached_property
    def omega_difference(self) -> float:
        return float(self.differences("omega").max())

    @cached_property
    def costate_difference(self) -> float:
        return float(self.differences("costates").max())

    @property
    def times(self) -> Array:
        return np.linspace(0, self.direct.played.game.horizon, _TIMES)

    def differences(self, path: str) -> Array:
        """Of "x", "omega" or "costates" at `times`: the largest over agents and topics."""
        one, other = (_sampled(each, path, self.times) for each in (self.direct, self.indirect))
        return np.abs(one - other).reshape(_TIMES, -1).max(axis=1)


def compare(game: Game, settings: Settings, progress: Progress | None) -> Comparison:
    """Each method from its own start; unless they agree, each from the other's answer too."""

    def solve(method: str, start: Result | None = None) -> Result:
        with Budget(settings.time_limit, progress).running() as budget:
            guess = None if start is None else start.played.omega
            found = run(game, replace(settings, method=method), guess, budget)
        if budget.interrupted:
            raise KeyboardInterrupt
        return found

    first = Comparison(solve("direct"), solve("indirect"))
    if first.agree:
        return first
    ends = f"direct: {first.direct.status}; indirect: {first.indirect.status}"
    notes, trials = [f"from their own starts they did not agree ({ends})"], []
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


def _sampled(result: Result, path: str, t: Array) -> Array:
    paths: dict[str, Callable[[Array], Array]]
    paths = {"x": result.played.x, "omega": result.omega_at, "costates": result.costates_at}
    return paths[path](t)


def _ranked(result: Result) -> bool:
    """Whether answers to its question can be ranked, by θ·J over the whole horizon."""
    return result.played.game.concept.cooperative and result.settings.window is None


def _outdone(trial: Comparison, first: Comparison) -> bool:
    """Whether a restart gave up a lower θ·J. Agreement on the dearer optimum would mislead."""
    kept = trial.direct
    if not _ranked(kept):
        return False
    least = min(first.direct.played.weighted_cost, first.indirect.played.weighted_cost)
    return kept.played.weighted_cost - least > EPSILON_TOL * kept.played.scale


def _rank(comparison: Comparison) -> int:
    """Two solutions stay two, even if each method confirms the other's."""
    order = ["two_solutions", "agree", "disagree", "unconfirmed", "failed"]
    return order.index(comparison.outcome)
