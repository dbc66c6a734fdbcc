"""Kinds of start that only `verify` uses, so that it does not repeat a solve's blind spots."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .discrete_problem import Plan
from .draws import Draws, rule_of

_HEARING = (0, 0.1, 0.3, 0.6)  # the shares of their weight that other camps' voices have, in turn
_WAY_BACK = (0, 0.3, 0.55, 0.75, 0.9)  # the shares of the way to x0, in turn
_MOST_PHASES = 3


def estranged(draws: Draws) -> Plan:
    """Camps that cannot hear each other part with ease. Then their hearing returns."""
    land, (camps, goals) = draws.land, draws.destination()
    scope, lured = land.scope, draws.lured(goals)
    camp = np.zeros(scope.game.n_agents, int)
    camp[np.append(scope.movers, scope.heard)] = camps
    foreign = camp[scope.tracked[scope.listener]] != camps[scope.speaker]
    games = [lured.altered(weight=land.model.weight * share**foreign) for share in _HEARING]
    rule = rule_of(land, 0, camps, goals[None], draws.gains())
    return draws.homotopy(games, games[0].play(rule, land.blank(), 0.0))


def displaced(draws: Draws) -> Plan:
    """The movers begin at a destination, and their first judgments are drawn back to x0."""
    land, goals = draws.land, draws.destination().goals
    lured, x0 = draws.lured(goals), land.model.x0
    there = np.append(goals, x0[land.controls :])
    games = [lured.altered(x0=there + share * (x0 - there)) for share in _WAY_BACK]
    rule = rule_of(land, 0, 0, goals[None], draws.gains() * [1, 0, 0, 1])
    return draws.homotopy(games, games[0].play(rule, land.blank(), 0.0))


def wander(draws: Draws) -> Plan:
    """Up to three random feedback rules, one after the other, with nothing tuned."""
    land, rng = draws.land, draws.rng
    plan = land.play(draws.rule(), land.blank(), 0.0)
    for begin in np.sort(rng.random(1 + rng.integers(_MOST_PHASES - 1)) ** 2 * land.size / 2):
        rule = draws.rule()
        plan = land.play(replace(rule, begin=rule.begin + int(begin)), plan.path, 1.0)
    return plan


FOREIGN: dict[str, Callable[[Draws], Plan]] = {
    rule.__name__: rule for rule in (estranged, displaced, wander)
}
