"""The stationary profiles that the indirect method reaches, one start after another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Result, Settings, integrate
from ..paths.scope import Scope
from ..paths.settings import ACCEPTED_EPSILON
from ..search.discrete_problem import Curves
from ..search.effort import Effort
from ..search.multistart import Search
from .attempt import Attempts
from .canonical import Canonical
from .extremal import affordable, extremal
from .horizon import fixed_point
from .starts import near_equilibria

_STREAM = 2  # of random draws: not the direct method's, nor that of `verify`
_ARITHMETIC = 2e9  # per start that the effort allows; past their sum, no further one is tried
_VERSIONS = 2  # of each of a team's finalists; a coarser one has fewer switches


class Candidate(NamedTuple):
    """`unbeaten` says that a whole search of the team's optima has met no cheaper one."""

    result: Result
    unbeaten: bool = False


def candidates(
    game: Game, settings: Settings, guess: Piecewise | None, budget: Budget, effort: Effort
) -> Iterator[Candidate]:
    """At least one. Whether a deviation from it pays is for the caller to check."""
    stream = _candidates(Attempts(game, settings, budget), guess, effort)
    while True:
        with np.errstate(all="ignore"):  # overflow is one way to diverge, and shows in the residual
            found = next(stream, None)
        if found is None:
            return
        yield found
        if budget.spent:
            return


def _candidates(work: Attempts, guess: Piecewise | None, effort: Effort) -> Iterator[Candidate]:
    """The fixed point needs no search and little memory. Newton's method goes where it cannot."""
    game, system = work.game, Canonical(work.game)
    rng = np.random.default_rng([work.settings.seed, _STREAM])

    def solved(start: Curves) -> Result:
        work.searched = True
        work.record("search", 0.0, start[0].pieces)
        return extremal(work, system, *start)

    # A short window is one of thousands, and the direct method takes over where the map fails.
    brief = work.settings.window is not None and not game.network.is_long(game.horizon)
    if work.settings.iteration == "plain" or brief or not affordable(system):
        yield Candidate(fixed_point(work, guess))
    elif guess is not None:
        trajectory = integrate(game, guess)
        ways = [lambda: extremal(work, system, trajectory.omega, trajectory.x)]
        # Newton's method keeps closer to a guess, and the map is quicker where it contracts.
        ways.insert(game.network.is_long(game.horizon), lambda: fixed_point(work, guess))
        yield from (Candidate(way()) for way in ways)
    elif not game.concept.cooperative:
        yield Candidate(fixed_point(work, None))
        starts = islice(near_equilibria(game, effort, rng, work.budget), effort.nash_starts)
        for start in starts:
            yield Candidate(solved(start))
            if work.intervals("newton") * system.size**3 > _ARITHMETIC * effort.nash_starts:
                break
    else:
        grown = fixed_point(work, None)
        if not effort.distant or work.budget.spent:
            yield Candidate(grown)
        team = game.concept.objectives[0]
        search = Search(Scope(game, team), None, effort, rng, work.budget)
        least = min((versions[0].cost for versions in search.finalists), default=np.inf)

        def compared(result: Result) -> Candidate:
            excess = (result.trajectory.objective(team.weights) - least) / result.trajectory.scale
            return Candidate(replace(result, search=search.tally), excess < ACCEPTED_EPSILON)

        if effort.distant and (first := compared(grown)).unbeaten:
            yield first
        for versions in search.finalists:
            yield from (compared(solved((each.own, each.x))) for each in versions[:_VERSIONS])
        yield Candidate(grown)
