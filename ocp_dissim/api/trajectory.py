"""`Trajectory` and `Deviation`: profiles with the judgments and costs that they lead to."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import files, paths, verification
from ..base.arrays import SINGLE_PRECISION, Array, choice, number, numbers, shown
from ..base.errors import ProblemError
from ..model import Game
from ..model.labels import by_agent
from .problem import Problem, problem_of
from .view import Forwarded, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Trajectory(View):
    """A profile with the true judgments and the N costs that it leads to."""

    @cached_property
    def problem(self) -> Problem:
        return problem_of(self._trajectory.game)

    def x(self, t: Any) -> Array:
        """True judgments at times in [0, T], as (time, agent, topic)."""
        return self._trajectory.x(self._times(t))

    def omega(self, t: Any) -> Array:
        """Expressed judgments at times in [0, T], as (time, agent, topic)."""
        return self._trajectory.omega(self._times(t))

    @property
    def costs(self) -> Array:
        """J_1 … J_N."""
        return self._trajectory.costs

    @property
    def violation(self) -> float:
        """The largest excess over any of the problem's constraints; 0 if all are kept."""
        return self._trajectory.violation

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF (``.nc``: everything, for `load_solution`) or CSV (``.csv``: the paths).

        A profile that is no `Solution` gets the status `simulated`.
        """
        record = self._record
        if not isinstance(record, paths.Result):
            record = verification.as_result(self._trajectory)
        files.write_result(record, path)

    def plot(
        self, path: str | PathLike[str] | None = None, *, panels: Any = (), ax: Any = None
    ) -> "Figure":
        """Draw the judgments. `panels` may add "velocity", "costates" and "convergence".

        `ax` is Matplotlib axes of your own, or a list of them, for as many of the panels.
        """
        from ..plotting import plot_trajectory

        return plot_trajectory(self._record, path, checked_panels(panels), ax)

    def __repr__(self) -> str:
        return f"Trajectory({self.problem}, costs = {shown(self.costs.round(6))})"

    @property
    def _trajectory(self) -> paths.Trajectory:
        record = self._record
        return record if isinstance(record, paths.Trajectory) else record.trajectory

    def _times(self, t: Any) -> Array:
        return checked_times(t, self.problem.horizon)


class Deviation(Trajectory):
    """The whole profile after a deviation, re-simulated.

    Attributes
    ----------
    agent
        The index of the agent who deviates; None if a coalition does, or all do.
    agents
        The indices of all who deviate.
    gain
        How much less she pays than before; for several agents, by their θ·J.
    converged
        Whether IPOPT finished the search. The gain is real either way.
    original
        The profile from which she deviates.
    """

    _record: paths.Deviation
    agent = Forwarded[int | None]()
    gain = Forwarded[float]()
    converged = Forwarded[bool]()

    @property
    def agents(self) -> tuple[int, ...]:
        return tuple(self._record.objective.movers.tolist())

    @cached_property
    def original(self) -> Trajectory:
        return Trajectory(self._record.original)

    def __repr__(self) -> str:
        return f"Deviation({self._record.title})"


def checked_times(t: Any, horizon: float) -> Array:
    times = np.atleast_1d(numbers("t", t))
    outside = np.abs(times - horizon / 2) > horizon * (0.5 + SINGLE_PRECISION)
    if outside.any():
        raise ProblemError(f"t = {times[outside][0]:g}; give times in [0, {horizon:g}]")
    return np.clip(times, 0, horizon)


def checked_time(t: Any, horizon: float) -> float:
    return float(checked_times(number("t", t), horizon)[0])


def judgments(x: Any, game: Game, field: str = "x") -> Array:
    """A user's x as (agent, topic). If it has labels, they are matched to the agents' names."""
    values = numbers(field, x if isinstance(x, np.ndarray) else by_agent(field, x, game.roster))
    flat = values.ndim == 1 or game.n_topics == 1
    if values.size != game.x0.size or not (flat or values.shape[-2:] == game.x0.shape):
        raise ProblemError(
            f"{field} has shape {values.shape}; give {game.n_topics} number(s) for each of the "
            f"{game.n_agents} agents"
        )
    return values.reshape(game.x0.shape)


def checked_panels(panels: Any) -> list[str]:
    from ..plotting.trajectories import PANELS

    names = panels if isinstance(panels, list | tuple) else [panels]
    return list(dict.fromkeys(choice("panel", name, PANELS) for name in names))
