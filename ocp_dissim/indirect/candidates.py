"""The indirect method's driver: the stationary profiles that it reaches, one start after another.

The fixed-point iteration comes first, since it needs no search and little memory. Newton's method
goes where that cannot, from rough profiles that the global search supplies.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Result, Settings, integrate
from ..paths.scope import Scope
from ..paths.settings import ACCEPTED_EPSILON
from ..search.discrete_problem import Curves
from ..search.effort import Effort
from ..search.multistart import Search
from ..search.profiles import consensus, cooperative
from ..search.responses import Round, rounds
from .canonical import Canonical
from .extremal import extremal, max_newton_intervals
from .fixed_point import fixed_point
from .refinement import IndirectSolve

_STREAM = 2  # keeps the random draws apart from those of the direct method and of `verify`


class _Tuning:
    """A round's gain is the most that any agent gains in it, as a share of the cost scale."""

    operations_per_start = 2e9  # Newton's method gets no new Nash start once these are used up
    versions = 2  # tried of each of a team's finalists; a coarser version has fewer switches
    response_share = 0.5  # of the way to a best response; bold, as Newton's method finishes
    restart_every = 6  # rounds between an agent's new starts
    near_gain = 5e-4  # the first round that gains less is a start
    gain_ratio = 4  # each later start must gain this many times less
    max_gain = 1e-2  # a round that gains more is never a start


class Candidate(NamedTuple):
    result: Result
    unbeaten: bool = False  # whether a whole search of the team's optima met no cheaper one


def candidates(
    game: Game, settings: Settings, guess: Piecewise | None, budget: Budget, effort: Effort
) -> Iterator[Candidate]:
    """Yield at least one profile. The caller must check whether a deviation from it pays."""
    stream = _candidates(IndirectSolve(game, settings, budget), guess, effort)
    while True:
        with np.errstate(all="ignore"):  # overflow is one way to diverge, and shows in the residual
            found = next(stream, None)
        if found is None:
            return
        yield found
        if budget.spent:
            return


def _candidates(
    work: IndirectSolve, guess: Piecewise | None, effort: Effort
) -> Iterator[Candidate]:
    game, system = work.game, Canonical(work.game)
    rng = np.random.default_rng([work.settings.seed, _STREAM])

    def solved(start: Curves) -> Result:
        work.searched = True
        work.record("search", 0.0, start[0].pieces)
        return extremal(work, system, *start)

    long = game.network.is_long(game.horizon)
    # A short window is one of thousands, and the direct method takes over where the map fails.
    short_window = work.settings.window is not None and not long
    if work.settings.iteration == "plain" or short_window or not max_newton_intervals(system):
        yield Candidate(fixed_point(work, guess))
    elif guess is not None:
        trajectory = integrate(game, guess)
        # Newton's method keeps closer to a guess, and the map is quicker where it contracts.
        if not long:
            yield Candidate(fixed_point(work, guess))
        yield Candidate(extremal(work, system, trajectory.omega, trajectory.x))
        if long:
            yield Candidate(fixed_point(work, guess))
    elif not game.concept.is_team:
        yield Candidate(fixed_point(work, None))
        allowed = _Tuning.operations_per_start * effort.nash_starts
        for start in islice(_nash_starts(game, effort, rng, work.budget), effort.nash_starts):
            yield Candidate(solved(start))
            if work.newton_intervals * system.size**3 > allowed:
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
            for each in versions[: _Tuning.versions]:
                yield compared(solved((each.own, each.x)))
        yield Candidate(grown)


def _nash_starts(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Iterator[Curves]:
    """Yield rough Nash profiles, from rounds of global best responses."""
    bold = _Tuning.response_share, _Tuning.restart_every
    for rule in (cooperative, consensus):
        if (start := rule(game, effort, rng, budget)) is not None:
            yield from _promising(rounds(game, effort, rng, budget, start, *bold))
    yield from _promising(rounds(game, effort, rng, budget))


def _promising(responses: Iterator[Round]) -> Iterator[Curves]:
    """Yield each round that comes markedly nearer to an equilibrium, and at last the nearest."""
    cutoff, best = _Tuning.near_gain, None
    for each in responses:
        if each.gain < cutoff:
            cutoff, best = each.gain / _Tuning.gain_ratio, None
            yield each.curves
        elif each.gain < min(_Tuning.gain_ratio * cutoff, best.gain if best else _Tuning.max_gain):
            best = each
    if best:
        yield best.curves
