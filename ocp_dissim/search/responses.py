"""Global best responses, each taken only in part.

Where whole ones cycle, as when an agent is torn between two basins, their average may settle.
"""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise
from .ddp import descend, holding
from .discrete_problem import Curves
from .draws import Draws, replay
from .effort import Effort
from .forum import Forum
from .optima import LEAST_GAIN
from .starts import STARTS, grid

_SHARE = 0.25  # of the way to her response that an agent goes
_MOST_ROUNDS, _PATIENCE = 60, 16
_FRESH = 2  # every so many rounds an agent also tries a new start


class Round(NamedTuple):
    """A profile with its judgments, and the largest gain from it, as a share of the scale."""

    gain: float
    curves: Curves


def averaged_responses(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Round:
    """From the truth on. Returns the round at which the largest gain was least."""
    return min(rounds(game, effort, rng, budget), key=lambda each: each.gain)


def rounds(
    game: Game,
    effort: Effort,
    rng: Generator,
    budget: Budget,
    start: Piecewise | None = None,
    share: float = _SHARE,
    fresh_every: int = _FRESH,
) -> Iterator[Round]:
    """Until they settle, stall, or use up the effort."""
    forum, last = Forum(game, start), dict[int, Array]()
    least, best_round, rules = np.inf, 0, cycle(effort.of(STARTS))
    for round_ in range(_MOST_ROUNDS):
        trajectory, largest = forum.trajectory, 0.0
        before, scale = (trajectory.omega, trajectory.x), trajectory.scale / game.length**2
        for agent in range(game.n_agents):
            if budget.spent:
                yield Round(np.inf, before)
                return
            land, path = forum.seen_by(agent)
            here = replay(land, path)
            starts = [here, replay(land, last[agent])] if agent in last else [here]
            if round_ % fresh_every == 0:
                coarse = forum.coarsely(agent, land)
                draws = Draws(coarse, rng, scale)
                fresh = grid(draws) or next(rules)(draws)
                traced = land.traced(*coarse.curves(fresh.path))
                starts.append(land.follow(traced, holding(land, traced)))
            ends = [descend(land, start, LEAST_GAIN * scale).plan for start in starts]
            response = min(ends, key=lambda plan: plan.cost)
            last[agent], largest = response.path, max(largest, (here.cost - response.cost) / scale)
            forum.say(agent, response.path, share)
        forum.refresh()
        if largest < least:
            least, best_round = largest, round_
        budget.report(f"averaged responses: gain {largest:.1e}")
        yield Round(largest, before)
        stalled = round_ > best_round + _PATIENCE
        if least < LEAST_GAIN or stalled or forum.operations > effort.most_operations / 2:
            return
