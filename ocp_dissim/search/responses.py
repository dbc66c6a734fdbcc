"""Relaxed best-response iteration: each player goes part of the way to her global best response.

Where whole responses cycle, as when a player is torn between two basins, their average may settle.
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
from .ddp import DESCENT_TOL, local_descent, stabilised
from .discrete_problem import Curves
from .draws import Draws
from .effort import Effort
from .joint_profile import JointProfile
from .starts import STARTS, grid


class _Tuning:
    share = 0.25  # of the way to her response that a player goes
    fresh_every = 2  # every so many rounds a player also tries a new start
    first_fresh = 4  # but not before this one: a distant response to ω = x is soon out of date
    max_rounds = 60  # in each of which all players respond
    patience = 16  # rounds without a lower gain, after which the iteration gives up


class Round(NamedTuple):
    """A profile with its judgments, and the largest gain from it, as a share of the scale."""

    gain: float
    curves: Curves


def averaged_responses(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Round:
    """Iterate from ω = x, and return the round at which the largest gain was least."""
    found = rounds(game, effort, rng, budget, first_fresh=_Tuning.first_fresh)
    return min(found, key=lambda each: each.gain)


def rounds(
    game: Game,
    effort: Effort,
    rng: Generator,
    budget: Budget,
    start: Piecewise | None = None,
    share: float = _Tuning.share,
    fresh_every: int = _Tuning.fresh_every,
    first_fresh: int = 0,
) -> Iterator[Round]:
    """Yield rounds until they settle, stall, or use up the effort."""
    profile = JointProfile(game, start)
    last_paths: dict[int, Array] = {}
    kinds = cycle(effort.of(STARTS))
    least_gain, best_round = np.inf, 0
    for round_ in range(_Tuning.max_rounds):
        trajectory = profile.trajectory
        before = trajectory.omega, trajectory.x
        scale = trajectory.scale / game.length**2
        gain = 0.0
        for player in profile.players:
            if budget.spent:
                yield Round(np.inf, before)
                return
            problem, path = profile.seen_by(player)
            here = problem.replay(path)
            starts = [here]
            if player in last_paths:
                starts.append(problem.replay(last_paths[player]))
            if round_ >= first_fresh and round_ % fresh_every == 0:
                coarse = profile.coarsened(player, problem)
                draws = Draws(coarse, rng, scale)
                if fresh := grid(draws) or next(kinds)(draws):
                    curves = coarse.curves(fresh.path)
                    starts.append(stabilised(problem, problem.sampled(*curves)))
            ends = [local_descent(problem, each, DESCENT_TOL * scale).plan for each in starts]
            response = min(ends, key=lambda plan: plan.cost)
            last_paths[player] = response.path
            gain = max(gain, (here.cost - response.cost) / scale)
            profile.move(player, response.path, share)
        profile.simulate()
        if gain < least_gain:
            least_gain, best_round = gain, round_
        budget.report(f"averaged responses: gain {gain:.1e}")
        yield Round(gain, before)
        stalled = round_ > best_round + _Tuning.patience
        spent = profile.operations > effort.hurried().most_operations / 2
        if (least_gain < DESCENT_TOL and round_ >= first_fresh) or stalled or spent:
            return
