"""The rules that draw a plan to descend from."""

from collections.abc import Callable

import numpy as np

from .ddp import holding
from .discrete_problem import Plan
from .draws import GAINS, OWN_SPREAD, SHARED_SPREAD, Draws, replay, rule_of
from .grid import Grid

_NODES = {1: 101, 2: 21}  # of the grid's axes, by the numbers in the state
_NUDGE = 0.02  # leaves a symmetric saddle
_NEAR_MEAN = 0.3  # of the judgments' spread
# A rally's typical gains, and their shared spreads.
_RALLY = np.array([[0.5, 0, 0, 0.7], [0.6, 0, 0, 0.1]])
_RALLIES = 3  # rules played, of which the cheapest is taken
_MEETING = (0.6, 1.2)  # when an escort turns back, as a share of the time in which all would meet
# The cross-entropy method that tunes a split.
_GENERATIONS, _DRAWS, _ELITE, _MEMORY = 6, 20, 5, 0.4
_SPLIT_LURE, _GATHERING, _GOAL_SPREAD = 0.3, 0.5, 0.25


def grid(draws: Draws) -> Plan | None:
    """The policy of dynamic programming on a grid, where the state is small enough."""
    land = draws.land
    if land.states not in _NODES:
        return None
    path = Grid(land, _NODES[land.states]).path()
    return land.follow(path, holding(land, path))


def honest(draws: Draws) -> Plan:
    """Everyone all but tells the truth."""
    land, path = draws.land, draws.land.blank()
    land.said(path)[:] += _NUDGE * draws.rng.normal(size=land.said(path).shape[1:])
    return replay(land, path, loyalty=0.0)


def rally(draws: Draws) -> Plan:
    """Everyone speaks a little nearer than she stands to a point near the mean."""
    land, plans = draws.land, []
    x0 = land.scope.game.x0 / land.scope.game.length
    for _ in range(_RALLIES):
        point = x0.mean(axis=0) + _NEAR_MEAN * x0.std(axis=0) * draws.rng.normal(size=x0.shape[1])
        goals, gains = np.tile(point, (1, land.movers, 1)), draws.gains(*_RALLY)
        plans.append(land.play(rule_of(land, 0, 0, goals, gains), land.blank(), 0.0))
    return min(plans, key=lambda plan: plan.cost)


def march(draws: Draws) -> Plan:
    """Everyone goes straight to a destination."""
    goals = draws.destination().goals
    return draws.marched(draws.straight(draws.land.blank(), 0, goals, draws.speed()), goals)


def escort(draws: Draws) -> Plan:
    """All take a leaver part of her way, and then go to their own goals."""
    land, rng, speed, (parties, goals) = draws.land, draws.rng, draws.speed(), draws.destination()
    x0, leaver = (
        land.held(land.blank())[0],
        rng.choice(np.flatnonzero(parties[: land.movers] == parties[: land.movers].max())),
    )
    point = x0.mean(axis=0) + rng.random(x0.shape[1]) ** 0.5 * (goals[leaver] - x0.mean(axis=0))
    meeting = np.linalg.norm(point - x0, axis=1).max() / speed * rng.uniform(*_MEETING)
    turn = min(int(np.searchsorted(land.breaks, meeting)), land.size // 2)
    path = draws.straight(land.blank(), 0, point, speed)
    return draws.marched(draws.straight(path, turn, goals, speed), goals)


def lure(draws: Draws) -> Plan:
    """The optimum of a game in which each camp is drawn to a goal."""
    land, rule = draws.land, draws.rule()
    plan = land.play(rule, land.blank(), 0.0) if draws.rng.integers(2) else rally(draws)
    return draws.detour(draws.lured(rule.goal[0]), plan)


def split(draws: Draws) -> Plan:
    """Some leave at once; the crowd gathers, then sets off. The cross-entropy method tunes it.

    The genes are standard normal at first: one row that all share, then one per mover.
    """
    land, rng, (parties, goals) = draws.land, draws.rng, draws.destination()
    count, leaves = len(GAINS), parties[: land.movers, None] > 0
    # Nearing the goal earns a bonus, or a split that is not yet complete would be bred out.
    lured = land.altered(
        lure=_SPLIT_LURE * land.scope.weights[land.scope.movers], goal=goals.ravel()
    )
    mean = np.zeros((1 + land.movers, count + 1 + land.model.topics))
    spread, champion, blank = np.ones_like(mean), mean, land.blank()
    width, unit = land.hull[1] - land.hull[0], 1 / land.scope.game.network.strongest_pull
    for _ in range(_GENERATIONS):
        genes = mean + spread * rng.normal(size=(_DRAWS, *mean.shape))
        genes[0] = champion
        shared, own = genes[:, :1], genes[:, 1:]
        gains = GAINS * np.exp(SHARED_SPREAD * shared[..., :count] + OWN_SPREAD * own[..., :count])
        gains[..., :1] *= 1 + leaves
        delays = (
            _GATHERING * unit * ~leaves[:, 0] * np.exp(shared[..., count] + own[..., count] / 3)
        )
        aims = (
            goals + _GOAL_SPREAD * width * (shared * (1 - 2 * leaves) + own / 2)[..., count + 1 :]
        )
        begin = np.searchsorted(land.breaks, np.stack([0 * delays, delays], axis=1))
        phases = np.stack([aims, aims], axis=1), np.stack([gains * [0, 1, 1, 1], gains], axis=1)
        rules = rule_of(land, np.concatenate(begin), parties, *map(np.concatenate, phases))
        plans = lured.play_each(rules, _DRAWS, blank, 0.0)
        order = np.argsort([plan.cost for plan in plans])
        elite = genes[order[:_ELITE]]
        spread = _MEMORY * spread + (1 - _MEMORY) * np.sqrt(((elite - mean) ** 2).mean(axis=0))
        mean, champion = elite.mean(axis=0), elite[0]
    return replay(land, plans[order[0]].path)


# Taken in turn. Those `ONCE` have little chance in them, and open a search.
ONCE: dict[str, Callable[[Draws], Plan | None]] = {
    rule.__name__: rule for rule in (grid, rally, honest)
}
STARTS: dict[str, Callable[[Draws], Plan]] = {
    rule.__name__: rule for rule in (march, lure, escort, split)
}
