"""Work in other threads, whose results do not depend on how many there are."""

import os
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
    """With a single one, a job is run by whoever first asks for its result."""
    count = min(most, available())
    if count == 1:
        yield cache
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield lambda job: pool.submit(job).result
    finally:
        pool.shutdown(cancel_futures=True)
