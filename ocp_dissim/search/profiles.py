"""Whole profiles from which Gauss–Seidel sets out. A rule gives None where it does not apply."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game, Objective
from ..paths import Piecewise
from ..paths.piecewise import gauss, times_at
from ..paths.scope import Scope
from .compiled.cost import near_team_weights
from .discrete_problem import DiscreteProblem
from .effort import Effort
from .multistart import Search


class _Tuning:
    team_share = 0.1  # of the effort, for a social optimum that is only a start
    centre_spread = 0.05  # of a consensus about the mean, as a share of the spread of x0
    time_constant = 0.7  # the median s of a consensus, in units of 1 / `Network.strongest_pull`
    time_spread = 0.5  # the standard deviation of its logarithm


def cooperative(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Piecewise | None:
    """A rough social optimum, if the agents are nearly a team."""
    weights = near_team_weights(game)
    if weights is None or not effort.distant:
        return None
    scope = Scope(game, Objective.of_team(weights))
    found = Search(scope, None, effort.times(_Tuning.team_share), rng, budget).distant_best()
    return found and found.own


def consensus(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Piecewise:
    """ω_i(t) = c + (x_i(0) − c) exp(−t / s), with c near the mean.

    An agent who is not `Game.motivated` holds to her first judgment.
    """
    offset = _Tuning.centre_spread * game.x0.std(axis=0) * rng.normal(size=game.n_topics)
    return _approaching(game, rng, game.x0.mean(axis=0) + offset)


def scattered(game: Game, rng: Generator, camps: int) -> Piecewise:
    """A `consensus` about a random centre in each of so many camps, cut along a random axis."""
    centres = rng.uniform(*game.hull, (camps, game.n_topics))
    axis = rng.normal(size=game.n_topics)
    cuts = np.sort(rng.choice(game.x0 @ axis, camps - 1))
    ordered = centres[np.argsort(centres @ axis)]
    return _approaching(game, rng, ordered[np.searchsorted(cuts, game.x0 @ axis)])


def _approaching(game: Game, rng: Generator, centres: Array) -> Piecewise:
    breaks = DiscreteProblem(Scope.of_everyone(game)).breaks
    fractions = gauss(3)[0]
    factor = np.exp(_Tuning.time_spread * rng.normal())
    time_constant = _Tuning.time_constant * factor / game.network.strongest_pull
    t = times_at(breaks, fractions)[..., None, None]
    moved = game.motivated[:, None] * (game.x0 - centres) * np.expm1(-t / time_constant)
    return Piecewise.fit(breaks, fractions, game.x0 + moved)


# These take turns.
PROFILES: tuple[Callable[[Game, Effort, Generator, Budget], Piecewise | None], ...] = (
    cooperative,
    consensus,
)
