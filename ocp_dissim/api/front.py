"""`Front`."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from .. import files
from ..base.arrays import Array, Indices
from ..studies import front
from ..studies.front import EPSILON_CONSTRAINT
from .problem import Problem, problem_of
from .solution import Solution
from .view import Forwarded

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset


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
    costs, terminal
        J as (point, agent), and x(T) as (point, agent, topic).
    groups, group_names, group_theta, group_costs
        The agents who share each weight; and per point, each group's total weight and mean cost.
        Without groups, `groups` is None and each agent counts as one.
    jumps, branch
        The pairs of neighbouring points whose paths lie far further apart than those beside them;
        and, from 1, the parts into which that cuts the front.
    dominated
        Whether another point is better for someone, and worse for no one.
    beaten
        Whether another point has a lower θ·J under this one's θ; never an ε-constraint point.
    hypervolume, reference_point
        What the points dominate, up to the worst costs plus a tenth of their ranges.
    preferred, bargaining_point
        Whether every agent pays less than in `nash`; and the index of such a point with the
        largest product of savings. None unless `nash` has converged.
    price_of_anarchy
        Σ J in `nash` over the least Σ J of a point; None unless it has converged, and both sums
        are above 0.
    """

    problem: Problem
    theta: Array
    solutions: tuple[Solution | None, ...]
    origin: tuple[str, ...]
    seconds: float
    nash: Solution | None = None
    groups: tuple[tuple[int, ...], ...] | None = None

    costs = Forwarded[Array]()
    terminal = Forwarded[Array]()
    group_names = Forwarded[tuple[str, ...]]()
    group_theta = Forwarded[Array]()
    group_costs = Forwarded[Array]()
    branch = Forwarded[Indices]()
    jumps = Forwarded[Indices]()
    status = Forwarded[tuple[str, ...]]()
    converged = Forwarded[Any]()
    dominated = Forwarded[Any]()
    beaten = Forwarded[Any]()
    reference_point = Forwarded[Array]()
    hypervolume = Forwarded[float]()
    preferred = Forwarded[Any]()
    price_of_anarchy = Forwarded[float | None]()
    bargaining_point = Forwarded[int | None]()

    def __len__(self) -> int:
        return len(self.theta)

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF (``.nc``: everything, for `load_front`) or CSV (``.csv``: the table)."""
        files.write_front(self._record, path)

    def to_dataframe(self) -> "DataFrame":
        """The table that `save` writes to CSV."""
        from pandas import DataFrame

        return DataFrame(self._record.columns())

    def to_xarray(self) -> "Dataset":
        """The dataset that `save` writes to NetCDF."""
        return files.front_contents(self._record).dataset()

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """The costs and the final judgments, by θ. ``.html`` is a page to explore."""
        from ..plotting import plot_front

        return plot_front(self._record, path, ax)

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
            f"jumps        {len(self.jumps)} between neighbours, which leave {self.branch.max()} "
            "branch(es)",
            f"hypervolume  {self.hypervolume:.6g}",
        ]
        if self.nash is not None and not self.nash.converged:
            lines.append(
                f"Nash         not converged ({self.nash.status}), so no point is compared with it"
            )
        elif self.nash is not None:
            price, point = self.price_of_anarchy, self.bargaining_point
            lines += [
                f"Nash         {self.nash.status}; points that every agent prefers to it: "
                f"{self.preferred.sum()}",
                "             price of anarchy: "
                + ("none, as a total cost is not above 0" if price is None else f"{price:.4g}"),
                "             bargaining point: "
                + (
                    "none"
                    if point is None
                    else f"θ = {self.group_theta[point].round(4).tolist()} (point {point + 1})"
                ),
            ]
        return "\n".join(lines)

    @cached_property
    def _record(self) -> front.Front:
        """Derived from the fields, since users may put a front together themselves."""
        *results, nash = (
            None if each is None else each._record for each in (*self.solutions, self.nash)
        )
        game = self.problem._record
        return front.Front(
            game, self.theta, tuple(results), self.origin, self.seconds, nash, self.groups
        )


def front_of(record: front.Front) -> Front:
    *solutions, nash = (
        None if each is None else Solution(each) for each in (*record.results, record.nash)
    )
    problem = problem_of(record.game)
    return Front(
        problem, record.theta, tuple(solutions), record.origin, record.seconds, nash, record.groups
    )
