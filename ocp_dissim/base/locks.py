"""Locks around what the threads of a process share."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class Lock:
    """Re-entrant, and free in a forked child, which lacks the thread that may have held it."""

    def __init__(self) -> None:
        self._free()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._free)

    def _free(self) -> None:
        self._lock = threading.RLock()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            yield


_WARNINGS = Lock()


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """One thread at a time, or the last to finish would restore the filters of another."""
    with _WARNINGS.held(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
