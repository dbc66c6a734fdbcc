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
from .discrete_problem import DiscreteProblem
from .effort import Effort
from .multistart import Search

_TEAM_SHARE = 0.1  # of the search, for a social optimum that is only a start
_OFF_CENTRE, _PACE, _PACE_SPREAD = 0.05, 0.7, 0.5  # of a consensus
_CANDOUR = 10  # times the largest ζ: the extra weight of an agent with no motive to lie


def cooperative(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Piecewise | None:
    """A rough social optimum. Agents who heed the same evidence are nearly a team."""
    if not (game.has_information_cost and effort.distant):
        return None
    # One with δ = ζ = 0 will be truthful whatever the plan, so her honesty weighs heavily in it.
    weights = np.where(game.motivated, 1, 1 + _CANDOUR * np.abs(game.zeta).max()) / game.n_agents
    scope, share = Scope(game, Objective.of_team(weights)), effort.times(_TEAM_SHARE)
    found = Search(scope, None, share, rng, budget).distant_best()
    return found and found.own


def consensus(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Piecewise:
    """ω_i(t) = c + (x_i(0) − c) exp(−t / s), with c near the mean.

    An agent with δ = ζ = 0 has no motive to join, and holds to her first judgment.
    """
    x0 = game.x0
    centre = x0.mean(axis=0) + _OFF_CENTRE * x0.std(axis=0) * rng.normal(size=game.n_topics)
    return _approaching(game, rng, centre)


def scattered(game: Game, rng: Generator, camps: int) -> Piecewise:
    """The same with a centre anywhere, for each of so many camps along a random direction."""
    centres, way = rng.uniform(*game.hull, (camps, game.n_topics)), rng.normal(size=game.n_topics)
    cuts = np.sort(rng.choice(game.x0 @ way, camps - 1))
    ordered = centres[np.argsort(centres @ way)]
    return _approaching(game, rng, ordered[np.searchsorted(cuts, game.x0 @ way)])


def _approaching(game: Game, rng: Generator, centres: Array) -> Piecewise:
    x0, breaks, fractions = game.x0, DiscreteProblem(Scope.of_everyone(game)).breaks, gauss(3)[0]
    pace = _PACE * np.exp(_PACE_SPREAD * rng.normal()) / game.network.strongest_pull
    t = times_at(breaks, fractions)[..., None, None]
    return Piecewise.fit(
        breaks, fractions, x0 + game.motivated[:, None] * (x0 - centres) * np.expm1(-t / pace)
    )


# Taken in turn.
PROFILES: dict[str, Callable[[Game, Effort, Generator, Budget], Piecewise | None]] = {
    rule.__name__: rule for rule in (cooperative, consensus)
}
