"""The clock, Ctrl-C, progress reports and IPOPT's log of a long computation."""

import copy
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

from .arrays import shown
from .errors import ProblemError
from .signals import Signals
from .threads import Lock

SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")

Options = tuple[tuple[str, str | int | float], ...]


@dataclass
class SolverLog:
    """IPOPT's iterations, and the status of the first NLP that failed, or else of the last."""

    status: str | None = None
    iterations: int = 0

    def note(self, status: str | None, iterations: int) -> None:
        if status is not None and self.status in (None, *SOLVED):
            self.status = status
        self.iterations += iterations

    def taken(self) -> tuple[str | None, int]:
        """Return the status and the count of iterations, and reset both."""
        so_far = self.status, self.iterations
        self.status, self.iterations = None, 0
        return so_far


# Called with a line of text and, where it is known, the fraction done.
Progress = Callable[[str, float | None], None]

_MOST_OVERRUN = 5  # a notable gain is at most a fifth of the ε that is accepted
_PAUSE = 1.0  # seconds between two lines of progress
# CasADi's symbolic layer and the cached solvers serve one thread at a time.
_SOLVER_LOCK = Lock()
_RUNNING: list["Budget"] = []  # the budgets of the thread that holds the lock, innermost last


class IterationBudget:
    """The work left for polishing. It is counted and not timed, so a seed fixes the answer."""

    def __init__(self, amount: float = math.inf) -> None:
        self._amount = self.left = amount

    @property
    def spent(self) -> bool:
        return self.left < 0

    @property
    def overrun(self) -> float:
        """The factor by which a gain must be larger than usual to be worth another NLP.

        It grows with the work done beyond the budget, but a gain that would refute an answer is
        always worth one.
        """
        return min(1 - self.left / self._amount, _MOST_OVERRUN) if self.spent else 1.0


class Budget:
    """Loops poll `spent` and return their best iterate once it is true."""

    def __init__(
        self,
        time_limit: float | None = None,
        progress: Progress | bool | None = None,
        verbose: bool = False,
    ) -> None:
        self._clock = SimpleNamespace(start=time.monotonic())  # copies of a budget share it
        self._limit = math.inf if time_limit is None else time_limit
        self._progress = _progress_callback(progress)
        self.signals = Signals()
        self.iterations = IterationBudget()
        self.verbose = verbose
        self.log = SolverLog()
        self.ipopt: Options = ()

    @staticmethod
    def current() -> "Budget":
        """The budget of the computation under way, or else one without limits."""
        return _RUNNING[-1] if _RUNNING else Budget()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._clock.start

    @property
    def interrupted(self) -> bool:
        return self.signals.interrupted or self.signals.raised is not None

    @property
    def spent(self) -> bool:
        return self.interrupted or self.seconds > self._limit

    def report(self, text: str, fraction: float | None = None) -> None:
        if self._progress is not None:
            self._progress(text, fraction)

    def step(self, stage: str, residual: float, intervals: int) -> None:
        text = f"{stage}: residual {residual:.1e} on {intervals} intervals"
        self.report(text)
        if self.verbose:
            print(f"ocp-dissim {text}", flush=True)

    def quiet(self) -> "Budget":
        """A copy that reports nothing, for an inner loop that would drown the outer one."""
        inner = copy.copy(self)
        inner._progress = None
        return inner

    def with_iteration_budget(self, amount: float) -> "Budget":
        """A copy that shares the clock, but counts its own iterations."""
        inner = copy.copy(self)
        inner.iterations = IterationBudget(amount)
        return inner

    def with_ipopt(self, options: Options) -> "Budget":
        inner = copy.copy(self)
        inner.ipopt = options
        return inner

    @contextmanager
    def running(self) -> Iterator["Budget"]:
        """Wait for the solvers to be free, start the clock, and record Ctrl-C."""
        with _SOLVER_LOCK.held(), self.signals.caught():
            self._clock.start = time.monotonic()
            _RUNNING.append(self)
            try:
                yield self
            finally:
                _RUNNING.pop()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock for work that is no part of the solve."""
        began = time.monotonic()
        try:
            yield
        finally:
            self._clock.start += time.monotonic() - began


def _progress_callback(progress: Progress | bool | None) -> Progress | None:
    """True asks for lines on standard error, which a notebook shows too."""
    if progress is None or callable(progress):
        return progress
    if not isinstance(progress, bool):
        raise ProblemError(
            f"progress = {shown(progress)}; give True, or a function of a text and a fraction"
        )
    began, due = time.monotonic(), 0.0

    def write(text: str, _: float | None) -> None:
        nonlocal due
        if (now := time.monotonic() - began) >= due:
            due = now + _PAUSE
            print(f"{now:5.0f} s  {text}", file=sys.stderr, flush=True)

    return write if progress else None
