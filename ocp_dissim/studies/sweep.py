"""`sweep_front`."""

import hashlib
import warnings
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any

from ..base import limits
from ..base.arrays import shown, whole
from ..base.budget import Budget, Progress
from ..base.errors import ConvergenceWarning, Interrupted, ProblemError
from ..model import Nash, Pareto, Problem
from ..paths import Settings, Solution
from ..paths.profiles import require_problem
from ..paths.settings import TOL
from . import grids
from .result import Front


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
    progress: Progress | None = None,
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
        Lists of agents (counted from 0) who share a weight equally. θ is then given per group.
    refine
        How many θ to add where the front has its widest gaps.
    fill
        How many ε-constraint points to add there. They reach non-convex parts of the front.
    nash
        A Nash solution to compare the points with, or True to compute one.
    checkpoint
        A folder in which each finished solve is saved, and from which the same call resumes.
    tol, time_limit, seed, progress
        As for `solve_pareto`; the time limit is per solve.
    """
    from .passes import Passes
    from .tasks import Runner, Task
    from .workers import Processes

    require_problem(problem)
    problem._require_tractable()
    problem = problem.replace(theta=None)
    settings = Settings(Pareto.name, tol=tol, time_limit=time_limit, seed=seed)
    if isinstance(grid, str | PathLike):
        from ..files import read_grid

        if groups is not None:
            raise ProblemError("a grid file has one weight per agent; drop groups")
        grid = read_grid(grid, problem)
    theta = grids.weights(problem.n_agents, grid, samples, line, groups, settings.seed)
    total = len(theta) + whole("refine", refine) + whole("fill", fill)
    grids.require_few(total)
    _require_execution(executor, workers)
    _require_nash(nash, problem)
    store = None
    if checkpoint is not None:
        from ..files import Checkpoint

        marks = {"tol": settings.tol, "time_limit": settings.time_limit, "seed": settings.seed}
        digest = hashlib.sha256(theta.tobytes()).hexdigest()
        store = Checkpoint(checkpoint, problem, {"grid": digest, **marks})

    budget, equilibrium = (
        Budget(None, progress),
        Task(problem, replace(settings, concept=Nash.name)),
    )
    with budget.catching_interrupts(), Processes(workers) as local:
        runner = Runner(executor or local, local, store, budget)
        passes = Passes(problem, settings, runner)
        passes.grid(theta, [equilibrium] if nash is True else [])
        passes.cross()
        passes.repair()
        passes.refine(refine)
        passes.fill(fill)
    beside = nash if isinstance(nash, Solution) else runner.result(equilibrium)
    front = passes.front(budget.seconds, beside)
    if budget.interrupted:
        raise Interrupted(front)
    if doubtful := int((~front.converged | front.beaten).sum()):
        warnings.warn(
            f"{doubtful} of {len(front)} points did not converge, or are beaten by another; see "
            "the front's status, and try another seed",
            ConvergenceWarning,
            stacklevel=2,
        )
    return front


def _require_execution(executor: Any, workers: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise ProblemError(
            f"executor = {shown(executor)}; give a concurrent.futures.Executor (for Dask, "
            "client.get_executor(pure=False))"
        )
    if workers is not None:
        limits.require_within("workers", whole("workers", workers, 1), limits.WORKERS, "use fewer")
        if executor is not None:
            raise ProblemError("workers sets the size of the default executor; drop one of the two")


def _require_nash(nash: Any, problem: Problem) -> None:
    if not isinstance(nash, bool) and not (
        isinstance(nash, Solution)
        and (nash.settings.concept, nash.settings.window) == (Nash.name, None)
        and nash.problem.replace(theta=None) == problem
    ):
        raise ProblemError(
            "nash is not a whole-horizon Nash solution of this problem; give one, or True"
        )
