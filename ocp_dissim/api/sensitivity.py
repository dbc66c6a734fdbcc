"""`sensitivity`."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from .. import files
from ..base.arrays import Array, shown
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..control import sensitivity as inner
from .profiles import opened
from .solution import Solution
from .view import Forwarded, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sensitivity(View):
    """The derivatives of a solution by one parameter, with everyone playing anew.

    Attributes
    ----------
    costs, terminal
        Of J, as (agent, …), and of x(T), as (agent, topic, …). The last axes are the parameter's.
    notes
        What was held fixed, where one might expect otherwise.
    """

    _record: inner.Sensitivity
    parameter = Forwarded[str]()
    costs = Forwarded[Array]()
    terminal = Forwarded[Array]()
    notes = Forwarded[tuple[str, ...]]()

    def save(self, path: str | PathLike[str]) -> None:
        """Write a CSV table, with one column for each of the parameter's numbers."""
        files.write_derivatives(*self._record.table(), path)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Bars for the costs, and for x(T) on each topic."""
        from ..plotting import plot_sensitivity

        return plot_sensitivity(self._record, path, ax)

    def __repr__(self) -> str:
        notes = "".join(f"; {note}" for note in self.notes)
        return f"Sensitivity(to {self.parameter}, costs = {shown(self.costs.round(6))}{notes})"


def sensitivity(solution: Solution | str | PathLike[str], parameter: str) -> Sensitivity:
    """How the costs and x(T) change with a parameter, from the optimality conditions.

    It follows this solution's own branch, which another may overtake. Where the solution is not
    regular, a `ProblemError` says why.

    Parameters
    ----------
    solution
        A whole-horizon `Solution`, or the path of one.
    parameter
        Named as for `sweep`: "x0", "delta", "zeta", "theta", "horizon", "kernel.radius",
        "kernel.alpha" or "self_weight"; or one entry, as in "delta[0]" or "weights[0][1]". By
        "theta", one weight changes at a time, and then all are scaled to sum to 1 again. By "x0",
        δ, ζ and θ stay as they are, also if they were given as formulas of x0.
    """
    found = opened(solution)
    if not isinstance(found, Solution):
        raise ProblemError(
            f"the solution given is a {type(found).__name__}; give a Solution, or its .nc file"
        )
    named = files.parameter_of(found._trajectory.game, parameter)
    with Budget().running() as budget:
        return Sensitivity(inner.sensitivity(found._record, named, budget))
