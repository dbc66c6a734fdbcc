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


class Processes(Executor):
    """A pool of one-process pools, since a loky pool drops all its work when a member dies."""

    def __init__(self, count: int | None) -> None:
        count = count or loky.cpu_count()
        self._threads = ThreadPoolExecutor(count)
        self._pools = [_single() for _ in range(count)]
        self._idle: LifoQueue[int] = LifoQueue()  # last in, so a small sweep starts few processes
        for k in range(count):
            self._idle.put(k)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def call() -> Any:
            k = self._idle.get()
            try:
                return self._pools[k].submit(fn, *args, **kwargs).result()
            except BrokenExecutor:
                self._pools[k] = _single()
                raise
            finally:
                self._idle.put(k)

        return self._threads.submit(call)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once; work in hand is abandoned."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in self._pools:
            pool.shutdown(wait=wait, kill_workers=True)


def _single() -> Any:
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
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
