"""Where a team might come to rest, ranked by what it costs to stay there.

A conformer gains from a gap between her judgment and ω̄, so a team may do best by splitting. A split
pays only once it is complete, and few random starts lead to one. But its end is easily ranked.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array, Indices
from ..paths.scope import Scope
from .compiled.cost import gains_by_leaving
from .compiled.rollout import CAMPS
from .discrete_problem import DiscreteProblem


class _Tuning:
    sampled_numbers = 40_000  # in all the random destinations together that are ranked
    max_splits = 12  # sets of leavers that are kept
    max_per_split = 8  # destinations that are kept for each
    rank_bias = 1.2  # the k-th has a chance in proportion to k^−bias
    temperature = 0.25  # the excess cost that divides a chance by e, over what a split can save
    near = 0.25  # in lengths: a descent that ends within this of a destination has visited it
    promise = 0.01  # of what a split can save: a destination so much cheaper is `promising`
    promising_share = 0.4  # of the draws, that go to those alone
    max_visits = 4  # more visits do not lower a destination's chance any further


class Destination(NamedTuple):
    camps: Indices  # per agent; camp 0 is the crowd
    goals: Array  # (mover, topic)


class Destinations:
    """The cheapest of many random destinations, and the chances with which they are drawn."""

    def __init__(self, problem: DiscreteProblem, rng: Generator) -> None:
        game = problem.scope.game
        lower, upper = problem.hull
        camps, shares = _random_splits(problem, rng)
        x = game.project(game.length * (lower + (upper - lower) * shares))
        self._scope = problem.scope
        costs = resting_costs(problem.scope, x / game.length)
        distinct = np.unique(_as_bytes(shares), return_index=True)[1]
        # Of those that cost the same, the nearest comes first.
        distances = ((x - game.x0) ** 2).sum(axis=(1, 2))
        by_leavers: dict[bytes, list[int]] = {}
        for k in distinct[np.lexsort((distances[distinct], costs[distinct].round(9)))]:
            by_leavers.setdefault((camps[k] > 0).tobytes(), []).append(k)
        ranks = [
            (k, split_rank * rank_within)
            for split_rank, split in enumerate(list(by_leavers.values())[: _Tuning.max_splits], 1)
            for rank_within, k in enumerate(split[: _Tuning.max_per_split], 1)
        ]
        kept, rank = np.transpose(ranks)
        self._camps, self._goals = camps[kept], x[kept] / game.length
        # Half go by cost and half by rank, as the cheapest may all be out of reach.
        least = costs.min()
        saving = costs[~camps.any(axis=1)].min(initial=costs.max()) - least
        by_cost = np.exp((least - costs[kept]) / max(_Tuning.temperature * saving, 1e-9))
        by_rank = rank**-_Tuning.rank_bias
        self._chances = by_cost / by_cost.sum() + by_rank / by_rank.sum()
        self._costs, self._margin = costs[kept], max(_Tuning.promise * saving, 1e-9)
        self.visits = np.zeros(len(kept))
        # Those that no descent has reached, and that cost less to rest at than the best plan's end.
        self.promising = np.zeros(len(kept), bool)

    def draw(self, rng: Generator) -> Destination:
        chances = self._chances / (1 + np.minimum(self.visits, _Tuning.max_visits))
        if self.promising.any() and rng.random() < _Tuning.promising_share:
            chances = chances * self.promising
        k = rng.choice(len(chances), p=chances / chances.sum())
        return Destination(self._camps[k], self._goals[k])

    def visited(self, x: Array, best: Array) -> "Destinations":
        """A copy that knows that a descent has ended at x, and the best plan at `best`."""
        other = copy.copy(self)
        other.visits = self.visits + (np.abs(self._goals - x).max(axis=(1, 2)) < _Tuning.near)
        cheaper = self._costs < resting_costs(self._scope, best) - self._margin
        other.promising = cheaper & (other.visits == 0) & self._camps.any(axis=1)
        return other


def resting_costs(scope: Scope, x: Array) -> Array:
    """The team's cost per unit of time if all stay at x, in lengths, and tell the truth."""
    game, x = scope.game, scope.game.length * x
    rates = game.running_costs(x, x, game.horizon) + game.terminal_costs(x) / game.horizon
    return rates @ scope.weights


def _random_splits(problem: DiscreteProblem, rng: Generator) -> tuple[Indices, Array]:
    """Each mover's camp, and her position as shares of the hull, in each of many destinations.

    The crowd is at a corner, a side or the centre. Those who leave it are at corners.
    """
    count = max(_Tuning.sampled_numbers // problem.controls, _Tuning.max_splits)
    positions = rng.integers(2, size=(count, CAMPS, problem.model.topics)).astype(float)
    positions[::2, 0] = rng.integers(3, size=positions[::2, 0].shape) / 2
    leaves = rng.random((count, problem.movers)) < rng.random((count, 1))
    leaves &= gains_by_leaving(problem.scope)
    # In half of the destinations, all leavers are in camp 1.
    joined = rng.integers(CAMPS, size=leaves.shape) * rng.integers(2, size=(count, 1))
    camps = np.where(leaves, np.maximum(1, joined), 0)
    shares = np.take_along_axis(positions, camps[..., None], axis=1)
    camps[(shares == positions[:, :1]).all(axis=-1)] = 0
    return camps, shares


def _as_bytes(shares: Array) -> Array:
    """Each destination as one string of bytes, which sorts much faster than rows do."""
    halves = (2 * shares).astype(np.uint8).reshape(len(shares), -1)
    return np.ascontiguousarray(halves).view(f"V{halves.shape[1]}")[:, 0]
