"""Gauss–Seidel on the search's steps. It brings the NLP, whose sweeps are dear, near an answer."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Trajectory
from ..paths.settings import ACCEPTED_EPSILON
from .compiled.descent import BEFORE, COST, VARIED, Attempt, respond
from .ddp import adopt, descend
from .discrete_problem import Plan
from .draws import replay
from .effort import GLANCE_SHARE, Effort
from .forum import Forum
from .multistart import Search
from .optima import LEAST_GAIN

_SWEEPS_PER_ROUND, _MOST_ROUNDS, _PATIENCE, _MOST_GLANCES = 4, 150, 16, 3
# Gains, as shares of the scale: of a sweep that has settled; of one that shows where it will; and
# the least of a strong variation.
_SETTLED, NEARLY, _LEAST_VARIATION = 2e-6, 3e-3, 1e-5
# Between sweeps, agents keep their lies rather than their words, but for a share. A change then
# reaches the end of the horizon at once, and not by 1/N of a unit of time per sweep.
# Each share leads to other equilibria, so they are taken in turn.
_LOYALTIES = (0.25, 0.95, 0.8, 0.0, 0.95, 0.5, 1.0)
_ALIKE = 1e-2  # of the scale: how closely the costs of one profile agree, wherever it was left
_STRAIGHT = 0.7  # the cosine between two rounds' changes, above which the sweeps creep one way
_MOST_OPERATIONS = 1e11  # of one settling, counted as `Effort.most_operations` is
_FIRST_DAMPING, _DAMPINGS = 1.0, (0.5, 8)


class Swept(NamedTuple):
    gain: float  # the largest of a sweep or of a distant deviation, as a share of the scale
    trajectory: Trajectory
    changed_basin: bool


class Sweeps:
    """Several runs on one game. They remember where they have been."""

    def __init__(self, game: Game, effort: Effort, rng: Generator, budget: Budget) -> None:
        self._game, self._effort, self._rng, self._budget = game, effort, rng, budget
        self._loyalties, self._seen = cycle(_LOYALTIES), list[Trajectory]()

    def forget(self) -> None:
        self._seen.clear()

    def settle(self, start: Piecewise) -> Swept:
        """With no look at distant deviations."""
        forum = Forum(self._game, start)
        return _settled(forum, self._game, next(self._loyalties), self._effort, self._budget)

    def run(self, start: Piecewise) -> Swept | None:
        """Settle, and go on from any distant deviation that pays.

        Gives the new profile of least gain, or None if it came only to known ones.
        """
        game, effort, budget = self._game, self._effort, self._budget
        forum, loyalty, found = Forum(game, start), next(self._loyalties), list[Swept]()
        while len(found) < _MOST_GLANCES:
            here = _settled(forum, game, loyalty, effort, budget)
            if any(here.trajectory.resembles(each, _ALIKE) for each in self._seen):
                break
            # Where no one has changed basin a glance seldom pays, and the last check will look.
            wanted = effort.distant and (here.changed_basin or self._seen) and here.gain < NEARLY
            self._seen.append(here.trajectory)
            gain = _glance(forum, game, effort, self._rng, budget) if wanted else 0.0
            found.append(
                Swept(max(here.gain, gain), here.trajectory, here.changed_basin or bool(found))
            )
            if not gain:
                break
        return min(found, key=lambda each: each.gain, default=None)


def _settled(forum: Forum, game: Game, loyalty: float, effort: Effort, budget: Budget) -> Swept:
    """Until the gains are small or stop falling. Gives the profile where they were least."""
    trajectory, damping, previous, stalled, changed = (
        forum.trajectory,
        _FIRST_DAMPING,
        np.inf,
        0,
        False,
    )
    best = Swept(np.inf, trajectory, False)
    change, most = 0 * trajectory.omega.coefficients, forum.operations + _MOST_OPERATIONS
    for _ in range(_MOST_ROUNDS):
        if best.gain < _SETTLED or stalled == _PATIENCE or forum.operations > most or budget.spent:
            break
        scale = trajectory.scale / game.length**2
        for k in range(_SWEEPS_PER_ROUND):
            gain, varied = _sweep(forum, game, damping, scale, vary=effort.distant and k % 2 == 0)
            changed |= varied
            forum.refresh(loyalty)
        before, earlier, trajectory = trajectory, change, forum.trajectory
        change = trajectory.omega.coefficients - before.omega.coefficients
        sizes = np.linalg.norm(change) * np.linalg.norm(earlier)
        creeping = (change * earlier).sum() > _STRAIGHT * sizes
        stalled = 0 if gain < 0.8 * best.gain else stalled + (not creeping)
        best = Swept(gain, trajectory, changed) if gain < best.gain else best
        budget.report(f"sweeps of the search: gain {gain:.1e}")
        # Damp harder while the sweeps wander, and less while they creep.
        wandering, previous = gain > previous and not creeping, gain
        damping = np.clip(damping * (2 if wandering else 0.8), *_DAMPINGS)
    return best


def _sweep(
    forum: Forum, game: Game, damping: float, scale: float, vary: bool
) -> tuple[float, bool]:
    """The largest gain, and whether anyone changed basin."""
    largest, varied = 0.0, False
    for agent, motivated in enumerate(game.motivated):
        land, path = forum.seen_by(agent)
        it = land.attempt(Plan(path, np.inf))
        last, forum.last[agent] = forum.last.get(agent) or land.attempt(Plan(path, np.inf)), it
        # With δ = ζ = 0 her best response is the truth, whatever the others do, so it is undamped.
        land.improve(respond, it, last, _LEAST_VARIATION * scale, damping * motivated, vary)
        forum.say(agent, it.path)
        largest = max(largest, (it.figures[BEFORE] - it.figures[COST]) / scale)
        varied |= bool(it.figures[VARIED])
    return largest, varied


def _glance(forum: Forum, game: Game, effort: Effort, rng: Generator, budget: Budget) -> float:
    """Let each agent try distant starts, and take one that pays. Returns the largest such gain."""
    share, trajectory, largest = (
        effort.for_one_of(game.n_agents).times(GLANCE_SHARE),
        forum.trajectory,
        0.0,
    )
    for agent in range(game.n_agents):
        if budget.spent:
            break
        land, path = forum.seen_by(agent)
        if far := Search(land.scope, trajectory, share, rng, budget.quiet()).distant_best():
            scale = trajectory.scale / game.length**2
            least = LEAST_GAIN * scale
            near = descend(land, replay(land, path), least).plan
            end = descend(land, adopt(land, land.traced(far.own, far.x), least), least)
            if (gain := (near.cost - end.plan.cost) / scale) > ACCEPTED_EPSILON:
                forum.say(agent, end.plan.path)
                forum.last[agent] = Attempt(end.plan.path, *end.policy[:2], np.zeros(1))
                forum.refresh()
                trajectory, largest = forum.trajectory, max(largest, gain)
    return largest
