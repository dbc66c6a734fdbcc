"""One objective on one mesh of small steps: the compiled loops, as Python uses them."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.native import loops
from ..paths.piecewise import Piecewise, including, subdivide
from ..paths.scope import Scope
from ..paths.trajectory import instability
from .compiled.backward import MOST_DENSE, sweep_back, sweep_for
from .compiled.descent import ROLLOUT, SWEEP, Attempt, Work
from .compiled.instant import instant_for
from .compiled.model import model_of
from .compiled.rollout import Proposals, Steps, roll_out, velocities
from .compiled.rules import CAMPS, Rule, play

# The first and the later steps: at most these shares of the time in which all voices together, and
# the strongest alone, move a judgment.
_FIRST_STEP, _LATER_STEP = (0.25, 0.05), (0.7, 0.15)
_LEAST_STEPS = 12
# In the strongest voice's times: when steps reach their full length, and when play has settled.
_OPENING, _SETTLED = 4, 8
_UNSETTLED = 100  # under a moving λ it never does, and steps grow only to stay affordable

_NONE = Proposals(*np.empty((2, 0, 0)))

Curves = tuple[Piecewise, Piecewise]  # the movers' control, and the tracked judgments


class Plan(NamedTuple):
    """Per step, the control, and the tracked judgments in its middle and at its start."""

    path: Array
    cost: float

    @classmethod
    def of(cls, path: Array, cost: float) -> "Plan":
        return cls(path, cost if abs(cost) < np.inf else np.inf)


class Policy(NamedTuple):
    """The result of a backward sweep."""

    gains: Array
    costates: Array
    decrease: float


class Settled(NamedTuple):
    plan: Plan
    policy: Policy


class Meter:
    """Counts arithmetic, so that a search can be limited in a way that a seed repeats."""

    operations = 0.0


class DiscreteProblem:
    """The objective of `scope`, while all others play `omega` and hold the judgments `x`.

    Paths are in `Game.length`s, and costs in its square.
    """

    def __init__(
        self, scope: Scope, omega: Piecewise | None = None, x: Piecewise | None = None
    ) -> None:
        game, model = scope.game, model_of(scope)
        self.scope, self.model, self._others, self.meter = scope, model, (omega, x), Meter()
        self.movers, self.controls, self.states = len(model.own), len(model.goal), len(model.x0)
        self.hull = game.hull[0] / game.length, game.hull[1] / game.length
        self.reach = min(float(model.kernels.radii[0, -1]), 2.0)
        self.dense = self.states <= MOST_DENSE
        network, settled = game.network, _UNSETTLED if game.moving else _SETTLED
        breaks = _breaks(game.horizon, network.rate, network.strongest_pull, settled)
        self.breaks = including(breaks, game.knots)
        self.steps = self._steps(self.breaks)
        self.instant = instant_for(model, self.steps.given.shape[1])
        self.sweep_room, self.loops = sweep_for(model), loops(model.topics)
        # Rough counts per step, of a rollout, a backward sweep and a round of proposals.
        terms = 8 * len(model.weight) * model.topics
        algebra = 1.5 * self.dense * self.states**2 * (self.controls + self.states / 5)
        spoken = 20 * model.topics * model.spoken[-1]
        self._counts = (
            200 + terms,
            800 + 3 * terms * model.topics + algebra,
            1500 * self.movers + 8 * spoken,
        )

    def halved(self) -> "DiscreteProblem":
        return self.on(subdivide(self.breaks, 2))

    def on(self, breaks: Array) -> "DiscreteProblem":
        other = copy.copy(self)
        other.breaks, other.steps = breaks, self._steps(breaks)
        return other

    def private(self) -> "DiscreteProblem":
        """With room and a meter of its own, for another thread."""
        other = copy.copy(self)
        other.instant = instant_for(self.model, self.steps.given.shape[1])
        other.sweep_room, other.meter = sweep_for(self.model), Meter()
        return other

    def altered(self, **fields: Any) -> "DiscreteProblem":
        """With these fields of the `Model` changed."""
        other = copy.copy(self)
        other.model = replace(self.model, **fields)
        return other

    def hearing(self, given: Array) -> "DiscreteProblem":
        """With this `Scope.context` in the middle of each step."""
        other = copy.copy(self)
        other.steps = replace(self.steps, given=given)
        return other

    def drifting(self, drift: Array) -> "DiscreteProblem":
        other = copy.copy(self)
        other.steps = replace(self.steps, drift=drift)
        return other

    @property
    def size(self) -> int:
        return len(self.breaks) - 1

    @property
    def middles(self) -> Array:
        return self.breaks[:-1] + self.steps.widths / 2

    @property
    def sweep_operations(self) -> float:
        return self.size * sum(self._counts)

    def said(self, path: Array) -> Array:
        """A view of the controls, as (step, mover, topic)."""
        return path[:, : self.controls].reshape(len(path), -1, self.model.topics)

    def held(self, path: Array) -> Array:
        """A view of the judgments in the middle of each step, as (step, tracked, topic)."""
        middle = path[:, self.controls : self.controls + self.states]
        return middle.reshape(len(path), -1, self.model.topics)

    def begun(self, path: Array) -> Array:
        """The same for the judgments at the start of each step."""
        return path[:, -self.states :].reshape(len(path), -1, self.model.topics)

    def blank(self) -> Array:
        """A path on which no one lies, and no one moves."""
        x0 = self.model.x0
        return np.tile(np.r_[x0[: self.controls], x0, x0], (self.size, 1))

    def traced(self, own: Piecewise, x: Piecewise) -> Array:
        """The path along the movers' control and the tracked judgments."""
        parts = own.sample(self.breaks, [0.5]), x.sample(self.breaks, [0.5, 0])
        return np.hstack([part.reshape(self.size, -1) for part in parts]) / self.scope.game.length

    def curves(self, path: Array) -> Curves:
        """The inverse of `traced`. The control's slopes are limited, which keeps its jumps."""
        said, length = self.said(path), self.scope.game.length
        slopes = np.diff(said, axis=0) / np.diff(self.middles)[:, None, None]
        before, after = (
            np.concatenate([slopes[1:2], slopes]),
            np.concatenate([slopes, slopes[-2:-1]]),
        )
        rise = np.median([before, after, 0 * said], axis=0) * self.steps.widths[:, None, None] / 2
        starts = self.begun(path)
        x = np.concatenate([starts, 2 * self.held(path)[-1:] - starts[-1:]])
        own = Piecewise(self.breaks, length * np.stack([said - rise, said + rise], axis=1))
        return own, Piecewise.polygon(self.breaks, length * x)

    def play(self, rule: Rule, old: Array, loyalty: float) -> Plan:
        return self.play_each(rule, 1, old, loyalty)[0]

    def play_each(self, rules: Rule, count: int, old: Array, loyalty: float) -> list[Plan]:
        """`rules` has the phases of so many, one rule after the other."""
        new, costs = np.empty((count, *old.shape)), np.empty(count)
        centres = np.empty((CAMPS, self.model.topics + 1))
        self._call(play, ROLLOUT, rules, old, loyalty, centres, new, costs)
        self.meter.operations += (count - 1) * self.size * self._counts[ROLLOUT]
        return [Plan.of(*each) for each in zip(new, costs.tolist(), strict=True)]

    def follow(self, old: Array, gains: Array, size: float = 0.0) -> Plan:
        new = np.empty_like(old)
        return Plan(new, self._call(roll_out, ROLLOUT, old, gains, size, _NONE, np.inf, new))

    def policy(self, path: Array, damping: float, *, holding: bool = False) -> Policy:
        gains, costates = self._blank_policy()
        decrease = self._call(
            sweep_back, SWEEP, self.sweep_room, path, damping, holding, gains, costates
        )
        return Policy(gains, costates, decrease)

    def attempt(self, plan: Plan) -> Attempt:
        return Attempt(plan.path.copy(), *self._blank_policy(), np.array([plan.cost, 0, 0, 0]))

    def improve(self, loop: Callable[..., None], it: Attempt, *arguments: Any) -> Settled:
        """By a loop of `compiled/descent.py`."""
        calls = np.zeros(len(self._counts))
        words, gains = (np.empty((self.size, each)) for each in (self.controls, self.movers))
        room = (
            self.sweep_room,
            Proposals(words, gains),
            np.empty(gains.size),
            np.empty_like(it.path),
        )
        work = Work(self.model, self.steps, self.instant, *room, calls)
        self.loops.call(loop, work, it, *arguments)
        self.meter.operations += self.size * float(calls @ self._counts)
        cost, decrease = it.figures[:2].tolist()
        return Settled(Plan(it.path, cost), Policy(it.gains, it.costates, decrease))

    def closed(self, path: Array) -> tuple[Array, Array]:
        """`path` as a rollout would record it, and the drift under which it is one."""
        m, n, strides = self.controls, self.states, self.steps.strides[:, None]
        path, natural = path.copy(), np.empty((self.size, n))
        path[0, m:] = np.tile(self.model.x0, 2)
        wanted = np.diff(path[:, -n:], axis=0) / strides[:-2]
        path[1:, m:-n] = path[1:, -n:] + strides[1:-1] / 2 * wanted
        self._call(velocities, ROLLOUT, path, natural)
        return path, np.vstack([wanted - natural[:-1], np.zeros(n)])

    def instability(self, path: Array) -> float:
        def velocity(x: Array) -> Array:
            moved, out = path.copy(), np.empty((self.size, self.states))
            self.held(moved)[:] = x
            self._call(velocities, ROLLOUT, moved, out)
            return out.reshape(x.shape)

        return instability(self.steps.widths, self.held(path), velocity, 1.0)

    def _call(self, loop: Any, kind: int, *arguments: Any) -> float:
        self.meter.operations += self.size * self._counts[kind]
        return self.loops.call(loop, self.model, self.steps, self.instant, *arguments)

    def _blank_policy(self) -> tuple[Array, Array]:
        gains = np.empty((self.size, self.controls, 1 + 2 * self.states * self.dense))
        return gains, np.empty((self.size, self.states))

    def _steps(self, breaks: Array) -> Steps:
        game, (omega, x) = self.scope.game, self._others
        widths = np.diff(breaks)
        # Once play has settled, time in the dynamics may run slow: rest points stay where they are.
        stable = 1.1 * _LATER_STEP[0] / game.network.rate
        given = np.zeros((len(widths), (len(self.scope.heard) + 2) * game.n_topics))
        if omega is not None:
            given = np.ascontiguousarray(
                self.scope.context(omega, x, breaks, np.array([0.5]))[:, 0]
            )
        strides = np.minimum(np.append(widths, widths[-1]), stable)
        t = breaks[:-1] + widths / 2
        clock = np.empty((len(breaks), 2))
        clock[:-1, 0], clock[:-1, 1] = game.start + t, game.lambda0(t)
        clock[-1] = game.start + game.horizon, game.terminal0
        return Steps(widths, strides, given, clock, np.zeros((len(widths), self.states)))


@lru_cache(maxsize=8)
def _breaks(horizon: float, rate: float, pull: float, settled: float) -> Array:
    """Close at the start, where most happens, and far apart in the middle of a long horizon."""
    first, later = (min(np.divide(s, (rate, pull))) for s in (_FIRST_STEP, _LATER_STEP))
    half = np.append(0, np.geomspace(1e-2 * min(first, horizon), horizon / 2, 400))
    t = np.append(half, horizon - half[-2::-1])
    step = np.interp(t * pull, [0, _OPENING], [first, later])
    step = np.minimum(step, first / 4 + t / 2)  # the first step has no velocity to predict with
    step *= np.maximum(1, np.minimum(t, horizon - t) * pull / settled)
    counted = np.append(0, np.cumsum(np.diff(t) * 2 / (step[1:] + step[:-1])))
    count = max(_LEAST_STEPS, int(np.ceil(counted[-1])))
    return np.interp(np.linspace(0, counted[-1], count + 1), counted, t)
