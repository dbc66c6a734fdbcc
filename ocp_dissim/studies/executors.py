"""Where solves run: on local processes by default, or on a Dask cluster.

One local process can die without harming the others. A cluster can fail in two ways of its own: it
can fall silent, or lack this package.
"""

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
from ..base.errors import ProblemError
from ..base.version import VERSION


class _Tuning:
    files_per_worker = 16  # pipes that are open while a worker starts
    other_files = 64  # files that the rest of the program may have open
    heartbeat_period = 2.0  # seconds between two calls to a cluster's scheduler
    heartbeat_timeout = 30.0  # seconds that the scheduler has to answer


class Processes(Executor):
    """A pool of one-process pools, since a loky pool drops all its work when a member dies."""

    def __init__(self, count: int | None) -> None:
        count = min(count or loky.cpu_count(), _max_workers())
        self._threads = ThreadPoolExecutor(count)
        self._pools: dict[int, Any] = {}
        self._idle: LifoQueue[int] = LifoQueue()  # last in, so a small study starts few processes
        for k in range(count):
            self._idle.put(k)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def call() -> Any:
            k = self._idle.get()
            try:
                if k not in self._pools:
                    self._pools[k] = _one_process_pool()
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


def _max_workers() -> int:
    """As many workers as the limit on open files allows."""
    if os.name != "posix":
        return limits.WORKERS
    import resource

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if files < 0:
        return limits.WORKERS
    return max((files - _Tuning.other_files) // _Tuning.files_per_worker, 1)


def _one_process_pool() -> Any:
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", threads.VARIABLE: "1"}
    return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=one_thread)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere a launcher may stand between parent and worker
        threading.Thread(target=watch, daemon=True).start()


class Heartbeat:
    """Notices that a scheduler has gone, for Dask then leaves its futures pending for ever."""

    def __init__(self) -> None:
        self._asked = time.monotonic()

    def lost(self, executor: Executor) -> bool:
        client = getattr(executor, "_client", None)
        due = time.monotonic() >= self._asked + _Tuning.heartbeat_period
        if client is None or not hasattr(client, "scheduler") or not due:
            return False
        try:
            client.sync(client.scheduler.identity, callback_timeout=_Tuning.heartbeat_timeout)
        except Exception:  # a closed client, a closed connection or a timeout
            return True
        self._asked = time.monotonic()
        return bool(client.status != "running")


def require_package(failure: str) -> None:
    """Raise if `failure`, the traceback of a lost solve, shows that a worker lacks this package."""
    if any(sign in failure for sign in ("ModuleNotFoundError", "ImportError", "deserialization")):
        cause = failure.strip().splitlines()[-1].strip()[:200]
        raise ProblemError(
            f"the cluster could not load a task ({cause}); "
            f"install ocp-dissim {VERSION} for its scheduler and for every worker"
        )
