"""Where a neighbour's profile leads in this game, as far as the search's cheap steps can tell."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..model import Game
from ..paths import Trajectory
from ..paths.scope import Scope
from .ddp import adopt, descend
from .discrete_problem import DiscreteProblem, Plan
from .effort import Effort
from .optima import BLUR, LEAST_GAIN, alike
from .sweeps import Sweeps

_HALVINGS = 2


def predicted_solution(
    start: Trajectory, effort: Effort, rng: Generator, budget: Budget
) -> Trajectory:
    """Only its paths count."""
    game = start.game
    with np.errstate(all="ignore"):
        if not game.concept.cooperative:
            return Sweeps(game, effort, rng, budget).settle(start.omega).trajectory
        land = _landscape(game)
        omega, x = land.curves(_descended(land, start, start.scale / game.length**2).path)
    return replace(start, omega=omega, x=x)


def _landscape(game: Game) -> DiscreteProblem:
    land = DiscreteProblem(Scope(game, game.concept.objectives[0]))
    for _ in range(_HALVINGS):
        land = land.halved()
    return land


def _descended(land: DiscreteProblem, start: Trajectory, scale: float) -> Plan:
    least = LEAST_GAIN * scale
    return descend(land, adopt(land, land.traced(start.omega, start.x), least), least).plan


def leads_to_rival_optimum(trajectory: Trajectory, other: Trajectory) -> bool:
    """Whether `other` descends, in the game of `trajectory`, to another optimum as good."""
    land, scale = _landscape(trajectory.game), trajectory.scale / trajectory.game.length**2
    with np.errstate(all="ignore"):
        own, rival = (_descended(land, each, scale) for each in (trajectory, other))
        gain = (own.cost - rival.cost) / scale
        same = alike(land.held(own.path), land.held(rival.path))
    return not gain < (BLUR[_HALVINGS] if same else -2 * BLUR[_HALVINGS])
