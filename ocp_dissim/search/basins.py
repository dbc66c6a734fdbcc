"""Where the solution of a neighbouring game leads in this one, by the search's cheap descents."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..model import Game
from ..paths import Trajectory
from ..paths.scope import Scope
from .ddp import DESCENT_TOL, descent_from_curves
from .discrete_problem import DiscreteProblem, Plan
from .effort import Effort
from .optima import DISCRETISATION_ERROR, alike
from .sweeps import CoarseGaussSeidel

_LEVEL = 2  # how often the search's mesh is halved


def predicted_solution(
    start: Trajectory, effort: Effort, rng: Generator, budget: Budget
) -> Trajectory:
    """A rough solution near `start`, in its game. Only its ω and x count, and not its costs."""
    game = start.penalised.game
    with np.errstate(all="ignore"):
        if not game.concept.is_team:
            settled = CoarseGaussSeidel(game, effort, rng, budget).settle(start.omega)
            return replace(settled.trajectory, game=start.game)
        problem = _team_problem(game)
        omega, x = problem.curves(_end_from(problem, start, start.scale / game.length**2).path)
    return replace(start, omega=omega, x=x)


def leads_to_rival_optimum(trajectory: Trajectory, other: Trajectory) -> bool:
    """Whether `other` descends, in the game of `trajectory`, to another optimum as good."""
    problem = _team_problem(trajectory.penalised.game)
    scale = trajectory.scale / trajectory.game.length**2
    with np.errstate(all="ignore"):
        own, rival = (_end_from(problem, each, scale) for each in (trajectory, other))
        gain = (own.cost - rival.cost) / scale
        same = alike(problem.x_of(own.path), problem.x_of(rival.path))
    error = DISCRETISATION_ERROR[_LEVEL]
    return not gain < (error if same else -2 * error)


def _team_problem(game: Game) -> DiscreteProblem:
    problem = DiscreteProblem(Scope(game, game.concept.objectives[0]))
    for _ in range(_LEVEL):
        problem = problem.halved()
    return problem


def _end_from(problem: DiscreteProblem, start: Trajectory, scale: float) -> Plan:
    return descent_from_curves(problem, (start.omega, start.x), DESCENT_TOL * scale).plan
