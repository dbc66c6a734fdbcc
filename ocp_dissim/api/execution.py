"""What fronts and sweeps share in taking their arguments, and in handing back their results."""

import warnings
from concurrent.futures import Executor
from typing import Any

from ..base import limits
from ..base.arrays import shown, whole
from ..base.budget import Budget
from ..base.errors import ConvergenceWarning, Interrupted, ProblemError


def require_execution(executor: Any, workers: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise ProblemError(
            f"executor = {shown(executor)}; give a concurrent.futures.Executor (for Dask, "
            "client.get_executor(pure=False))"
        )
    if workers is not None:
        limits.require_within("workers", whole("workers", workers, 1), limits.WORKERS, "use fewer")
        if executor is not None:
            raise ProblemError("workers sets the size of the default executor; drop one of the two")


def conclude(study: Any, budget: Budget) -> None:
    if budget.interrupted:
        raise Interrupted(study)
    for doubt in study._record.doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=3)
