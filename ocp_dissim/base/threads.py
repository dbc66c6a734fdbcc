"""Work in other threads, whose results do not depend on their number, and the locks it needs."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from .arrays import shown
from .errors import ProblemError

VARIABLE = "OCP_DISSIM_THREADS"

# Takes a job, and gives the function that waits for its result.
Begin = Callable[[Callable[[], Any]], Callable[[], Any]]


def available() -> int:
    text = os.environ.get(VARIABLE, "").strip()
    if not text:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not (text.isdecimal() and int(text) > 0):
        raise ProblemError(f"{VARIABLE} = {shown(text)}; set it to 1 or more, or unset it")
    return int(text)


@contextmanager
def threads(most: int) -> Iterator[Begin]:
    """Start a pool. With a single thread, a job is run by whoever first asks for its result."""
    count = min(most, available())
    if count == 1:
        yield cache
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield lambda job: pool.submit(job).result
    finally:
        pool.shutdown(cancel_futures=True)


class Lock:
    """A re-entrant lock that is reset in a forked child, where its holder no longer runs."""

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
    """Record warnings, one thread at a time, lest one thread restore another's filters."""
    with _WARNINGS.held(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
