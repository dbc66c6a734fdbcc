"""Gauss–Seidel on the search's steps. A sweep here costs a fiftieth of one by the NLP."""

import os
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise
from ..paths.settings import ACCEPTED_EPSILON
from .compiled.descent import BEFORE, COST, VARIED, respond
from .ddp import adopt, descend
from .draws import replay
from .effort import GLANCE_SHARE, Effort
from .forum import Forum
from .landscape import Plan
from .multistart import Search
from .optima import LEAST_GAIN

_SWEEPS_PER_ROUND, _MOST_ROUNDS, _PATIENCE, _GLANCES = 4, 100, 12, 3
# Gains, as shares of the scale: of a sweep that has settled; of one that shows where it will; and
# the least of a strong variation.
_SETTLED, _NEARLY, _LEAST_VARIATION = 2e-6, 3e-3, 1e-5
_FIRST_DAMPING, _DAMPINGS = 1.0, (0.5, 8)


class Swept(NamedTuple):
    gain: float  # the largest of a sweep, as a share of the scale
    omega: Piecewise
    changed_basin: bool


def swept(game: Game, start: Piecewise, effort: Effort, rng: Generator, budget: Budget) -> Swept:
    """Until the gains are small or stop falling. Gives the profile where they were least."""
    forum, damping, glances = Forum(game, start), _FIRST_DAMPING, _GLANCES * effort.distant
    best, previous, stalled, changed = Swept(np.inf, start, False), np.inf, 0, False
    for _ in range(_MOST_ROUNDS):
        scale = forum.played.scale / game.length**2
        for _ in range(_SWEEPS_PER_ROUND):
            gain, varied = _sweep(forum, game, damping, scale, vary=effort.distant)
            changed |= varied
        if os.environ.get("V"):
            print(f"{gain:.0e}/{damping:.1f}", end=" ")
        if glances and changed and gain < _NEARLY:
            moved = _glance(forum, game, effort, rng, budget)
            if os.environ.get("V"):
                print("G", moved, end=" ")
            glances = (glances - 1) * moved
            if moved:
                best, previous, stalled = best._replace(gain=np.inf), np.inf, 0
                continue
        stalled = 0 if gain < 0.8 * best.gain else stalled + 1
        if gain < best.gain:
            best = Swept(gain, forum.played.omega, changed)
        budget.report(f"sweeps of the search: gain {gain:.1e}")
        if gain < _SETTLED or stalled == _PATIENCE or budget.spent:
            break
        # Damp harder while the sweeps wander, and less while they creep.
        damping, previous = np.clip(damping * (2 if gain > previous else 0.8), *_DAMPINGS), gain
    return best


def _sweep(
    forum: Forum, game: Game, damping: float, scale: float, vary: bool
) -> tuple[float, bool]:
    """The largest gain, and whether anyone changed basin."""
    largest, varied = 0.0, False
    for agent, motivated in enumerate(game.motivated):
        land, path = forum.seen_by(agent)
        it = land.attempt(Plan(path, np.inf))
        # With δ = ζ = 0 her best response is the truth, whatever the others do.
        land.improve(respond, it, _LEAST_VARIATION * scale, damping * motivated, vary)
        forum.say(agent, it.path)
        largest = max(largest, (it.figures[BEFORE] - it.figures[COST]) / scale)
        varied |= bool(it.figures[VARIED])
    forum.refresh()
    return largest, varied


def _glance(forum: Forum, game: Game, effort: Effort, rng: Generator, budget: Budget) -> bool:
    """Let each agent try distant starts, and take one that pays. Returns whether any did."""
    share, played, moved = effort.for_one_of(game.n_agents).times(GLANCE_SHARE), forum.played, False
    for agent in range(game.n_agents):
        land, path = forum.seen_by(agent)
        if far := Search(land.scope, played, share, rng, budget.quiet()).distant_best():
            scale = played.scale / game.length**2
            least = LEAST_GAIN * scale
            near = descend(land, replay(land, path), least).plan
            end = descend(land, adopt(land, land.traced(far.own, far.x), least), least).plan
            if near.cost - end.cost > ACCEPTED_EPSILON * scale:
                forum.say(agent, end.path)
                forum.refresh()
                played, moved = forum.played, True
    return moved
