"""`sweep_front`."""

from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any

from .. import files
from ..base.arrays import whole
from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..model import Game, Nash, Pareto
from ..model.roster import Roster
from ..paths import Settings
from ..paths.settings import TOL
from ..studies.front import group_names
from ..studies.running import sweep_weights
from . import grids
from .execution import conclude, require_execution
from .front import Front, front_of
from .problem import Problem, game_of, problem_of
from .solution import Solution


def sweep_front(
    problem: Problem,
    grid: Any = 8,
    executor: Executor | None = None,
    *,
    samples: int | None = None,
    line: Any = None,
    groups: Any = None,
    refine: int = 0,
    fill: int = 0,
    nash: Solution | bool = False,
    workers: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    seed: int = 0,
    effort: str = "normal",
    progress: Progress | bool | None = None,
) -> Front:
    """Whole-horizon Pareto optima over a grid of weights θ, by the direct method.

    A few points are solved cold and the rest from their neighbours. A point that another beats
    under its own θ is then solved again from that one. Ctrl-C raises `Interrupted`, which holds
    the front so far.

    Parameters
    ----------
    grid
        K, for every θ whose entries are positive multiples of 1/K; or an array or a CSV file with
        one θ per row. With `line`, the number of points on it.
    executor
        Any `concurrent.futures.Executor`; by default `workers` local processes, one per core.
    samples
        Instead of a grid, this many θ that fill the simplex evenly. For many agents.
    line
        Two θ, the ends of a line.
    groups
        Lists of agents, by name or counted from 0, who share a weight equally. θ is then given
        per group. True or "own" stands for the problem's own groups.
    refine
        How many θ to add where the front has its widest gaps.
    fill
        How many ε-constraint points to add there. They reach non-convex parts of the front.
    nash
        A Nash solution to compare the points with, or True to compute one.
    checkpoint
        A folder in which each finished solve is saved, and from which the same call resumes.
    tol, time_limit, seed, effort, progress
        As for `solve_pareto`; the time limit is per solve.
    """
    game = game_of(problem).unweighted()
    game.require_tractable()
    settings = Settings(Pareto.name, tol=tol, time_limit=time_limit, seed=seed, effort=effort)
    members = grids.members(groups, game)
    roster = game.roster if members is None else Roster(group_names(game, members))
    theta = grids.weights(roster, _read(grid, groups, game), samples, line, members, settings.seed)
    grids.require_few(len(theta) + whole("refine", refine) + whole("fill", fill))
    require_execution(executor, workers)
    _require_nash(nash, game)
    store = None if checkpoint is None else files.Checkpoint(checkpoint, game, theta, settings)

    budget = Budget(None, progress)
    front = front_of(
        sweep_weights(
            game,
            theta,
            settings,
            budget,
            refine=refine,
            fill=fill,
            nash=nash is True,
            executor=executor,
            workers=workers,
            store=store,
        )
    )
    front = replace(front, groups=members, nash=nash if isinstance(nash, Solution) else front.nash)
    conclude(front, budget)
    return front


def _read(grid: Any, groups: Any, game: Game) -> Any:
    """The rows of a grid file or of a labelled table; any other grid as it is."""
    table = hasattr(grid, "iloc") and grid.ndim == 2 and groups is None
    if not (table or isinstance(grid, str | PathLike)):
        return grid
    if groups is not None:
        raise ProblemError("a grid file has one weight per agent; drop groups")
    return files.read_grid(grid, game)


def _require_nash(nash: Any, game: Game) -> None:
    if not isinstance(nash, bool) and not (
        isinstance(nash, Solution)
        and (nash.settings.concept, nash.settings.window) == (Nash.name, None)
        and problem_of(game_of(nash.problem).unweighted()) == problem_of(game)
    ):
        raise ProblemError(
            "nash is not a whole-horizon Nash solution of this problem; give one, or True"
        )
