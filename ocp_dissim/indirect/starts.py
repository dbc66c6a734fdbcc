"""Rough Nash profiles, from rounds of global best responses."""

from collections.abc import Iterator

from numpy.random import Generator

from ..base.budget import Budget
from ..model import Game
from ..search.discrete_problem import Curves
from ..search.effort import Effort
from ..search.profiles import consensus, cooperative
from ..search.responses import Round, rounds

_SHARE, _FRESH = 0.5, 6  # bolder rounds than the direct method's, as Newton's method finishes them
# The largest gain in a round, as a share of the scale: at which one is tried, and at most.
_NEAR, _FAR, _NEARER = 5e-4, 1e-2, 4


def near_equilibria(game: Game, effort: Effort, rng: Generator, budget: Budget) -> Iterator[Curves]:
    for rule in (cooperative, consensus):
        if (start := rule(game, effort, rng, budget)) is not None:
            yield from _promising(rounds(game, effort, rng, budget, start, _SHARE, _FRESH))
    yield from _promising(rounds(game, effort, rng, budget))


def _promising(trajectory: Iterator[Round]) -> Iterator[Curves]:
    """Each round that comes markedly nearer to an equilibrium; and at the end, the nearest."""
    bar, best = _NEAR, None
    for each in trajectory:
        if each.gain < bar:
            bar, best = each.gain / _NEARER, None
            yield each.curves
        elif each.gain < min(_NEARER * bar, best.gain if best else _FAR):
            best = each
    if best:
        yield best.curves
