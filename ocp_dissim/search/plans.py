"""A team's plans: some conformers leave for one corner, and the crowd makes for another.

A conformer gains from a gap to the mean voice, so a team may do best by splitting. A split pays
only once it is complete, and few random starts lead to one. Each plan is a feedback rule with a
camp of leavers and a direction, whose gains are tuned by the cross-entropy method.
"""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array, Indices
from ..base.budget import Budget
from ..model import Game, Objective
from ..paths.piecewise import Piecewise
from .closed_loop import Rule, follow, interaction_radius, steps

_DRAWS, _ELITE, _GAINS = 32, 6, 5
_MOST_TERMS = 4e5  # kernel terms along a path × plans in a batch


def plans(
    game: Game,
    objective: Objective,
    breaks: Array,
    rng: np.random.Generator,
    batch: int,
    budget: Budget,
) -> Iterator[Piecewise]:
    """Without end, the cheapest third of each batch. Their camps, and like ones, recur."""
    terms = len(steps(game, breaks)) * int(np.count_nonzero(game.network.weight)) * game.n_topics
    batch = int(np.clip(_MOST_TERMS / max(terms, 1), 1, batch))
    conformers = np.flatnonzero(game.delta < 0)
    agents = np.arange(game.n_agents)
    camps = [agents == i for i in rng.permutation(conformers)[: (batch + 1) // 2]]
    while True:
        while len(camps) < batch:
            leave = rng.uniform(size=len(conformers)) < rng.uniform(0.1, 0.7)
            camps.append(np.isin(agents, conformers[leave]))
        best = _tuned(game, objective, breaks, rng, np.array(camps[:batch], dtype=float), budget)
        yield from (profile for _, profile in best)
        camps = [camp > 0 for camp, _ in best]
        camps += [camp ^ np.isin(agents, rng.permutation(conformers)[:1]) for camp in camps]


def _tuned(
    game: Game,
    objective: Objective,
    breaks: Array,
    rng: np.random.Generator,
    camps: Array,
    budget: Budget,
) -> list[tuple[Array, Piecewise]]:
    """The genes of a plan are standard normal at first: one row shared, then one per agent."""
    count = len(camps)
    away = (_shares(camps) - _shares(1 - camps)) @ game.x0
    away /= np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-300)
    away += 0.7 * rng.normal(size=away.shape)
    mean = np.zeros((count, 1, 1 + game.n_agents, _GAINS + game.n_topics))
    spread, champions = np.ones(mean.shape), mean
    generations = int(np.clip(count, 4, 14))
    for generation in range(1, generations + 1):
        genes = mean + spread * rng.normal(size=(len(camps), _DRAWS, *mean.shape[2:]))
        genes[:, :1] = champions
        leavers = np.repeat(camps, _DRAWS, axis=0)
        rule = _rule(game, leavers, np.repeat(away, _DRAWS, axis=0), np.concatenate(genes))
        times, x, said, costs = follow(game, objective, breaks, None, rule, len(leavers))
        # Distance earns a bonus, or a split that is not yet complete would be bred out.
        gaps = ((x - _shares(1 - leavers)[:, None] @ x) ** 2).sum(axis=-1)
        gaps = np.tensordot(np.diff(times), np.minimum(gaps, 2 * interaction_radius(game) ** 2), 1)
        ranks = np.argsort((costs - 2 * leavers * gaps @ objective.weights).reshape(-1, _DRAWS))
        elite = np.take_along_axis(genes, ranks[:, :_ELITE, None, None], axis=1)
        spread = 0.4 * spread + 0.6 * np.sqrt(((elite - mean) ** 2).mean(axis=1, keepdims=True))
        mean, champions = elite.mean(axis=1, keepdims=True), elite[:, :1]
        winners = _DRAWS * np.arange(len(camps)) + ranks[:, 0]
        order = _varied(costs[winners], x[-1, winners] / game.length)
        kept = order[: count if generation < 4 else -(-count // 2)]
        camps, away, winners = camps[kept], away[kept], winners[kept]
        mean, spread, champions = mean[kept], spread[kept], champions[kept]
        if budget.spent:
            break
    return [
        (camp, Piecewise(times, said[:, None, k]))
        for camp, k in zip(camps, winners[: -(-count // 3)], strict=False)
    ]


def _rule(game: Game, leavers: Array, away: Array, genes: Array) -> Rule:
    """The crowd gathers before it sets off, and each camp speaks away from the other."""
    (lower, upper), reach = game.hull, interaction_radius(game)
    shared, own = genes[:, :1], genes[:, 1:]
    leaves, split = leavers[..., None] > 0, leavers.max(axis=1)[:, None, None]

    def gain(k: int, typical: Array | float, common: float, each: float) -> Array:
        return typical * np.exp(common * shared[..., k, None] + each * own[..., k, None])

    shyness = gain(0, 0.6 * reach * split, 0.6, 0.8)
    eagerness = gain(1, 0.4 * (1 + split) * (1 + leaves), 1, 0.5)
    cohesion = gain(2, 0.7 * ~leaves, 0.6, 0.5)
    boldness = gain(3, 0.75 * reach, 0.3, 0.3)
    delay = gain(4, np.where(leaves, 1e-9, 0.5) / game.network.strongest_pull, 1, 0.3)
    bearing = shared[..., _GAINS:] - away[:, None] * split
    bearing = np.where(leaves, (own[..., _GAINS:] + away[:, None] - bearing) / 2, bearing)
    goal = (lower + upper) / 2 + (upper - lower) * np.clip(0.7 * bearing, -0.6, 0.6)
    crowd, rest = _shares(1 - leavers)[:, None], _shares(leavers)[:, None]

    def rule(t: float, x: Array, others: Array) -> Array:
        centre = crowd @ x
        gap = x - np.where(leaves, centre, rest @ x)
        distance = np.sqrt(np.einsum("kid,kid->ki", gap, gap))[..., None] + 1e-9 * reach
        push = eagerness * (t * t / (t * t + delay * delay)) * (goal - x) + cohesion * (centre - x)
        push += shyness * np.clip(1.5 - distance / reach, 0, 1) / distance * gap
        size = np.sqrt(np.einsum("kid,kid->ki", push, push))[..., None]
        return x + push * (boldness / np.maximum(size, boldness))

    return rule


def _varied(costs: Array, ends: Array) -> Indices:
    """Cheapest first, but a plan that ends where a cheaper one does waits for all that do not."""
    alike = np.abs(ends[:, None] - ends).max(axis=(2, 3)) < 0.5
    return np.lexsort((costs, (alike & (costs < costs[:, None])).sum(axis=1)))


def _shares(members: Array) -> Array:
    return members / np.maximum(members.sum(axis=-1, keepdims=True), 1)
