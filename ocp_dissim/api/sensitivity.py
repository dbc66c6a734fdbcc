"""`sensitivity`, and the `Sensitivity` that it returns."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import files
from ..base.arrays import Array, shown
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..control import sensitivity as inner
from ..model import Game
from ..model.parameters import Parameter
from ..paths import Result
from ..paths.players import true_coalitions
from .profiles import opened
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of a solution by one parameter, with everyone playing anew.

    Attributes
    ----------
    costs, terminal
        Of J, as (agent, …), and of x(T), as (agent, topic, …). The last axes are the parameter's.
    coalition_costs
        Between coalitions, of each player's θ·J, as (player, …); otherwise None.
    notes
        What was held fixed, where one might expect otherwise.
    """

    parameter: str
    costs: Array
    terminal: Array
    notes: tuple[str, ...]
    _result: Result
    _columns: list[str]  # a heading for each of the parameter's numbers

    @property
    def coalition_costs(self) -> Array | None:
        if not self._result.settings.coalitions:
            return None
        return np.tensordot(self._result.trajectory.game.concept.weights, self.costs, 1)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a CSV table, with one column for each of the parameter's numbers."""
        files.write_derivatives(*table_of(self), path)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Bars for the costs, and for x(T) on each topic."""
        from ..plotting import plot_sensitivity

        return plot_sensitivity(
            self._result, self.parameter, self._columns, self.costs, self.terminal, path, ax
        )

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
        "kernel.alpha", "self_weight" or one of the problem's `parameters`; or one entry, as in
        ``delta[0]`` or ``weights[0][1]``. By "theta", one weight changes at a time, and then all
        are scaled to sum to 1 again. By "x0", δ, ζ, θ and the parameters stay as they are, also if
        they were given as formulas of x0; the x0 in a drift or a cost moves along.
        Between coalitions there is no derivative by "theta".
    """
    found = opened(solution)
    if not isinstance(found, Solution):
        raise ProblemError(
            f"the solution given is a {type(found).__name__}; give a Solution, or its .nc file"
        )
    result, game = found._record, found._trajectory.game
    named = files.parameter_of(game, parameter)
    with Budget().running() as budget:
        costs, terminal = inner.sensitivity(result, named, budget)
    columns = _column_headings(game, named, costs.ndim - 1)
    return Sensitivity(named.text, costs, terminal, _notes(game, named), result, columns)


def table_of(found: Sensitivity) -> tuple[list[str], list[str], Array]:
    """The headings of the rows and of the columns, and the values. Costs come first."""
    game, columns = found._result.trajectory.game, found._columns
    rows = [f"cost of {name}" for name in game.names] + _per_judgment("x(T)", game)
    blocks = [each.reshape(-1, len(columns)) for each in (found.costs, found.terminal)]
    if found.coalition_costs is not None:
        names = true_coalitions(game)
        rows += [f"θ·J of {name}" for name in names.values()]
        blocks.append(found.coalition_costs[list(names)].reshape(-1, len(columns)))
    return rows, columns, np.vstack(blocks)


def _column_headings(game: Game, parameter: Parameter, n_axes: int) -> list[str]:
    if n_axes == 0:
        return [parameter.text]
    if parameter.part:  # one agent's x0
        return _per_topic(parameter.text, game)
    if n_axes == 1:
        return [f"{parameter.text} of {name}" for name in game.names]
    return _per_judgment(parameter.text, game)


def _per_judgment(quantity: str, game: Game) -> list[str]:
    return [text for name in game.names for text in _per_topic(f"{quantity} of {name}", game)]


def _per_topic(text: str, game: Game) -> list[str]:
    if game.n_topics == 1:
        return [text]
    return [f"{text}, topic {k + 1}" for k in range(game.n_topics)]


def _notes(game: Game, parameter: Parameter) -> tuple[str, ...]:
    """What stays as it is, though a user might expect it to follow the parameter."""
    if parameter.name == "x0":
        by_agent = [name for name, value in game.parameters.items() if np.ndim(value)]
        held = ", ".join([*by_agent, "delta", "zeta and theta"])
        return (f"{held} are held fixed, also if they were given as formulas of x0",)
    if parameter.name in ("kernel.radius", "kernel.alpha"):
        if game.own_pairs:
            return ("pairs with a kernel of their own keep it",)
        if len(game.network.kernels) > 1:
            return ("it changes alike in every kernel that has it",)
    if parameter.name == "kernel.self_weight" and game.own_loops:
        return ("agents with an edge to themselves keep its weight",)
    return ()
