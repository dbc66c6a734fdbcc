"""The result of a solve."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..model.remarks import remarks
from .piecewise import Piecewise
from .records import Step
from .settings import Settings
from .status import Status
from .trajectory import Trajectory

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Trajectory):
    """A solved game. `costs` and `x` come from re-simulating this `omega`.

    Attributes
    ----------
    status, message
        Why the solve stopped, and what to try if it did not converge.
    epsilon
        The largest gain from deviating that the last check found, relative to the largest net
        cost; NaN if the solve stopped before that check.
    discretisation_error
        How far the method's own costs lie from the re-simulated ones, on the same scale.
    history
        One (stage, residual, intervals, seconds) per iteration.
    local_optima
        For Pareto, the other distinct local optima that the search met, best first. They are
        left on the coarse mesh of the search; give one as a `guess` to refine it.
    """

    settings: Settings
    status: Status
    epsilon: float
    discretisation_error: float
    seconds: float
    history: tuple[Step, ...]
    _costates: Piecewise
    _detail: str = ""
    local_optima: tuple[Trajectory, ...] = ()
    # The chain's own judgments at the start of each window, (window, agent, topic).
    _window_states: Array | None = None

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        return self.status.message + (f" ({self._detail})" if self._detail else "")

    def omega(self, t: Any) -> Array:
        """Expressed judgments at times in [0, T], as (time, agent, topic); always admissible."""
        return self.problem._project(super().omega(t))

    def costates(self, t: Any) -> Array:
        """The derivative of the cost still to come by x_j(t); it is 0 at T.

        For Pareto, of θ·J, as (time, agent j, topic). For Nash, of J_i, as (time, player i,
        agent j, topic). A windowed result gives the costates at the start of each window.
        """
        values = self._costates(self._times(t))
        return values[:, 0] if self.problem._concept.cooperative else values

    def __repr__(self) -> str:
        costs = np.array2string(self.costs, precision=6, threshold=12, max_line_width=10_000)
        if self.problem._concept.cooperative:
            costs += f", θ·J = {self._weighted_cost:.7g}"
        epsilon = "not measured" if np.isnan(self.epsilon) else f"{self.epsilon:.1e}"
        return (
            f"{self.settings.question}, {self.settings.method} method: {self.problem}\n"
            f"status  {self.message}\n"
            f"costs   {costs}\n"
            f"ε       {epsilon}, after {len(self.history)} iterations in {self.seconds:.1f} s"
        ) + "".join(f"\nremark  {text}" for text in self._remarks)

    @property
    def _remarks(self) -> list[str]:
        return remarks(self.problem, self.settings.window)

    @property
    def _title(self) -> str:
        remark = "" if self.converged else f" (not converged: {self.status.replace('_', ' ')})"
        return self.settings.question + remark

    # These reach up to the file layer, and only when called.

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF (``.nc``: everything, for `load_solution`) or CSV (``.csv``: the paths)."""
        from ..files import save_solution

        save_solution(self, path)

    def to_xarray(self) -> "Dataset":
        """The dataset that `save` writes to NetCDF."""
        from ..files import solution_dataset

        return solution_dataset(self)
