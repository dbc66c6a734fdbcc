"""What starts and hops are made of: random camps, goals and rules, and games to go round by."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from .compiled.rules import CAMPS, Rule
from .ddp import descend, holding
from .destinations import Destination, Destinations
from .discrete_problem import DiscreteProblem, Plan

# A rule's typical gains; the last two are in reaches of the kernel. Then the spreads of their
# logarithms: the part that all movers share, and each one's own.
GAINS = np.array([0.7, 0.7, 0.6, 0.75])  # eagerness, cohesion, shyness, boldness
SHARED_SPREAD, OWN_SPREAD = np.array([1, 0.6, 0.6, 0.3]), np.array([0.5, 0.5, 0.8, 0.3])
_IN_USE = np.array([0.85, 0.6, 0.5, 1])  # the chance that a random rule has each term
_OVERSHOOT = 0.4  # goals are drawn from a box wider by this share, so that many lie on its sides
_RANKED = 0.8  # the share of a team's destinations that come from the ranking
_LURE, _LURE_SPREAD = 1.0, (1.1, 0.5)
_WEIGHT_SPREAD, _MOTIVE_SPREAD = 0.8, 0.5
_DETOUR_TOL, _MARCH_TOL = 3e-4, 2e-3
_SPEEDS, _BRAKING = (0.7, 1.5), 0.1  # of a march: in reaches per unit of time; a distance
_HELP = (1, 0.6, 0.3, 0.1, 0)  # the shares of its drift that are left, in turn


@dataclass(frozen=True)
class Draws:
    """`scale` is the size of the objective. Only a team has `ranked` destinations."""

    land: DiscreteProblem
    rng: Generator
    scale: float = np.nan
    ranked: Destinations | None = None

    def destination(self) -> Destination:
        """Its camps cover the voices heard too."""
        land, rng, (lower, upper) = self.land, self.rng, self.land.hull
        if self.ranked and rng.random() < _RANKED:
            return self.ranked.draw(rng)
        camps = rng.integers(
            rng.choice([1, 2, 2, 2, CAMPS]), size=land.movers + len(land.scope.heard)
        )
        shares = rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, (CAMPS, len(lower))).clip(0, 1)
        return Destination(camps, (lower + (upper - lower) * shares)[camps[: land.movers]])

    def gains(self, typical: Array = GAINS, spread: Array = SHARED_SPREAD) -> Array:
        sizes = ((1, count, len(GAINS)) for count in (1, self.land.movers))
        shared, own = (self.rng.normal(size=size) for size in sizes)
        return typical * np.exp(spread * shared + OWN_SPREAD * own)

    def rule(self) -> Rule:
        """Up to three camps gather, shun each other and make for their goals."""
        camps, goals = self.destination()
        gains = self.gains() * (self.rng.random(len(GAINS)) < _IN_USE)
        return rule_of(self.land, 0, camps, goals[None], gains)

    def lured(self, goals: Array, who: Any = True) -> DiscreteProblem:
        """A game in which these movers also pay for their distance from a goal."""
        land, (shared, own) = self.land, _LURE_SPREAD
        strength = _LURE * np.exp(self.rng.normal(0, shared) + self.rng.normal(0, own, land.movers))
        weights = land.scope.weights[land.scope.movers]
        return land.altered(lure=who * weights * strength, goal=goals.ravel())

    def reweighed(self) -> DiscreteProblem:
        """A game with other weights, other evidence, and keener conformers."""
        model, weights = (
            self.land.model,
            np.exp(self.rng.normal(0, _WEIGHT_SPREAD, self.land.movers)),
        )
        weights /= weights.mean()
        evidence, keenness = np.exp(_MOTIVE_SPREAD * self.rng.normal([0, 1])).tolist()
        group = model.group * weights * np.where(model.group < 0, keenness, 1)
        return self.land.altered(own=model.own * weights, group=group, zeta=model.zeta * evidence)

    def detour(self, other: DiscreteProblem, plan: Plan) -> Plan:
        """Descend in another game, and come back."""
        plan = replay(other, plan.path)
        plan, policy = descend(
            other, plan, _DETOUR_TOL * max(abs(plan.cost), self.scale), force=False
        )
        return self.land.follow(plan.path, policy.gains)

    def homotopy(self, games: list[DiscreteProblem], plan: Plan) -> Plan:
        """Follow an optimum from the first of these games through the others, and to the true."""
        for game, following in pairwise([*games, self.land]):
            least = _MARCH_TOL * max(abs(plan.cost), self.scale)
            plan, policy = descend(game, plan, least, force=False)
            held = holding(game, plan.path)
            options = (following.follow(plan.path, gains) for gains in (policy.gains, held))
            plan = min(options, key=lambda option: option.cost)
        return plan

    def speed(self) -> float:
        return (
            self.rng.uniform(*_SPEEDS)
            * self.land.reach
            * self.land.scope.game.network.strongest_pull
        )

    def straight(self, path: Array, begin: int, goals: Array, speed: float) -> Array:
        """From step `begin` on the movers go straight to their goals, whatever the dynamics say."""
        land, path = self.land, path.copy()
        way = goals - land.begun(path)[begin, : land.movers]
        distance = np.linalg.norm(way, axis=1, keepdims=True)
        ahead = way / np.maximum(distance, 1e-9)
        for view, times in ((land.begun, land.breaks[:-1]), (land.held, land.middles)):
            gone = speed * (times[begin:, None, None] - land.breaks[begin])
            left = _BRAKING * np.logaddexp(0, (distance - gone) / _BRAKING)
            view(path)[begin:, : land.movers] = goals - ahead * left
        land.said(path)[begin:] = goals - ahead * np.maximum(left - land.reach / 2, 0)
        return path

    def marched(self, path: Array, goals: Array) -> Plan:
        """A drift keeps the judgments to `path`. As it fades, the words take over its work."""
        lured = self.lured(goals)
        path, drift = lured.closed(path)
        for share in _HELP:
            helped = lured.drifting(share * drift)
            plan = helped.follow(path, holding(helped, path))
            path = descend(
                helped, plan, _MARCH_TOL * max(abs(plan.cost), self.scale), force=False
            ).plan.path
        return replay(self.land, path)


def rule_of(land: DiscreteProblem, begin: Any, camps: Any, goal: Array, gains: Array) -> Rule:
    """`goal` is (phase, mover, topic) and `gains` (phase, mover, gain). The rest is broadcast."""
    camps = np.zeros((len(goal), land.movers + len(land.scope.heard)), int) + camps
    begin = np.zeros(goal.shape[:2], int) + begin
    terms = np.moveaxis(gains * [1, 1, land.reach, land.reach], -1, 0).copy()
    return Rule(begin, camps, 1 * (camps[:, : land.movers] == 0), goal.copy(), *terms)


def replay(land: DiscreteProblem, path: Array, loyalty: float = 1.0) -> Plan:
    """Say the words of `path` again, or with `loyalty` 0 tell its lies."""
    nothing = np.zeros((0, land.movers, land.model.topics)), np.zeros((0, land.movers, len(GAINS)))
    return land.play(rule_of(land, 0, 0, *nothing), path, loyalty)
