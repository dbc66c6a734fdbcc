"""`Front`, and `sweep_front`, which computes one."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from .. import files
from ..base.arrays import Array, Indices, whole
from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..model import Game, Nash, Pareto
from ..model.roster import Roster
from ..paths import Settings
from ..paths.captions import own_terms_lines
from ..paths.settings import TOL
from ..studies.passes import solve_front
from ..studies.study import EPSILON_CONSTRAINT, FrontStudy, group_names
from ..studies.tasks import task_runner
from . import grids
from .problem import Problem, game_of, problem_of
from .solution import Solution
from .study import StudyView, conclude, require_execution, solutions_of
from .view import Forwarded, unwrap


@dataclass(frozen=True, eq=False, repr=False)
class Front(StudyView):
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
    unsettled
        Whether a point has converged, but its search ran out of effort before it had its evidence.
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

    group_names = Forwarded[tuple[str, ...]]()
    group_theta = Forwarded[Array]()
    group_costs = Forwarded[Array]()
    jumps = Forwarded[Indices]()
    dominated = Forwarded[Any]()
    beaten = Forwarded[Any]()
    reference_point = Forwarded[Array]()
    hypervolume = Forwarded[float]()
    preferred = Forwarded[Any]()
    price_of_anarchy = Forwarded[float | None]()
    bargaining_point = Forwarded[int | None]()

    def __repr__(self) -> str:
        added = [
            f"{self.origin.count(k)} {k}"
            for k in ("refined", EPSILON_CONSTRAINT)
            if k in self.origin
        ]
        lines = [
            f"{self._record.question}: {self.problem}",
            *own_terms_lines(self._record.game, 13),
            f"points       {', '.join([str(len(self)), *added])}, in {self.seconds:.1f} s",
            f"flagged      {(~self.converged).sum()} not converged, {self.unsettled.sum()} "
            f"unsettled, {self.dominated.sum()} dominated, {self.beaten.sum()} beaten under their "
            "own θ",
            f"jumps        {len(self.jumps)} between neighbours, which leave {self.branch.max()} "
            "branch(es)",
            f"hypervolume  {self.hypervolume:.6g}",
        ]
        if self.nash is not None and not self.nash.converged:
            lines.append(
                f"Nash         not converged ({self.nash.status}), so no point is compared with it"
            )
        elif self.nash is not None:
            price = "none, as a total cost is not above 0"
            if self.price_of_anarchy is not None:
                price = f"{self.price_of_anarchy:.4g}"
            standing = "unsettled" if unwrap(self.nash).unsettled else self.nash.status
            bargain = "none"
            if (point := self.bargaining_point) is not None:
                bargain = f"θ = {self.group_theta[point].round(4).tolist()} (point {point + 1})"
            costs = np.array2string(
                self.nash.costs, precision=6, threshold=12, max_line_width=10_000
            )
            lines += [
                f"Nash         {standing}; points that every agent prefers to it: "
                f"{self.preferred.sum()}",
                f"             costs: {costs}",
                f"             price of anarchy: {price}",
                f"             bargaining point: {bargain}",
            ]
        return "\n".join(lines)

    @cached_property
    def _record(self) -> FrontStudy:
        """The record is derived from the fields, since users may put a front together."""
        game = unwrap(self.problem)
        results = tuple(None if each is None else unwrap(each) for each in self.solutions)
        nash = None if self.nash is None else unwrap(self.nash)
        return FrontStudy(game, results, self.seconds, self.theta, self.origin, nash, self.groups)


def front_of(record: FrontStudy) -> Front:
    problem, solutions = problem_of(record.game), solutions_of(record.results)
    nash = None if record.nash is None else Solution(record.nash)
    return Front(
        problem, record.theta, solutions, record.origin, record.seconds, nash, record.groups
    )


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
    theta = grids.weights(
        roster, _read_grid(grid, groups, game), samples, line, members, settings.seed
    )
    grids.require_few(len(theta) + whole("refine", refine) + whole("fill", fill))
    require_execution(executor, workers)
    _require_nash(nash, game)
    store = None if checkpoint is None else files.Checkpoint(checkpoint, game, theta, settings)

    budget = Budget(None, progress)
    with task_runner(executor, workers, store, budget) as runner:
        front = front_of(solve_front(game, theta, settings, runner, refine, fill, nash is True))
    front = replace(front, groups=members, nash=nash if isinstance(nash, Solution) else front.nash)
    conclude(front, budget)
    return front


def _read_grid(grid: Any, groups: Any, game: Game) -> Any:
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
        and nash.settings.coalitions is None
        and problem_of(game_of(nash.problem).unweighted()) == problem_of(game)
    ):
        raise ProblemError(
            "nash is not a whole-horizon Nash solution of this problem, between single agents; "
            "give one, or True"
        )
