"""What `Front` and `Sweep` share, and what the functions that compute them share."""

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from os import PathLike
from typing import TYPE_CHECKING, Any

from .. import files
from ..base import limits
from ..base.arrays import Array, Indices, shown, whole
from ..base.budget import Budget
from ..base.errors import ConvergenceWarning, Interrupted, ProblemError
from ..paths import Result
from .solution import Solution
from .view import Forwarded

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset


class StudyView:
    """The members that every study shows. `_record` is its `Study`."""

    _record: Any
    costs = Forwarded[Array]()
    terminal = Forwarded[Array]()
    status = Forwarded[tuple[str, ...]]()
    converged = Forwarded[Any]()
    unsettled = Forwarded[Any]()
    violation = Forwarded[Array]()
    branch = Forwarded[Indices]()

    def __len__(self) -> int:
        return len(self._record)

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF (``.nc``: everything, for `load_front` or `load_sweep`) or a CSV table."""
        files.write_study(self._record, path)

    def to_dataframe(self) -> "DataFrame":
        """The table that `save` writes to CSV."""
        from pandas import DataFrame

        return DataFrame(self._record.columns())

    def to_xarray(self) -> "Dataset":
        """The dataset that `save` writes to NetCDF."""
        return files.study_contents(self._record).dataset()

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Costs and final judgments, by θ or by the parameter. ``.html`` is a page to explore."""
        from ..plotting import plot_study

        return plot_study(self._record, path, ax)


def solutions_of(results: Iterable[Result | None]) -> tuple[Solution | None, ...]:
    return tuple(None if each is None else Solution(each) for each in results)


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


def conclude(study: StudyView, budget: Budget) -> None:
    """Raise if Ctrl-C stopped the study, and otherwise warn the caller of its doubts."""
    if budget.interrupted:
        raise Interrupted(study)
    for doubt in study._record.doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=3)
