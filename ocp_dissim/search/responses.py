"""Global best responses, each taken only in part.

Where whole ones cycle, as when an agent is torn between two basins, their average may settle.
"""

from itertools import cycle

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Trajectory
from ..paths.scope import Scope
from .ddp import descend, holding
from .draws import Draws, replay
from .effort import Effort
from .landscape import Landscape
from .optima import LEAST_GAIN
from .starts import STARTS, grid

_SHARE = 0.25  # of the way to her response that an agent goes
_MOST_ROUNDS, _PATIENCE = 60, 16
_FRESH = 2  # every so many rounds an agent also tries a new start


def averaged_responses(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Piecewise:
    """From the truth on. Returns the profile at which the largest gain was least."""
    team = Landscape(Scope.of_everyone(game)).halved()
    path, last = replay(team, team.blank(), loyalty=0.0).path, dict[int, Array]()
    best, least, best_round, operations = path, np.inf, 0, 0.0
    rules = cycle(effort.of(STARTS))
    for round_ in range(_MOST_ROUNDS):
        before, largest, scale = path, 0.0, _scale(team, path)
        for agent, objective in enumerate(game.concept.objectives):
            if budget.spent:
                return team.curves(best)[0]
            scope, (omega, x) = Scope(game, objective), team.curves(path)
            coarse = Landscape(scope, omega, x)
            land = coarse.halved()
            here = replay(land, land.traced(omega.of(scope.movers), x.of(scope.tracked)))
            starts = [here, replay(land, last[agent])] if agent in last else [here]
            if round_ % _FRESH == 0:
                draws = Draws(coarse, rng, scale)
                fresh = grid(draws) or next(rules)(draws)
                traced = land.traced(*coarse.curves(fresh.path))
                starts.append(land.follow(traced, holding(land, traced)))
            ends = [descend(land, start, LEAST_GAIN * scale).plan for start in starts]
            response = min(ends, key=lambda plan: plan.cost)
            last[agent], largest = response.path, max(largest, (here.cost - response.cost) / scale)
            path, operations = path.copy(), operations + land.meter.operations
            said = team.said(path)[:, agent]
            said += _SHARE * (land.said(response.path)[:, 0] - said)
            path = replay(team, path).path
        if largest < least:
            best, least, best_round = before, largest, round_
        budget.report(f"averaged responses: gain {largest:.1e}")
        stalled = round_ > best_round + _PATIENCE
        if least < LEAST_GAIN or stalled or operations > effort.most_operations / 2:
            break
    return team.curves(best)[0]


def _scale(team: Landscape, path: Array) -> float:
    game = team.scope.game
    rates = game.running_costs(game.length * team.held(path), game.length * team.said(path))
    return Trajectory(game, *team.curves(path), team.steps.widths @ rates).scale / game.length**2
