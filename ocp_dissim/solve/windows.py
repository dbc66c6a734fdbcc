"""The paper's Algorithm 2, for either method: a chain of games of length τ.

Each window starts from the judgments in which the last one ends. The profile is the polygon
through the ω at the windows' starts. Every window has the full length, so the last ones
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


class _Tuning:
    most_failures = 20  # windows that may fail before the chain is given up
    most_checked = 8  # of the windows solved without a last check, those that get one at the end
    stored_costates = 2e6  # values in all; a window's costates are up to N times the size of x


class _Window(NamedTuple):
    """A window that the indirect method solved, and in which no deviation was looked for yet."""

    start: float
    game: Game
    omega: Piecewise
    costates: Array  # at its start
    end: Array  # the judgments from which the chain goes on


def solve_windows(
    game: Game, settings: Settings, guess: Piecewise | None, budget: Budget
) -> Result:
    """`guess` starts the windows that are solved one by one. A batch continues the last one."""
    assert settings.window
    chain = _Chain(game, settings, settings.window, budget)
    batches = WindowBatches(game, settings, budget)
    batched = settings.method == "indirect" and batches.suitable
    while True:
        # Each way of going on is slower and safer than the one before.
        if not (batched and (chain.add_batch(batches) or chain.add_extremal(batches))):
            chain.add_window(guess)
        budget.report(f"window {chain.done:,} of {len(chain.starts):,}", chain.fraction)
        if chain.fraction == 1 or budget.spent or len(chain.failures) >= _Tuning.most_failures:
            return chain.finish()


def window_starts(game: Game, window: float) -> Array:
    """0, τ, 2τ, … up to the first at T or past it, which gives the polygon's last vertex."""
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


