"""What starts and hops are made of: random camps, goals and rules, and auxiliary problems.

An auxiliary problem is a modified copy of the true one, such as one that rewards a split. Its
optimum is easy to reach, and may lie in a basin of the true problem that is not.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from .compiled.rollout import CAMPS, FeedbackRule
from .ddp import local_descent, pushed, stabilising_gains
from .destinations import Destination, Destinations
from .discrete_problem import Descended, DiscreteProblem, Plan

# A random rule's gains are log-normal. They come in the order of `DiscreteProblem.rule`:
# attraction, cohesion, repulsion and saturation.
GAINS = np.array([0.7, 0.7, 0.6, 0.75])  # their medians
SHARED_SPREAD = np.array([1, 0.6, 0.6, 0.3])  # of the part of the logarithm that all movers share
OWN_SPREAD = np.array([0.5, 0.5, 0.8, 0.3])  # of each mover's own part


class _Tuning:
    """Spreads are standard deviations, and tolerances are shares of the cost."""

    gain_chances = np.array([0.85, 0.6, 0.5, 1])  # that a random rule has each of the `GAINS`
    overshoot = 0.4  # goals come from a box wider by this share, so that many lie on its sides
    ranked_share = 0.8  # of a team's destinations, that come from the ranking
    penalty_spread = 1.1  # of the logarithm of a tracking penalty: the part that all movers share
    own_penalty_spread = 0.5  # and each mover's own part
    detour_tol = 3e-4  # of the descent in a single auxiliary problem
    homotopy_tol = 4e-3  # of each descent in a chain of them
    speeds = (0.7, 1.5)  # the range on a straight path, in reaches × `Network.strongest_pull`
    braking = 0.1  # in lengths: the distance from its goal at which a straight path slows down
    first_prices = (0.5, 16)  # the range of the `price` at which pushes begin
    unpolished = 0.05  # of the scale: what a full descent may still save after a rough one


def random_rank(rng: Generator, count: int, bias: float) -> int:
    """A place in a list, from 0. The k-th has a chance in proportion to k^−bias."""
    chances = np.arange(1, count + 1) ** -bias
    return int(rng.choice(count, p=chances / chances.sum()))


@dataclass(frozen=True)
class Draws:
    """What a start draws on. `scale` is the size of the objective; only a team has `ranked`.

    A plan is of no interest unless it may descend below the cost `cutoff`.
    """

    problem: DiscreteProblem
    rng: Generator
    scale: float = np.nan
    ranked: Destinations | None = None
    cutoff: float = np.inf

    def destination(self) -> Destination:
        """Random camps, which cover the agents heard too, and a goal for each camp."""
        problem, rng = self.problem, self.rng
        if self.ranked and rng.random() < _Tuning.ranked_share:
            return self.ranked.draw(rng)
        count = rng.choice([1, 2, 2, 2, CAMPS])
        camps = rng.integers(count, size=problem.movers + len(problem.scope.heard))
        return Destination(camps, self.points(CAMPS)[camps[: problem.movers]])

    def points(self, count: int) -> Array:
        """Random points in the hull, many of them on its sides."""
        lower, upper = self.problem.hull
        shares = self.rng.uniform(-_Tuning.overshoot, 1 + _Tuning.overshoot, (count, len(lower)))
        return lower + (upper - lower) * shares.clip(0, 1)

    def gains(self, median: Array = GAINS, spread: Array = SHARED_SPREAD) -> Array:
        shared = self.rng.normal(size=(1, 1, len(GAINS)))
        own = self.rng.normal(size=(1, self.problem.movers, len(GAINS)))
        return median * np.exp(spread * shared + OWN_SPREAD * own)

    def rule(self) -> FeedbackRule:
        """A rule by which up to three camps gather, avoid each other and make for their goals."""
        camps, goals = self.destination()
        gains = self.gains() * (self.rng.random(len(GAINS)) < _Tuning.gain_chances)
        return self.problem.rule(goals[None], gains, camps)

    def penalised(self, goals: Array) -> DiscreteProblem:
        """The problem with a random tracking penalty."""
        problem, scope = self.problem, self.problem.scope
        shared = self.rng.normal(0, _Tuning.penalty_spread)
        own = self.rng.normal(0, _Tuning.own_penalty_spread, problem.movers)
        penalty = scope.weights[scope.movers] * np.exp(shared + own)
        return problem.with_tracking_penalty(penalty, goals)

    def speed(self) -> float:
        pull = self.problem.scope.game.network.strongest_pull
        return self.rng.uniform(*_Tuning.speeds) * self.problem.reach * pull

    def straight(self, path: Array, begin: int, goals: Array, speed: float) -> Array:
        """From step `begin` on the movers go straight to their goals, whatever the dynamics say."""
        problem, movers = self.problem, self.problem.movers
        path = path.copy()
        way = goals - problem.x_at_starts(path)[begin, :movers]
        distance = np.linalg.norm(way, axis=1, keepdims=True)
        direction = way / np.maximum(distance, 1e-9)

        def left_at(times: Array) -> Array:
            gone = speed * (times[begin:, None, None] - problem.breaks[begin])
            return _Tuning.braking * np.logaddexp(0, (distance - gone) / _Tuning.braking)

        left, left_at_starts = left_at(problem.middles), left_at(problem.breaks[:-1])
        problem.x_at_starts(path)[begin:, :movers] = goals - direction * left_at_starts
        problem.x_of(path)[begin:, :movers] = goals - direction * left
        problem.omega_of(path)[begin:] = goals - direction * np.maximum(left - problem.reach / 2, 0)
        return path

    def detour(self, auxiliary: DiscreteProblem, plan: Plan) -> Plan:
        """Descend in the auxiliary problem, and play the result in the true one."""
        plan, policy = self._descent(auxiliary, auxiliary.replay(plan.path), _Tuning.detour_tol)
        return self.problem.follow(plan.path, policy.gains)

    def homotopy(self, stages: list[DiscreteProblem], rule: FeedbackRule) -> Plan:
        """Play the rule in the first stage, and follow its optimum on to the true problem."""
        plan = stages[0].play(rule)
        for stage, following in pairwise([*stages, self.problem]):
            plan, policy = self._descent(stage, plan, _Tuning.homotopy_tol)
            feedbacks = policy.gains, stabilising_gains(stage, plan.path)
            options = [following.follow(plan.path, gains) for gains in feedbacks]
            plan = min(options, key=lambda option: option.cost)
        return plan

    def pushed(self, path: Array) -> Plan | None:
        """A plan that goes where `path` does, or None once it looks dearer than the cutoff."""
        price = np.exp(self.rng.uniform(*np.log(_Tuning.first_prices)))
        cutoff = self.cutoff + _Tuning.unpolished * self.scale
        plan = pushed(self.problem, path, price, _Tuning.homotopy_tol * self.scale, cutoff)
        return plan if plan.cost < np.inf else None

    def _descent(self, auxiliary: DiscreteProblem, plan: Plan, tol: float) -> Descended:
        scale = max(abs(plan.cost), self.scale)
        return local_descent(auxiliary, plan, tol * scale, speculate=False)
