"""The default executor: local processes, of which one can die without harming the others."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from queue import LifoQueue
from typing import Any

import loky

from ..base import limits, threads

_FILES_EACH, _OTHER_FILES = 16, 64  # pipes, while a worker starts; and what else is open


class Processes(Executor):
    """A pool of one-process pools, since a loky pool drops all its work when a member dies."""

    def __init__(self, count: int | None) -> None:
        count = min(count or loky.cpu_count(), _affordable())
        self._threads = ThreadPoolExecutor(count)
        self._pools: dict[int, Any] = {}
        self._idle: LifoQueue[int] = LifoQueue()  # last in, so a small sweep starts few processes
        for k in range(count):
            self._idle.put(k)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def call() -> Any:
            k = self._idle.get()
            try:
                if k not in self._pools:
                    self._pools[k] = _single()
                return self._pools[k].submit(fn, *args, **kwargs).result()
            except BrokenExecutor:
                del self._pools[k]
                raise
            finally:
                self._idle.put(k)

        return self._threads.submit(call)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once; work in hand is abandoned."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in list(self._pools.values()):
            pool.shutdown(wait=wait, kill_workers=True)


def _affordable() -> int:
    """As many as the limit on open files allows."""
    if os.name != "posix":
        return limits.WORKERS
    import resource

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return limits.WORKERS if files < 0 else max((files - _OTHER_FILES) // _FILES_EACH, 1)


def _single() -> Any:
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", threads.VARIABLE: "1"}
    return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=one_thread)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
