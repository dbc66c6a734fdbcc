"""What a Dask cluster can do that other executors cannot: fall silent, or lack this package."""

import time
from concurrent.futures import Executor

from ..base.errors import ProblemError
from ..base.version import VERSION

_EVERY, _PATIENCE = 2.0, 30.0  # seconds between two calls to the scheduler, and for its answer


class Pulse:
    """Dask leaves its futures pending for ever if the scheduler goes."""

    def __init__(self) -> None:
        self._asked = time.monotonic()

    def lost(self, executor: Executor) -> bool:
        client = getattr(executor, "_client", None)
        if not hasattr(client, "scheduler") or time.monotonic() < self._asked + _EVERY:
            return False
        assert client is not None
        try:
            client.sync(client.scheduler.identity, callback_timeout=_PATIENCE)
        except Exception:  # a closed client, a closed connection or a timeout
            return True
        self._asked = time.monotonic()
        return bool(client.status != "running")


def require_package(failure: str) -> None:
    """`failure` is the traceback of a lost solve."""
    if any(sign in failure for sign in ("ModuleNotFoundError", "ImportError", "deserialization")):
        cause = failure.strip().splitlines()[-1].strip()[:200]
        raise ProblemError(
            f"the cluster could not load a task ({cause}); "
            f"install ocp-dissim {VERSION} for its scheduler and for every worker"
        )
