"""The result of a sweep."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..model import Problem
from ..paths import Solution
from . import dominance

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

EPSILON_CONSTRAINT = "epsilon-constraint"


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Pareto optima for many θ. Arrays have one row per point, and no point is ever dropped.

    Attributes
    ----------
    theta
        The weights. For an ε-constraint point, those that its multiplier implies.
    solutions
        Each point's full `Solution`; None, with NaN costs, if it was never solved.
    origin
        "grid", "refined" or "epsilon-constraint".
    nash
        The Nash solution with which the points are compared, if there is one.
    """

    problem: Problem
    theta: Array
    solutions: tuple[Solution | None, ...]
    origin: tuple[str, ...]
    seconds: float
    nash: Solution | None = None

    def __len__(self) -> int:
        return len(self.theta)

    @cached_property
    def costs(self) -> Array:
        """J, as (point, agent)."""
        missing = np.full(self.problem.n_agents, np.nan)
        return np.array([missing if s is None else s.costs for s in self.solutions])

    @cached_property
    def terminal(self) -> Array:
        """x(T), as (point, agent, topic)."""
        missing, end = np.full(self.problem.x0.shape, np.nan), self.problem.horizon
        return np.array([missing if s is None else s.x(end)[0] for s in self.solutions])

    @property
    def status(self) -> tuple[str, ...]:
        return tuple("not_solved" if s is None else s.status.value for s in self.solutions)

    @property
    def converged(self) -> Any:
        return np.array([s is not None and s.converged for s in self.solutions])

    @cached_property
    def dominated(self) -> Any:
        """Whether another point is better for someone, and worse for no one."""
        return dominance.dominated(self.costs, float(self._slack.max()))

    @cached_property
    def beaten(self) -> Any:
        """Whether another point has a lower θ·J under this one's θ, even after the repair pass.

        Never true of an ε-constraint point, which does not claim to minimise a weighted sum.
        """
        margins = dominance.rivals(self.theta, self.costs)[1]
        return (margins > self._slack) & (np.array(self.origin) != EPSILON_CONSTRAINT)

    @cached_property
    def reference_point(self) -> Array:
        """The corner of the hypervolume: the worst costs, plus a tenth of their ranges."""
        worst, best = np.fmax.reduce(self.costs), np.fmin.reduce(self.costs)
        return worst + 0.1 * (worst - best)

    @cached_property
    def hypervolume(self) -> float:
        return dominance.hypervolume(self.costs, self.reference_point)

    @property
    def preferred(self) -> Any:
        """Whether every agent pays less than in `nash`; None without it."""
        if self.nash is None:
            return None
        return np.all(self.nash.costs - self.costs > self._slack[:, None], axis=1)

    @property
    def price_of_anarchy(self) -> float | None:
        """Σ J in `nash` over the least Σ J of a point; None unless both sums are above 0."""
        least = np.fmin.reduce(self.costs.sum(axis=1))
        if (
            self.nash is None
            or not np.minimum(least, self.nash.costs.sum()) > 1000 * self._slack.max()
        ):
            return None
        return float(self.nash.costs.sum() / least)

    @property
    def bargaining_point(self) -> int | None:
        """The index of the `preferred` point with the largest product of savings over `nash`."""
        if self.nash is None or not self.preferred.any():
            return None
        points = np.flatnonzero(self.preferred)
        return int(points[np.log(self.nash.costs - self.costs[points]).sum(axis=1).argmax()])

    @cached_property
    def _slack(self) -> Array:
        """Per point, the difference in cost that its accuracy cannot tell from 0."""
        return np.array([0.0 if s is None else noise(s) for s in self.solutions])

    def __repr__(self) -> str:
        added = [
            f"{self.origin.count(k)} {k}"
            for k in ("refined", EPSILON_CONSTRAINT)
            if k in self.origin
        ]
        lines = [
            f"Pareto front, whole horizon: {self.problem}",
            f"points       {', '.join([str(len(self)), *added])}, in {self.seconds:.1f} s",
            f"flagged      {(~self.converged).sum()} not converged, {self.dominated.sum()} "
            f"dominated, {self.beaten.sum()} beaten under their own θ",
            f"hypervolume  {self.hypervolume:.6g}",
        ]
        if self.nash is not None:
            price, point = self.price_of_anarchy, self.bargaining_point
            lines += [
                f"Nash         {self.nash.status}; points that every agent prefers to it: "
                f"{self.preferred.sum()}",
                "             price of anarchy: "
                + ("none, as a total cost is not above 0" if price is None else f"{price:.4g}"),
                "             bargaining point: "
                + ("none" if point is None else f"θ = {self.theta[point].round(4).tolist()}"),
            ]
        return "\n".join(lines)

    # These reach up to the file and plotting layers, and only when called.

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF (``.nc``: everything, for `load_front`) or CSV (``.csv``: the table)."""
        from ..files import save_front

        save_front(self, path)

    def to_xarray(self) -> "Dataset":
        """The dataset that `save` writes to NetCDF."""
        from ..files import front_dataset

        return front_dataset(self)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The curve for two agents; for three, a θ triangle and pairs; else parallel axes."""
        from ..plotting import plot_front

        return plot_front(self, path)


def noise(solution: Solution) -> float:
    """The difference in θ·J below which a solution counts as unbeaten."""
    return solution.settings.tol * min(solution._scale, 1)
