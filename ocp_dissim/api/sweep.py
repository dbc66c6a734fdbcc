"""`Sweep`, and `sweep`, which computes one."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from .. import files
from ..base.arrays import Array, flat, numbers, shown
from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..paths.captions import own_terms_lines
from ..paths.settings import TOL, settings_for
from ..solve import require_solvable
from ..studies.continuation import Continuation, grid_of
from ..studies.study import WINDOW, SweepStudy
from ..studies.tasks import task_runner
from . import grids
from .posing import is_collection, posed
from .problem import Problem, problem_of
from .solution import Solution
from .solving import method_for
from .study import StudyView, conclude, require_execution, solutions_of
from .view import Forwarded, View


class Sweep(StudyView, View):
    """Solutions along one parameter, or over two. Arrays have a row per solution, in order.

    Attributes
    ----------
    values
        The parameter's values. A value has several rows where several equilibria were found.
        For two parameters it has a column for each, and `parameter` is a pair.
    solutions
        Each full `Solution`; None, with NaN costs, if the value was never solved.
    costs, terminal
        J as (row, agent), and x(T) as (row, agent, topic).
    coalition_costs
        Between coalitions, their θ·J as (row, player); otherwise None.
    unsettled
        Whether a point has converged, but its search ran out of effort before it had its evidence.
    branch
        From 1. Rows of one branch lead to one another without a jump.
    """

    _record: SweepStudy
    parameter = Forwarded[str | tuple[str, ...]]()
    values = Forwarded[Array]()
    coalition_costs = Forwarded[Array | None]()
    seconds = Forwarded[float]()

    @cached_property
    def problem(self) -> Problem:
        """The problem as it was given, before the parameter was varied."""
        return problem_of(self._record.game)

    @cached_property
    def solutions(self) -> tuple[Solution | None, ...]:
        return solutions_of(self._record.results)

    def __repr__(self) -> str:
        lines = [
            f"{self._record.question}: {self.problem}",
            *own_terms_lines(self._record.game, 9, *self._record.varied),
            f"points   {len(self)} at {self._record.count} values, on "
            f"{self.branch.max()} branch(es), in {self.seconds:.1f} s",
            f"flagged  {(~self.converged).sum()} not converged, {self.unsettled.sum()} unsettled",
            *(f"remark   {text}" for text in self._record.remarks),
        ]
        return "\n".join(lines)


def sweep(
    problem: Problem,
    parameter: str | Sequence[str],
    values: Any,
    *,
    concept: str | None = None,
    theta: Any = None,
    coalitions: Any = None,
    executor: Executor | None = None,
    workers: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    window: float | None = None,
    method: str | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    effort: str = "normal",
    progress: Progress | bool | None = None,
) -> Sweep:
    """Solve for each value of one parameter or of two, following each solution both up and down.

    For Nash it keeps up to three distinct equilibria per value, and for Pareto the best optimum.
    Ctrl-C raises `Interrupted`, which holds the sweep so far.

    Parameters
    ----------
    parameter
        A key of the problem file: "kernel.radius", "horizon", "delta" for everyone's, "delta[0]"
        or "delta[NAME]" for one agent's, and so on. Or "window". A pair of keys gives a map.
    values
        The parameter's values; for a map, a list for each. Every combination is solved.
    concept, theta
        By default Pareto if there are weights, and Nash if there are none.
    coalitions
        As for `solve_nash`. With them the concept is Nash, and θ weights their members.
    executor, workers, checkpoint
        As for `sweep_front`.
    window, method, tol, time_limit, seed, effort, progress
        As for `solve_nash`; the time limit is per solve.
    """
    game = posed(problem, concept, theta, coalitions)
    names, axes = _checked_axes(parameter, values)
    parameter = names[0] if len(names) == 1 else tuple(names)
    grid = grid_of(axes)
    if WINDOW in names and window is not None:
        raise ProblemError("window is both given and varied; drop one of the two")
    files.require_sweepable(game, names)
    require_execution(executor, workers)
    games = [files.game_at(game, parameter, value) for value in grid]
    settings = [
        settings_for(game, method_for(method, tau), tau, tol, time_limit, seed, effort=effort)
        for tau in (dict(zip(names, row, strict=True)).get(WINDOW, window) for row in grid.tolist())
    ]
    for each in zip(games, settings, strict=True):
        require_solvable(*each)
    store = None
    if checkpoint is not None:
        asked = ("concept", "coalitions", "method", "window")
        question = {name: getattr(settings[0], name) for name in asked}
        store = files.Checkpoint(
            checkpoint, game, grid, settings[0], parameter=parameter, **question
        )
    budget = Budget(None, progress)
    with task_runner(executor, workers, store, budget) as runner:
        found = Sweep(Continuation(axes, games, settings, runner).sweep(game, parameter))
    conclude(found, budget)
    return found


def _checked_axes(parameter: Any, values: Any) -> tuple[list[str], list[Array]]:
    if not isinstance(parameter, list | tuple):
        return [parameter], [_checked(values)]
    if len(parameter) != 2:
        raise ProblemError(
            f"parameter = {shown(parameter)} has {len(parameter)} keys; give one, or two for a map"
        )
    lists = list(values) if is_collection(values) else []
    if len(lists) != 2 or not all(map(is_collection, lists)):
        raise ProblemError(f"values = {shown(values)}; give two lists, one for each parameter")
    axes = list(map(_checked, lists))
    grids.require_few(len(axes[0]) * len(axes[1]))
    return list(parameter), axes


def _checked(values: Any) -> Array:
    array = flat(numbers("values", list(values) if isinstance(values, range) else values))
    if array.ndim != 1 or not len(array):
        raise ProblemError(f"values = {shown(values)}; give a flat list of one or more numbers")
    grids.require_few(len(array))
    return np.unique(array)
