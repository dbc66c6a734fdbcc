"""One objective on a mesh of small steps: the compiled loops, as Python uses them.

A *path* has one row per step: the movers' ω and the tracked x in the middle of the step, and then
that x at its start. `compiled/layout.py` gives the time-stepping scheme. Paths are in units of
`Game.length`, and costs in units of its square.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.native import loops, padded
from ..paths.piecewise import Piecewise, including, subdivide
from ..paths.scope import Scope
from ..paths.trajectory import instability
from .compiled import agent
from .compiled.backward import MOST_DENSE, backward_pass, cost_to_go_for
from .compiled.cost import clock_of
from .compiled.descent import BACKWARD, COST, DECREASE, ROLLOUT, DescentState, DescentWorkspace
from .compiled.layout import Steps
from .compiled.model import instant_for, model_of, reach_of
from .compiled.rollout import CAMPS, FeedbackRule, Proposals, play_rules, roll_out, velocities


class _Tuning:
    """The mesh. Times are in units of 1 / `Network.strongest_pull`, unless said otherwise."""

    first_step = 0.05  # the longest step at t = 0, where most happens
    later_step = 0.15  # the longest step after the opening
    first_step_by_rate = 0.25  # a second bound on the first, in units of 1 / `Network.rate`
    later_step_by_rate = 0.85  # a second bound on the later, in units of 1 / `Network.rate`
    opening = 80  # in first steps: the time over which the steps grow to the later length
    transient = 8  # further than this from both ends play is at rest, and the steps grow
    moving_transient = 100  # replaces it under a moving λ, where steps grow only to save work
    min_steps = 12  # however short the horizon is
    per_instruction = 4  # operations of arithmetic that take as long as one of a tape


_NO_PROPOSALS = Proposals(*np.empty((2, 0, 0)))

Curves = tuple[Piecewise, Piecewise]  # the movers' ω and the tracked x, in the game's own units


class Plan(NamedTuple):
    """A path that satisfies the dynamics, and its cost, which is ∞ if it has overflowed."""

    path: Array
    cost: float


class Policy(NamedTuple):
    """The result of a backward pass, with the decrease that its step predicts."""

    gains: Array
    costates: Array
    decrease: float


class Descended(NamedTuple):
    """Where a descent has ended."""

    plan: Plan
    policy: Policy


class Meter:
    """Counts arithmetic, so that a search can be limited in a way that a seed repeats."""

    operations = 0.0


class DiscreteProblem:
    """The objective of `scope`, while all other agents keep to `omega` and `x`.

    Its modified copies share its workspace and its meter, except for the one from `for_thread`.
    """

    def __init__(
        self, scope: Scope, omega: Piecewise | None = None, x: Piecewise | None = None
    ) -> None:
        game, network = scope.game, scope.game.network
        self.scope = scope
        self.model = model = model_of(scope)
        self._others = omega, x
        self.movers, self.controls, self.states = model.movers, model.controls, len(model.x0)
        self.hull = game.hull[0] / game.length, game.hull[1] / game.length
        self.reach = float(reach_of(model))
        self.dense = self.states <= MOST_DENSE
        transient = _Tuning.moving_transient if game.moving else _Tuning.transient
        breaks = _breaks(game.horizon, network.rate, network.strongest_pull, transient)
        self.breaks = including(breaks, game.knots)
        self.steps = self._steps(self.breaks)
        self.loops = loops(model.topics)
        self.allocate()
        # Rough operations per step, of a rollout, a backward pass and a round of proposals.
        terms = 8 * len(model.weight) * model.topics
        algebra = 1.5 * self.dense * self.states**2 * (self.controls + self.states / 5)
        taped = [
            _Tuning.per_instruction
            * (
                agent.instructions(model.drift, drift, model.tracked)
                + agent.instructions(model.cost.terms, cost, self.movers)
            )
            for drift, cost in (
                (agent.DRIFT, agent.RUNNING),
                (agent.DRIFT_DERIVATIVES, agent.RUNNING_DERIVATIVES),
            )
        ]
        self._operations = (
            200 + terms + taped[0],
            800 + 3 * terms * model.topics + algebra + taped[1],
            1500 * self.movers + 160 * model.topics * model.outgoing[-1] + 20 * taped[0],
        )

    @property
    def size(self) -> int:
        """The number of steps."""
        return len(self.breaks) - 1

    @property
    def middles(self) -> Array:
        return self.breaks[:-1] + self.steps.widths / 2

    @property
    def iteration_operations(self) -> float:
        """The arithmetic of one pass of each kind."""
        return self.size * sum(self._operations)

    # Modified copies.

    def halved(self) -> "DiscreteProblem":
        return self.on(subdivide(self.breaks, 2))

    def on(self, breaks: Array) -> "DiscreteProblem":
        other = copy.copy(self)
        other.breaks, other.steps = breaks, self._steps(breaks)
        return other

    def for_thread(self) -> "DiscreteProblem":
        other = copy.copy(self)
        other.allocate()
        return other

    def with_model(self, **fields: Any) -> "DiscreteProblem":
        other = copy.copy(self)
        other.model = replace(self.model, **fields)
        return other

    def with_steps(self, **fields: Any) -> "DiscreteProblem":
        other = copy.copy(self)
        other.steps = replace(self.steps, **fields)
        return other

    def with_tracking_penalty(self, penalty: Array, goals: Array) -> "DiscreteProblem":
        """Each mover also pays penalty/2 |x − goal|²."""
        return self.with_model(cost=replace(self.model.cost, penalty=penalty, goal=goals.ravel()))

    # Paths.

    def omega_of(self, path: Array) -> Array:
        """A view of the controls, as (step, mover, topic)."""
        return path[:, : self.controls].reshape(len(path), -1, self.model.topics)

    def x_of(self, path: Array) -> Array:
        """A view of the judgments in the middle of each step, as (step, tracked, topic)."""
        middle = path[:, self.controls : self.controls + self.states]
        return middle.reshape(len(path), -1, self.model.topics)

    def x_at_starts(self, path: Array) -> Array:
        """A view of the judgments at the start of each step, as (step, tracked, topic)."""
        return path[:, -self.states :].reshape(len(path), -1, self.model.topics)

    def constant_path(self) -> Array:
        """The path on which ω = x = x0 throughout."""
        x0 = self.model.x0
        return np.tile(np.r_[x0[: self.controls], x0, x0], (self.size, 1))

    def sampled(self, omega: Piecewise, x: Piecewise) -> Array:
        """The path along these `Curves`."""
        parts = omega.sample(self.breaks, [0.5]), x.sample(self.breaks, [0.5, 0])
        return np.hstack([part.reshape(self.size, -1) for part in parts]) / self.scope.game.length

    def curves(self, path: Array) -> Curves:
        """The inverse of `sampled`. A minmod limiter on the control's slopes keeps its jumps."""
        omega, length = self.omega_of(path), self.scope.game.length
        slopes = np.diff(omega, axis=0) / np.diff(self.middles)[:, None, None]
        before = np.concatenate([slopes[1:2], slopes])
        after = np.concatenate([slopes, slopes[-2:-1]])
        rise = np.median([before, after, 0 * omega], axis=0) * self.steps.widths[:, None, None] / 2
        starts = self.x_at_starts(path)
        x = np.concatenate([starts, 2 * self.x_of(path)[-1:] - starts[-1:]])
        control = Piecewise(self.breaks, length * np.stack([omega - rise, omega + rise], axis=1))
        return control, Piecewise.polygon(self.breaks, length * x)

    def pushed_along(self, path: Array) -> Plan:
        """In a relaxed problem, the plan whose pushes put the judgments where `path` has them."""
        m, n = self.controls, self.states
        gains = self._empty_policy()[0]
        gains[:, :n, m : m + n] = -np.eye(n)
        return self.follow(np.hstack([path, np.zeros((self.size, n))]), gains)

    def without_pushes(self, path: Array) -> tuple[Array, float]:
        """A relaxed problem's path without its pushes, and what those cost."""
        rest, pushes = np.hsplit(path, [-self.states])
        squares = (pushes**2).sum(axis=1) @ (1 / self.steps.strides[:-1])
        return rest.copy(), float(self.steps.push_price / 2 * squares)

    def instability(self, path: Array) -> float:
        """By how many powers of ten an error in a judgment may grow in open loop."""

        def velocity(x: Array) -> Array:
            moved = path.copy()
            self.x_of(moved)[:] = x
            return self._velocities(moved).reshape(x.shape)

        return instability(self.steps.widths, self.x_of(path), velocity, 1.0)

    # Forward and backward passes.

    def rule(self, goal: Array, gains: Array, camps: Any = 0, begin: Any = 0) -> FeedbackRule:
        """The rule in which camp 0 avoids camp 1, and all others avoid camp 0.

        `goal` is (phase, mover, topic), and `gains` is (phase, mover, 4): attraction, cohesion, and
        in reaches repulsion and saturation. `camps` and `begin` are broadcast.
        """
        camps = np.zeros((len(goal), self.movers + len(self.scope.heard)), int) + camps
        begin = np.zeros(goal.shape[:2], int) + begin
        avoided = np.where(camps[:, : self.movers] == 0, 1, 0)
        terms = np.moveaxis(gains * [1, 1, self.reach, self.reach], -1, 0).copy()
        return FeedbackRule(begin, camps, avoided, goal.copy(), *terms)

    def play(self, rule: FeedbackRule) -> Plan:
        """The plan of this rule. The movers are truthful until it applies."""
        return self.play_each(rule, 1, self.constant_path(), 0.0)[0]

    def replay(self, path: Array, open_loop: float = 1.0) -> Plan:
        """Play the ω of `path` again if the weight `open_loop` is 1, or its ω − x if that is 0."""
        no_goal = np.zeros((0, self.movers, self.model.topics))
        no_rule = self.rule(no_goal, np.zeros((0, self.movers, 4)))
        return self.play_each(no_rule, 1, path, open_loop)[0]

    def play_each(
        self, rules: FeedbackRule, count: int, old: Array, open_loop: float
    ) -> list[Plan]:
        """`rules` has the phases of `count` rules in turn. Until one applies, this is `replay`."""
        new, costs = np.empty((count, *old.shape)), np.empty(count)
        centres = np.empty((CAMPS, self.model.topics + 1))
        self._call(play_rules, ROLLOUT, rules, old, open_loop, centres, new, costs)
        self.meter.operations += (count - 1) * self.size * self._operations[ROLLOUT]
        costs[~np.isfinite(costs)] = np.inf
        return list(map(Plan, new, costs.tolist()))

    def follow(self, old: Array, gains: Array, step_size: float = 0.0) -> Plan:
        """Follow the path `old` by feedback, and take this share of the feedforward step."""
        new = np.empty_like(old)
        cost = self._call(roll_out, ROLLOUT, old, gains, step_size, _NO_PROPOSALS, np.inf, new)
        return Plan(new, cost)

    def policy(self, path: Array, damping: float, *, stabilising: bool = False) -> Policy:
        gains, costates = self._empty_policy()
        decrease = self._call(
            backward_pass,
            BACKWARD,
            self._to_go,
            path,
            damping,
            stabilising,
            np.inf,
            gains,
            costates,
        )
        return Policy(gains, costates, decrease)

    def descent_state(self, plan: Plan) -> DescentState:
        return DescentState(
            plan.path.copy(), *self._empty_policy(), np.array([plan.cost, 0, 0, 0, 0])
        )

    def improve(self, loop: Callable[..., None], state: DescentState, *arguments: Any) -> Descended:
        """Run an entry of `compiled/descent.py`, which changes `state` in place."""
        savings = np.empty((self.size, self.movers))
        work = DescentWorkspace(
            model=self.model,
            steps=self.steps,
            at=self.instant,
            to_go=self._to_go,
            proposals=Proposals(np.empty((self.size, self.controls)), savings),
            ranked=np.empty(savings.size),
            spare=np.empty_like(state.path),
            calls=np.zeros(len(self._operations)),
        )
        self.loops.call(loop, work, state, *arguments)
        self.meter.operations += self.size * float(work.calls @ self._operations)
        plan = Plan(state.path, float(state.scalars[COST]))
        return Descended(plan, Policy(state.gains, state.costates, float(state.scalars[DECREASE])))

    def allocate(self) -> None:
        """Make a fresh workspace and meter."""
        self.instant = instant_for(self.model, self.steps.context.shape[1])
        self._to_go = cost_to_go_for(self.model)
        self.meter = Meter()

    def _call(self, loop: Any, kind: int, *arguments: Any) -> float:
        self.meter.operations += self.size * self._operations[kind]
        return self.loops.call(loop, self.model, self.steps, self.instant, *arguments)

    def _velocities(self, path: Array) -> Array:
        out = np.empty((self.size, self.states))
        self._call(velocities, ROLLOUT, path, out)
        return out

    def _empty_policy(self) -> tuple[Array, Array]:
        rows = 1 + self.states * self.dense
        columns = self.controls + self.states * (self.steps.push_price > 0)
        gains = padded(self.size * rows, columns).reshape(self.size, rows, -1)
        return gains, np.empty((self.size, self.states))

    def _steps(self, breaks: Array) -> Steps:
        game = self.scope.game
        omega, x = self._others
        widths = np.diff(breaks)
        # On long steps time runs slow in the dynamics, which leaves the rest points where they are.
        stable = 1.05 * _Tuning.later_step_by_rate / game.network.rate
        strides = np.minimum(np.append(widths, widths[-1]), stable)
        if omega is None:
            context: Array = np.zeros((len(widths), (len(self.scope.heard) + 2) * game.n_topics))
        else:
            context = self.scope.context(omega, x, breaks, np.array([0.5]))[:, 0].copy()
        clock = clock_of(game, breaks[:-1] + widths / 2)
        return Steps(widths, strides, context, clock, push_price=0.0, wall=0.0)


@lru_cache(maxsize=8)
def _breaks(horizon: float, rate: float, pull: float, transient: float) -> Array:
    """A mesh that is fine at the start, and coarse in the middle of a long horizon."""
    first = min(np.divide((_Tuning.first_step_by_rate, _Tuning.first_step), (rate, pull)))
    later = min(np.divide((_Tuning.later_step_by_rate, _Tuning.later_step), (rate, pull)))
    half = np.append(0, np.geomspace(1e-2 * min(first, horizon), horizon / 2, 400))
    t = np.append(half, horizon - half[-2::-1])
    step = np.interp(t, [0, _Tuning.opening * first], [first, later])
    step = np.minimum(step, first / 4 + t / 2)  # the first step has no velocity to predict with
    step *= np.maximum(1, np.minimum(t, horizon - t) * pull / transient)
    steps_so_far = np.append(0, np.cumsum(np.diff(t) * 2 / (step[1:] + step[:-1])))
    count = max(_Tuning.min_steps, int(np.ceil(steps_so_far[-1])))
    return np.interp(np.linspace(0, steps_so_far[-1], count + 1), steps_so_far, t)
