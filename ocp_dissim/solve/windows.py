"""The paper's Algorithm 2, for either method: a chain of games of length τ.

Each window starts from the judgments in which the last one ends. The profile is the polygon
through what is said at the windows' starts. Every window has the full length, so the last ones
reach past T, and a longer horizon only extends the answer.
"""

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..indirect import Runs
from ..model import Problem
from ..paths import Attempt, Piecewise, Settings, Status, Step, integrate
from ..paths.status import judged
from .whole import solve_whole
from .window_check import MOST_CHECKED, Window, check_windows

_MOST_FAILURES = 20


def window_starts(problem: Problem, window: float) -> Array:
    """0, τ, 2τ, … up to the first that is at T or past it."""
    if window > problem.horizon * (1 + 1e-9):
        raise ProblemError(
            f"window = {window:g} is longer than the horizon {problem.horizon:g}; shorten it, or "
            "leave it out to solve on the whole horizon"
        )
    count = np.ceil(problem.horizon / window * (1 - 1e-9))
    fix = "lengthen the window, or give window = 0 for the limit"
    limits.require_within("the number of windows", count, limits.WINDOWS, fix)
    limits.require_within("windows × N·d", count * problem.x0.size, limits.WINDOW_VALUES, fix)
    return window * np.arange(count + 1)


def solve_windows(
    problem: Problem, settings: Settings, guess: Piecewise | None, budget: Budget
) -> Attempt:
    assert settings.window
    chain = _Chain(problem, settings, settings.window, budget)
    runs = Runs(problem, settings, budget)
    in_runs = settings.method == "indirect" and runs.suitable
    while True:
        if not (in_runs and chain.add_run(runs)):
            chain.add_window(guess)
        budget.report(f"window {chain.done:,} of {len(chain.starts):,}", chain.fraction)
        if chain.fraction == 1 or budget.spent or len(chain.failures) >= _MOST_FAILURES:
            return chain.finish()


class _Chain:
    def __init__(self, problem: Problem, settings: Settings, window: float, budget: Budget) -> None:
        self._problem, self._settings, self._budget = problem, settings, budget
        self._window, self.starts = window, window_starts(problem, window)
        self._x = np.empty((len(self.starts) + 1, *problem.x0.shape))
        self._x[0] = problem.x0
        self._omega = np.empty_like(self._x[1:])
        self.done = 0
        self.failures: list[int] = []
        # Costates are N times the size of the rest, so only some windows keep them.
        size = len(problem._concept.weights) * problem.x0.size
        self._stride = 1 + len(self.starts) // int(np.clip(2e6 // size, 50, 2000))
        self._costates: dict[int, Array] = {}
        self._unchecked: list[Window] = []
        self._previous: Piecewise | None = None
        self._history: list[Step] = []
        self._epsilon = self._error = 0.0

    @property
    def fraction(self) -> float:
        return self.done / len(self.starts)

    def add_run(self, runs: Runs) -> bool:
        """Solve as many windows at once as the indirect method will. Returns whether any."""
        first = self.done
        outcome = runs.solve(self._x[first], len(self.starts) - first)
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
            own = Piecewise(span, self._problem._project(said[None, k - first]))
            window = Window(self.starts[k], self._game(k), own, self._costates[k], self._x[k + 1])
            self._unchecked.append(window)
        self._previous = Piecewise(span, said[-1:])
        self._record(outcome.residual, len(path.x))
        return True

    def add_window(self, guess: Piecewise | None) -> None:
        k, game = self.done, self._game(self.done)
        # A long window is a whole game, with distant optima; a short one resembles the last.
        long = self._problem.network.is_long(self._window)
        start = None if long else self._previous
        if guess is not None and self.starts[k] + self._window <= guess.breaks[-1] * (1 + 1e-9):
            start = guess.between(self.starts[k], self.starts[k] + self._window)
        quiet = self._budget.quiet()
        attempt = solve_whole(game, self._settings, start, quiet, thorough=long)
        if attempt.status is not Status.CONVERGED and start is not None and not quiet.spent:
            attempt = solve_whole(game, self._settings, None, quiet, thorough=long)
        if attempt.status is not Status.CONVERGED and not quiet.spent:
            self.failures.append(k)
        self._previous = attempt.played._omega
        self._x[k + 1] = attempt.played._x.last
        self._omega[k] = self._previous.first
        if k % self._stride == 0:
            self._costates[k] = attempt.costates.first
        self._epsilon = np.fmax(self._epsilon, attempt.epsilon)
        self._error = np.fmax(self._error, attempt.error)
        self.done += 1
        self._record(attempt.epsilon, 1)

    def finish(self) -> Attempt:
        problem, done = self._problem, self.done
        complete = self.fraction == 1 and not self._budget.spent
        status, detail = self._check() if complete else (Status.TIME_LIMIT, "")
        if self.failures:
            status = Status.WINDOW_FAILED
            detail = f"{len(self.failures)} did not, first at t = {self.starts[self.failures[0]]:g}"
        if self.fraction < 1:
            held = f"the profile is held from t = {self.starts[done - 1]:g} on"
            detail = f"{detail}; {held}" if detail else held
        kept = sorted(self._costates)
        self._budget.report("re-simulating")
        return Attempt(
            integrate(problem, self._polygon(self.starts[:done], self._omega[:done])),
            self._polygon(self.starts[kept], np.array([self._costates[k] for k in kept])),
            status,
            tuple(self._history),
            float(self._error),
            float(self._epsilon) if complete and not self.failures else np.nan,
            detail,
            window_states=self._x[:done],
        )

    def _check(self) -> tuple[Status, str]:
        found = check_windows(self._unchecked, self._settings, self._budget.quiet())
        self._epsilon = np.max([self._epsilon, *(each.epsilon for each in found)])
        self._error = np.max([self._error, *(each.error for each in found)])
        searched = all(each.searched for each in found)
        status = judged(self._epsilon, searched, self._error, self._settings.tol)
        if status is Status.DEVIATION_FOUND and found:
            start = max(found, key=lambda each: each.epsilon).start
            return status, f"in the window at t = {start:g}; a shorter window may cure it"
        return status, "in a sample of the windows" if len(self._unchecked) > MOST_CHECKED else ""

    def _game(self, k: int) -> Problem:
        return self._problem._subgame(self._x[k].copy(), self._window)

    def _polygon(self, times: Array, values: Array) -> Piecewise:
        """Through the values, cut off at T or held until then."""
        horizon = self._problem.horizon
        inside = np.searchsorted(times, horizon - 1e-9 * self._window)
        last = values[inside - 1]
        if inside < len(times):
            share = (horizon - times[inside - 1]) / (times[inside] - times[inside - 1])
            last = last + min(share, 1) * (values[inside] - last)
        return Piecewise.polygon(
            np.append(times[:inside], horizon), np.concatenate([values[:inside], last[None]])
        )

    def _record(self, residual: float, windows: int) -> None:
        self._history.append(Step("windows", float(residual), windows, self._budget.seconds))
