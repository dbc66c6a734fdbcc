"""Where a team might come to rest, ranked by what it costs to stay there.

A conformer gains from a gap to the mean voice, so a team may do best by splitting. A split pays
only once it is complete, and few random starts lead to one. But its end is easily ranked.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array, Indices
from .compiled.rules import CAMPS
from .discrete_problem import DiscreteProblem

_TRIED_VALUES = 40_000  # judgments in all the destinations that are ranked
_PARTIES, _PLACES = 12, 8  # kept: sets of leavers, and destinations for each
_BIAS = 1.2  # the k-th has a chance in proportion to k^−bias
_WARMTH = 0.25  # of what the best split saves: the excess cost at which a chance falls by e
_NEAR, _WELL_KNOWN = 0.25, 4


class Destination(NamedTuple):
    camps: Indices  # 0 is the crowd
    goals: Array  # (mover, topic)


class Destinations:
    """The crowd is at a corner, a side or the centre; conformers who leave it are at corners."""

    def __init__(self, land: DiscreteProblem, rng: Generator) -> None:
        game, (lower, upper) = land.scope.game, land.hull
        count, topics = max(_TRIED_VALUES // land.controls, _PARTIES), land.model.topics
        places = rng.integers(2, size=(count, CAMPS, topics)).astype(float)
        places[::2, 0] = rng.integers(3, size=places[::2, 0].shape) / 2
        leaves = (rng.random((count, land.movers)) < rng.random((count, 1))) & (
            land.model.group < 0
        )
        camps = leaves * np.maximum(
            1, rng.integers(CAMPS, size=leaves.shape) * rng.integers(2, size=(count, 1))
        )
        shares = np.take_along_axis(places, camps[..., None], axis=1)
        camps *= (shares != places[:, :1]).any(axis=-1)
        x = game.project(game.length * (lower + (upper - lower) * shares))
        rates = game.running_costs(x, x, game.horizon) + game.terminal_costs(x) / game.horizon
        costs = rates @ land.scope.weights
        distinct = np.unique(_rows(shares), return_index=True)[1]
        # Of those that cost the same, the nearest comes first.
        way = ((x - game.x0) ** 2).sum(axis=(1, 2))
        parties: dict[bytes, list[int]] = {}
        for k in distinct[np.lexsort((way[distinct], costs[distinct].round(9)))]:
            parties.setdefault((camps[k] > 0).tobytes(), []).append(k)
        ranks = [
            (k, rank * place)
            for rank, party in enumerate(list(parties.values())[:_PARTIES], 1)
            for place, k in enumerate(party[:_PLACES], 1)
        ]
        kept, rank = np.transpose(ranks)
        self._camps, self._goals = camps[kept], x[kept] / game.length
        # Half go by cost and half by rank, as the cheapest may all be out of reach.
        least = costs.min()
        gap = costs[~camps.any(axis=1)].min(initial=costs.max()) - least
        by_cost, by_rank = np.exp((least - costs[kept]) / max(_WARMTH * gap, 1e-9)), rank**-_BIAS
        self._chances = by_cost / by_cost.sum() + by_rank / by_rank.sum()
        self.visits = np.zeros(len(kept))

    def draw(self, rng: Generator) -> Destination:
        chances = self._chances / (1 + np.minimum(self.visits, _WELL_KNOWN))
        k = rng.choice(len(chances), p=chances / chances.sum())
        return Destination(self._camps[k], self._goals[k])

    def visited(self, x: Array) -> "Destinations":
        """A descent ended at these judgments, so a destination near them is drawn less often."""
        other = copy.copy(self)
        other.visits = self.visits + (np.abs(self._goals - x).max(axis=(1, 2)) < _NEAR)
        return other


def _rows(shares: Array) -> Array:
    """Each destination as one string of bytes, which sorts much faster than rows do."""
    halves = (2 * shares).astype(np.uint8).reshape(len(shares), -1)
    return np.ascontiguousarray(halves).view(f"V{halves.shape[1]}")[:, 0]
