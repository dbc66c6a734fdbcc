"""Basin hops: the moves that change a good plan enough to descend to another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .discrete_problem import Plan
from .draws import Draws, replay

_PACE_SPREAD = 0.3  # of its logarithm
_GENTLE = 0.4  # of a start's lure


@dataclass(frozen=True, kw_only=True)
class Hop(Draws):
    plan: Plan

    def stretch(self) -> slice:
        """The whole horizon, the opening, the ending, or most often a while with much going on."""
        land, kind = self.land, int(self.rng.integers(8))
        length = 1 + int(self.rng.random() ** 3 * land.size)
        moves = np.abs(np.diff(land.said(self.plan.path), axis=0)).sum(axis=(1, 2)) + 1e-9
        busy = (
            self.rng.choice(len(moves), p=moves / moves.sum()) + 1 - self.rng.integers(length + 1)
        )
        begin = max((0, 0, land.size - length, int(busy))[min(kind, 3)], 0)
        return slice(begin, begin + length if kind else land.size)

    def some(self) -> Any:
        """A mask with one, a few or most of the movers."""
        chosen = self.rng.random(self.land.movers) < self.rng.choice([0, 0, 0.3, 0.8])
        chosen[self.rng.integers(self.land.movers)] = True
        return chosen


def new_goal(hop: Hop) -> Plan:
    """Some are lured to a goal."""
    return hop.detour(hop.lured(hop.destination().goals, _GENTLE * hop.some()), hop.plan)


def new_weights(hop: Hop) -> Plan:
    """Follow the optimum to other weights."""
    return hop.detour(hop.reweighed(), hop.plan)


def new_pace(hop: Hop) -> Plan:
    """Play one part faster or slower, which moves the switches after it."""
    land, widths = hop.land, hop.land.steps.widths.copy()
    widths[hop.stretch()] *= np.exp(hop.rng.normal(0, _PACE_SPREAD))
    times = np.cumsum(widths) - widths / 2
    times *= (land.breaks[-1] / widths.sum()) ** hop.rng.integers(2)
    path = hop.plan.path[np.searchsorted(land.breaks[1:-1], times)]
    return replay(land, path, loyalty=float(hop.rng.integers(2)))


# Taken in turn.
HOPS: dict[str, Callable[[Hop], Plan]] = {
    move.__name__: move for move in (new_goal, new_pace, new_weights)
}
