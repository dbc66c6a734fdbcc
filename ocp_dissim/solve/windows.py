"""The paper's Algorithm 2, for either method: a chain of games of length τ.

Each window starts from the judgments in which the last one ends. The profile is the polygon
through what is said at the windows' starts. Every window has the full length, so the last ones
reach past T, and a longer horizon only extends the answer.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import direct
from ..base import limits
from ..base.arrays import SINGLE_PRECISION, Array
from ..base.budget import Budget, SolverLog
from ..base.errors import ProblemError
from ..indirect import WindowBatches
from ..model import Game
from ..model.hamiltonian import hamiltonian_gaps
from ..paths import Assessment, Piecewise, Result, Settings, Status, Step, Tally, integrate
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import EFFORTS
from .whole import solve_whole

MOST_CHECKED = 8


class Window(NamedTuple):
    start: float
    game: Game
    omega: Piecewise
    costates: Array  # at its start
    end: Array  # the judgments from which the chain goes on


def check_windows(
    windows: list[Window], settings: Settings, budget: Budget
) -> dict[float, Assessment]:
    """By the start of each window checked. The error is that of the judgments at its end."""
    rng, found = np.random.default_rng(settings.seed), {}
    nearby = EFFORTS[settings.effort].nearby()
    for window in _suspects(windows):
        game, length = window.game, window.game.length
        costates = Piecewise.held(window.costates, game.horizon)
        checked = Assessment(integrate(game, window.omega), costates, np.nan)
        checked = direct.last_check(checked, nearby, rng, budget)
        if checked.epsilon > ACCEPTED_EPSILON:  # perhaps only for want of a finer grid
            finer = solve_whole(game, settings, window.omega, budget, nearby)
            if not finer.converged and settings.method == "indirect":  # as in the chain itself
                by_direct = replace(settings, method="direct", iteration="accelerated")
                finer = solve_whole(game, by_direct, window.omega, budget, nearby)
            moved = np.abs(finer.trajectory.omega.first - window.omega.first).max() / length
            if finer.converged and moved <= settings.tol**0.5 / 10:
                checked = replace(checked, trajectory=finer.trajectory, epsilon=finer.epsilon)
        error = float(np.abs(checked.trajectory.x.last - window.end).max()) / length
        found[window.start] = replace(checked, error=error)
    return found


def _suspects(windows: list[Window]) -> list[Window]:
    """Those whose Hamiltonians lie furthest above their minima, and an even spread."""
    if len(windows) <= MOST_CHECKED:
        return windows
    game, half = windows[0].game, MOST_CHECKED // 2
    starts = zip(
        *[(each.game.x0, each.omega.first, each.costates) for each in windows], strict=True
    )
    x, omega, costates = map(np.array, starts)
    t = np.array([each.start for each in windows]) - windows[0].start
    gaps = hamiltonian_gaps(game, t, x, omega, costates).sum(axis=1)
    spread = np.linspace(0, len(windows) - 1, half).astype(int)
    return [windows[k] for k in np.union1d(np.argsort(-gaps)[:half], spread)]


_MOST_FAILURES = 20


def window_starts(game: Game, window: float) -> Array:
    """0, τ, 2τ, … up to the first that is at T or past it."""
    if window > game.horizon * (1 + SINGLE_PRECISION):
        raise ProblemError(
            f"window = {window:g} is longer than the horizon {game.horizon:g}; shorten it, or "
            "leave it out to solve on the whole horizon"
        )
    count = np.ceil(game.horizon / window * (1 - 1e-9))
    fix = "lengthen the window, or give window = 0 for the limit"
    limits.require_within("the number of windows", count, limits.WINDOWS, fix)
    limits.require_within("windows × N·d", count * game.x0.size, limits.WINDOW_VALUES, fix)
    return window * np.arange(count + 1)


def solve_windows(
    game: Game, settings: Settings, guess: Piecewise | None, budget: Budget
) -> Result:
    assert settings.window
    chain = _Chain(game, settings, settings.window, budget)
    runs = WindowBatches(game, settings, budget)
    in_runs = settings.method == "indirect" and runs.suitable
    while True:
        if not (in_runs and (chain.add_run(runs) or chain.add_extremal(runs))):
            chain.add_window(guess)
        budget.report(f"window {chain.done:,} of {len(chain.starts):,}", chain.fraction)
        if chain.fraction == 1 or budget.spent or len(chain.failures) >= _MOST_FAILURES:
            return chain.finish()


class _Chain:
    def __init__(self, game: Game, settings: Settings, window: float, budget: Budget) -> None:
        self._game, self._settings, self._budget = game, settings, budget
        self._window, self.starts = window, window_starts(game, window)
        self._x = np.empty((len(self.starts) + 1, *game.x0.shape))
        self._x[0] = game.x0
        self._omega = np.empty_like(self._x[1:])
        self.done = 0
        self.failures: list[int] = []
        # Costates are N times the size of the rest, so only some windows keep them.
        size = len(game.concept.weights) * game.x0.size
        self._stride = 1 + len(self.starts) // int(np.clip(2e6 // size, 50, 2000))
        self._costates: dict[int, Array] = {}
        self._unchecked: list[Window] = []
        self._previous: Piecewise | None = None
        self._history: list[Step] = []
        self._epsilon = self._error = 0.0
        self._search, self._handed_over = Tally(), list[int]()

    @property
    def fraction(self) -> float:
        return self.done / len(self.starts)

    def add_run(self, runs: WindowBatches) -> bool:
        """Solve as many windows at once as the indirect method will. Returns whether any."""
        first = self.done
        outcome = runs.solve(self._x[first], self.starts[first], len(self.starts) - first)
        if outcome is None:
            return False
        path = outcome.path
        self.done += len(path.x)
        self._x[first + 1 : self.done + 1] = path.x[:, -1]
        self._omega[first : self.done] = path.omega[:, 0]
        said = path.grid.fit(path.omega).coefficients
        span = np.array([0, self._window])
        for k in range(first + -first % self._stride, self.done, self._stride):
            self._costates[k] = path.costates[k - first, 0].copy()
            own = Piecewise(span, self._game.project(said[None, k - first]))
            window = Window(
                self.starts[k], self._subgame(k), own, self._costates[k], self._x[k + 1]
            )
            self._unchecked.append(window)
        self._previous = Piecewise(span, said[-1:])
        self._record(outcome.residual, len(path.x))
        return True

    def add_extremal(self, runs: WindowBatches) -> bool:
        """The next window alone, to be checked like those of a run. Returns whether solved."""
        subgame = self._subgame(self.done)
        if self._previous is None or (result := runs.alone(subgame, self._previous)) is None:
            return False
        trajectory = result.trajectory
        self._unchecked.append(
            Window(
                self.starts[self.done],
                subgame,
                trajectory.omega,
                result.objectives_costates(0),
                trajectory.x.last,
            )
        )
        self._keep(result)
        return True

    def add_window(self, guess: Piecewise | None) -> None:
        k, subgame = self.done, self._subgame(self.done)
        # A long window is a whole game, with distant optima; a short one resembles the last.
        long = self._game.network.is_long(self._window)
        start = None if long else self._previous
        if guess is not None and self.starts[k] + self._window <= guess.breaks[-1] * (1 + 1e-9):
            start = guess.between(self.starts[k], self.starts[k] + self._window)
        quiet, effort = self._budget.quiet(), EFFORTS[self._settings.effort]
        effort = effort if long else effort.nearby()
        for settings, first in self._attempts(start):
            result = solve_whole(subgame, settings, first, quiet, effort)
            if result.finished or quiet.spent:
                break
        else:
            self.failures.append(k)
        self._handed_over += [k] * (settings is not self._settings)
        self._keep(result)

    def _keep(self, result: Result) -> None:
        k, self._previous = self.done, result.trajectory.omega
        self._x[k + 1] = result.trajectory.x.last
        self._omega[k] = self._previous.first
        if k % self._stride == 0:
            self._costates[k] = result.objectives_costates(0)
        self._epsilon = np.fmax(self._epsilon, result.epsilon)
        self._error = np.fmax(self._error, result.error)
        self._search = Tally.total([self._search, result.search])
        self.done += 1
        log = SolverLog()
        for step in result.history:
            log.note(step.ipopt_status, step.ipopt_iterations)
        self._record(np.nan_to_num(result.epsilon), 1, log.taken())

    def _attempts(self, start: Piecewise | None) -> list[tuple[Settings, Piecewise | None]]:
        """The direct method takes over from the indirect one, and goes first after it has."""
        ways, starts = [self._settings], [start, None][start is None :]
        if self._settings.method == "indirect" and self._settings.iteration != "plain":
            following = self._handed_over[-1:] == [self.done - 1]
            ways.insert(not following, replace(self._settings, method="direct"))
        return [(settings, first) for first in starts for settings in ways]

    def finish(self) -> Result:
        done, complete = self.done, self.fraction == 1 and not self._budget.spent
        quiet = self._budget.quiet()
        checks = complete and not self._settings.local
        checked = check_windows(self._unchecked, self._settings, quiet) if checks else {}
        epsilon = np.max([self._epsilon, *(each.epsilon for each in checked.values())])
        kept = sorted(self._costates)
        self._budget.report("re-simulating")
        found = Assessment(
            integrate(self._game, self._polygon(self.starts[:done], self._omega[:done])),
            self._polygon(self.starts[kept], np.array([self._costates[k] for k in kept])),
            float(np.max([self._error, *(each.error for each in checked.values())])),
            float(epsilon) if checks and not self.failures else np.nan,
            subproblem_failed=any(each.subproblem_failed for each in checked.values()),
            search=self._search,
        )
        result = Result.of(found, self._settings, self._history)
        status = Status.WINDOW_FAILED if self.failures else result.status
        detail = self._detail(status, checked)
        return replace(result, status=status, detail=detail, window_states=self._x[:done])

    def _detail(self, status: Status, checked: dict[float, Assessment]) -> str:
        parts = []
        if self.failures:
            first = self.starts[self.failures[0]]
            parts.append(f"{len(self.failures)} did not, first at t = {first:g}")
        elif checked and status is Status.DEVIATION_FOUND:
            worst = max(checked, key=lambda start: checked[start].epsilon)
            parts.append(f"in the window at t = {worst:g}; a shorter window may cure it")
        elif checked and len(self._unchecked) > MOST_CHECKED:
            parts.append("in a sample of the windows")
        if self._handed_over:
            parts.append(f"{len(self._handed_over)} window(s) went to the direct method")
        if self.fraction < 1:
            parts.append(f"the profile is held from t = {self.starts[self.done - 1]:g} on")
        return "; ".join(parts)

    def _subgame(self, k: int) -> Game:
        return self._game.subgame(self._x[k].copy(), self._window, self.starts[k])

    def _polygon(self, times: Array, values: Array) -> Piecewise:
        """Through the values, cut off at T or held until then."""
        horizon = self._game.horizon
        inside = np.searchsorted(times, horizon - 1e-9 * self._window)
        last = values[inside - 1]
        if inside < len(times):
            share = (horizon - times[inside - 1]) / (times[inside] - times[inside - 1])
            last = last + min(share, 1) * (values[inside] - last)
        return Piecewise.polygon(
            np.append(times[:inside], horizon), np.concatenate([values[:inside], last[None]])
        )

    def _record(
        self, residual: float, windows: int, ipopt: tuple[str | None, int] = (None, 0)
    ) -> None:
        step = Step("windows", float(residual), windows, self._budget.seconds)
        self._history.append(step.with_ipopt(*ipopt))