class _Chain:
    """The windows solved so far. Window k leads from `_x[k]` to `_x[k + 1]`."""

    def __init__(self, game: Game, settings: Settings, window: float, budget: Budget) -> None:
        self._game, self._settings, self._budget = game, settings, budget
        self._window = window
        self.starts = window_starts(game, window)
        self._x = np.empty((len(self.starts) + 1, *game.x0.shape))
        self._x[0] = game.x0
        self._omega = np.empty_like(self._x[1:])
        self.done = 0
        self.failures: list[int] = []
        size = len(game.concept.weights) * game.x0.size
        stored = int(np.clip(_Tuning.stored_costates // size, 50, 2000))
        self._stride = 1 + len(self.starts) // stored
        self._costates: dict[int, Array] = {}  # at the start of one window in every `_stride`
        self._unchecked: list[_Window] = []
        self._previous: Piecewise | None = None  # the last window's ω, as a guess for the next
        self._history: list[Step] = []
        self._epsilon = self._error = 0.0
        self._search = Tally()
        self._handed_over: list[int] = []  # the windows in which the direct method took over

    @property
    def fraction(self) -> float:
        return self.done / len(self.starts)

    def add_batch(self, batches: WindowBatches) -> bool:
        """Solve as many windows at once as the indirect method will. Return whether any were."""
        first = self.done
        outcome = batches.solve(self._x[first], self.starts[first], len(self.starts) - first)
        if outcome is None:
            return False
        path = outcome.path
        self.done += len(path.x)
        self._x[first + 1 : self.done + 1] = path.x[:, -1]
        self._omega[first : self.done] = path.omega[:, 0]
        coefficients = path.grid.fit(path.omega).coefficients
        span = np.array([0, self._window])
        for k in range(first + -first % self._stride, self.done, self._stride):
            self._costates[k] = path.costates[k - first, 0].copy()
            omega = Piecewise(span, self._game.project(coefficients[None, k - first]))
            self._check_later(k, omega, self._costates[k])
        self._previous = Piecewise(span, coefficients[-1:])
        self._history.append(self._step(outcome.residual, len(path.x)))
        return True

    def add_extremal(self, batches: WindowBatches) -> bool:
        """Solve the next window alone by Newton's method. Return whether that worked."""
        if self._previous is None:
            return False
        result = batches.alone(self._subgame(self.done), self._previous)
        if result is None:
            return False
        self._keep(result)
        self._check_later(self.done - 1, result.trajectory.omega, result.objectives_costates(0))
        return True

    def add_window(self, guess: Piecewise | None) -> None:
        """Solve the next window as a whole game, with its own last check."""
        k, subgame = self.done, self._subgame(self.done)
        # A long window may have distant optima; a short one resembles the last.
        long = self._game.network.is_long(self._window)
        start = None if long else self._previous
        if guess is not None and self.starts[k] + self._window <= guess.breaks[-1] * (1 + 1e-9):
            start = guess.between(self.starts[k], self.starts[k] + self._window)
        quiet = self._budget.quiet()
        effort = EFFORTS[self._settings.effort]
        effort = effort if long else effort.nearby()
        for settings, first in self._attempts(start):
            result = solve_whole(subgame, settings, first, quiet, effort)
            if result.finished or quiet.spent:
                break
        else:
            self.failures.append(k)
        if settings is not self._settings:
            self._handed_over.append(k)
        self._keep(result)

    def _keep(self, result: Result) -> None:
        k = self.done
        self._previous = result.trajectory.omega
        self._x[k + 1] = result.trajectory.x.last
        self._omega[k] = self._previous.first
        if k % self._stride == 0:
            self._costates[k] = result.objectives_costates(0)
        # A window has no ε if it failed, is checked later, or is solved at local effort.
        self._epsilon = np.fmax(self._epsilon, result.epsilon)
        self._error = np.fmax(self._error, result.error)
        self._search = Tally.total([self._search, result.search])
        self.done += 1
        log = SolverLog()
        for step in result.history:
            log.note(step.ipopt_status, step.ipopt_iterations)
        self._history.append(self._step(np.nan_to_num(result.epsilon), 1).with_ipopt(*log.taken()))

    def _check_later(self, k: int, omega: Piecewise, costates: Array) -> None:
        window = _Window(self.starts[k], self._subgame(k), omega, costates, self._x[k + 1])
        self._unchecked.append(window)

    def _attempts(self, start: Piecewise | None) -> list[tuple[Settings, Piecewise | None]]:
        """The settings and guesses to try. The direct method goes first if it was just needed."""
        methods = [self._settings]
        if self._settings.method == "indirect" and self._settings.iteration != "plain":
            just_needed = self.done - 1 in self._handed_over[-1:]
            methods.insert(0 if just_needed else 1, replace(self._settings, method="direct"))
        guesses = [None] if start is None else [start, None]
        return [(settings, guess) for guess in guesses for settings in methods]

    def finish(self) -> Result:
        done, quiet = self.done, self._budget.quiet()
        checks = self.fraction == 1 and not self._budget.spent and not self._settings.local
        checked = _check_windows(self._unchecked, self._settings, quiet) if checks else {}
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
        elif checked and len(self._unchecked) > _Tuning.most_checked:
            parts.append("in a sample of the windows")
        if self._handed_over:
            parts.append(f"{len(self._handed_over)} window(s) went to the direct method")
        if self.fraction < 1:
            parts.append(f"the profile is held from t = {self.starts[self.done - 1]:g} on")
        return "; ".join(parts)

    def _subgame(self, k: int) -> Game:
        return self._game.subgame(self._x[k].copy(), self._window, self.starts[k])

    def _polygon(self, times: Array, values: Array) -> Piecewise:
        """The polygon through the values, cut off at T or held constant until then."""
        horizon = self._game.horizon
        inside = np.searchsorted(times, horizon - 1e-9 * self._window)
        last = values[inside - 1]
        if inside < len(times):
            share = (horizon - times[inside - 1]) / (times[inside] - times[inside - 1])
            last = last + min(share, 1) * (values[inside] - last)
        return Piecewise.polygon(
            np.append(times[:inside], horizon), np.concatenate([values[:inside], last[None]])
        )

    def _step(self, residual: float, windows: int) -> Step:
        return Step("windows", float(residual), windows, self._budget.seconds)


def _check_windows(
    windows: list[_Window], settings: Settings, budget: Budget
) -> dict[float, Assessment]:
    """Look for deviations in some windows, keyed by their starts. The errors are in the final x."""
    rng, found = np.random.default_rng(settings.seed), {}
    nearby = EFFORTS[settings.effort].nearby()
    for window in _worth_checking(windows):
        game, length = window.game, window.game.length
        costates = Piecewise.held(window.costates, game.horizon)
        checked = Assessment(integrate(game, window.omega), costates, np.nan)
        checked = direct.last_check(checked, nearby, rng, budget)
        if checked.epsilon > ACCEPTED_EPSILON:  # perhaps only for want of a finer grid
            finer = solve_whole(game, settings, window.omega, budget, nearby)
            if not finer.converged and settings.method == "indirect":
                by_direct = replace(settings, method="direct", iteration="accelerated")
                finer = solve_whole(game, by_direct, window.omega, budget, nearby)
            # Only the first ω enters the answer. If that stands, the finer solution speaks for it.
            # An objective accurate to `tol` fixes ω to about the root of that.
            moved = np.abs(finer.trajectory.omega.first - window.omega.first).max() / length
            if finer.converged and moved <= settings.tol**0.5 / 10:
                checked = replace(checked, trajectory=finer.trajectory, epsilon=finer.epsilon)
        error = float(np.abs(checked.trajectory.x.last - window.end).max()) / length
        found[window.start] = replace(checked, error=error)
    return found


def _worth_checking(windows: list[_Window]) -> list[_Window]:
    """The windows with the largest Hamiltonian gaps at their starts, and an even spread."""
    if len(windows) <= _Tuning.most_checked:
        return windows
    t = np.array([each.start for each in windows]) - windows[0].start
    x = np.array([each.game.x0 for each in windows])
    omega = np.array([each.omega.first for each in windows])
    costates = np.array([each.costates for each in windows])
    gaps = hamiltonian_gaps(windows[0].game, t, x, omega, costates).sum(axis=1)
    half = _Tuning.most_checked // 2
    spread = np.linspace(0, len(windows) - 1, half).astype(int)
    return [windows[k] for k in np.union1d(np.argsort(-gaps)[:half], spread)]
