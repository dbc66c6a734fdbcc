"""The clock, Ctrl-C and progress reports of a long computation."""

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with a line of text and, where it is known, the fraction done.
Progress = Callable[[str, float | None], None]

# CasADi's symbolic layer and the cached solvers serve one thread at a time.
_TURN = threading.RLock()


class Budget:
    """Loops poll `spent` and return their best iterate once it is true."""

    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self._start = time.monotonic()
        self._limit = math.inf if time_limit is None else time_limit
        self._progress = progress
        self._interrupt = threading.Event()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def spent(self) -> bool:
        return self.interrupted or self.seconds > self._limit

    def report(self, text: str, fraction: float | None = None) -> None:
        if self._progress is not None:
            self._progress(text, fraction)

    def quiet(self) -> "Budget":
        """The same budget, for an inner loop whose reports would drown the outer one's."""
        inner = copy.copy(self)
        inner._progress = None
        return inner

    @contextmanager
    def running(self) -> Iterator["Budget"]:
        """Wait for the solvers to be free, start the clock, and record Ctrl-C."""
        with _TURN, self.catching_interrupts():
            self._start = time.monotonic()
            yield self

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Record Ctrl-C in `interrupted`, since IPOPT would swallow a KeyboardInterrupt.

        A second Ctrl-C raises as usual.
        """
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return

        def record(*_: object) -> None:
            self._interrupt.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, record)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
