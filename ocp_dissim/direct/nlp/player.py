"""A player, her dynamics and costs as CasADi functions, and their Runge–Kutta rollout.

A player is one agent, a coalition or everyone. Everything numeric about her is
a parameter, so players with the same `Shape` share their functions and their NLP.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...base.arrays import Array
from ...base.buffers import evaluate
from ...model import Ball, Game, Kernel, Objective
from ...model.stage_game import is_convex
from ...model.terms import NETWORK, Terms, voice
from ...paths.piecewise import Piecewise, subdivide, times_inside
from ...paths.scope import Scope
from .mesh import Mesh

_RK_STAGES = np.array([0, 0.5, 1])


class _Tuning:
    many_agents = 12  # from so many on, ω̄ and x̄ are variables, which keeps the Hessian sparse
    cap_penalty = 100  # exceeds any multiplier of a cap, since the weights sum to 1
    accurate_steps = 50  # a rollout steps once per time constant, up to so often per interval
    stable_step = 2.5  # its longest step, in time constants; RK4 is stable up to 2.78


@dataclass(frozen=True)
class Shape:
    """The structure of a player's problem. Movers come first among tracked and speakers."""

    topics: int
    movers: int  # the agents whose controls she chooses
    tracked: int  # the agents whose judgments are states of her problem
    other_speakers: int  # those who speak to a tracked agent, and are not movers
    edges: tuple[tuple[int, int, Kernel], ...]  # (tracked listener, speaker, kernel)
    terms: tuple[Terms, ...]  # of each mover, and with a drift of each tracked agent
    own_speech: tuple[int, ...]  # with a drift, each tracked agent's place among the speakers
    data: tuple[tuple[str, int], ...]  # the name and the size of each column of `GameTerms.data`
    uses_xbar: bool  # whether the movers' costs depend on x̄
    rows: tuple[tuple[tuple[float, ...], ...], ...]  # each mover's linear constraints
    balls: tuple[int, ...]  # the movers whose action set is a ball
    rate_limited: bool

    def __hash__(self) -> int:
        """This is quicker than hashing every edge."""
        return hash((self.topics, self.movers, self.tracked, self.other_speakers, len(self.edges)))

    @property
    def has_terminal_cost(self) -> bool:
        return any(each.has_terminal_cost for each in self.terms[: self.movers])

    def inequalities(self, kind: str) -> int:
        """How many rows all movers have together, of the "path" or the "final" constraints."""
        return int(self.movers * getattr(self.terms[0], kind).value.numel())

    @property
    def has_voices(self) -> bool:
        return any(each.running.depends_on("voices") for each in self.terms[: self.movers])

    @property
    def linear_voices(self) -> bool:
        """Whether the voices are sums of z, with weights of their own; else they are the pulls."""
        return self.terms[0].form.average == NETWORK

    @property
    def means(self) -> int:
        """How many of ω̄ and x̄ are variables of the NLP."""
        return 0 if self.tracked < _Tuning.many_agents else 1 + self.uses_xbar


class Cap(NamedTuple):
    """Upper bounds on the movers' costs (shifted), and a guess at their multipliers."""

    bounds: Array
    multipliers: Array
    slack: float  # by how much a rollout may exceed a bound that the NLP meets


class Player(Scope):
    """Minimises one objective. The judgments that she does not track are fixed data."""

    def __init__(self, game: Game, objective: Objective, cap: Cap | None = None) -> None:
        super().__init__(game, objective)
        self.cap = cap
        network, movers, edges = game.network, self.movers, self.edges
        sets = [game.actions[i] for i in movers]
        kernels = [network.kernels[k] for k in network.kind[edges]]
        agents = self.tracked if game.has_drift else movers
        kinds = game.terms.lasting_kinds if game.constrained else game.terms.kinds
        self.shape = Shape(
            game.n_topics,
            len(movers),
            len(self.tracked),
            len(self.heard),
            tuple(zip(self.listener.tolist(), self.speaker.tolist(), kernels, strict=True)),
            tuple(kinds[k] for k in game.terms.kind_of[agents]),
            tuple(self.own_speech.tolist()) if game.has_drift else (),
            tuple((name, each.shape[1]) for name, each in game.terms.data.items()),
            self.informed,
            tuple(tuple(map(tuple, s.rows(game.n_topics)[0])) for s in sets),
            tuple(k for k, s in enumerate(sets) if isinstance(s, Ball) and s.radius > 0),
            game.rate_limit is not None,
        )
        self.constants = np.concatenate(
            [
                [game.length, 1 / game.n_agents],
                game.x0.mean(axis=0),
                game.terms.table[agents].ravel(),
                network.weight[edges],
            ]
        )

    def clock(self, breaks: Array, fractions: Array) -> Array:
        """The terms' t at fractions of each interval. It follows the context in the parameters."""
        return self.game.start + times_inside(breaks, fractions)

    def terminal_context(self, x: Piecewise | None) -> Array:
        """What the terminal cost is given: its t, and the sum of the untracked judgments."""
        game, rest = self.game, np.zeros(self.game.n_topics)
        if x is not None:
            rest = (x.last.sum(axis=0) - x.last[self.tracked].sum(axis=0)) / game.length
        return np.append(game.start + game.horizon, rest)

    def lagrangian(self, multipliers: Array | None = None) -> "Player":
        """The player without a cap, whose weights include its multipliers."""
        if self.cap is None:
            return self
        weights = self.weights + (self.cap.multipliers if multipliers is None else multipliers)
        return Player(self.game, Objective(self.movers, weights))

    def merit(self, costs: Array) -> float:
        """The weighted sum of the movers' costs, with an exact penalty for exceeding the cap."""
        total = self.weights[self.movers] @ costs
        if self.cap is not None:
            total += _Tuning.cap_penalty * max((costs - self.cap.bounds).max() - self.cap.slack, 0)
        return float(total)

    @cached_property
    def nonconvex_game(self) -> Game | None:
        """The game under her weights, if she is a team whose cost is a saddle or a cap in ω."""
        if not (self.is_everyone and self.game.has_quadratic_stage(self.movers)):
            return None
        game, weights = self.game, self.lagrangian().weights
        if not np.array_equal(game.concept.weights, [weights]):
            game = game.as_pareto(weights)
        return None if is_convex(game) else game


def players(game: Game) -> list[Player]:
    """One per objective: each agent or coalition for Nash, and everyone together for Pareto."""
    return [Player(game, objective) for objective in game.concept.objectives]


class Symbolic:
    """The player's model at one instant. Judgments are in `Game.length`s, and costs in its square.

    The movers' `costs` take their `voices` as symbols, and `true_voices` says what those are.
    `path` has the left sides of their inequalities, in `Game.length`s.
    """

    def __init__(self, shape: Shape) -> None:
        d, movers = shape.topics, shape.movers
        x, omega = ca.SX.sym("x", d, shape.tracked), ca.SX.sym("omega", d, movers)
        means = ca.SX.sym("means", d, shape.means)
        context = ca.SX.sym("context", d, shape.other_speakers + 2)
        t, constants = ca.SX.sym("t"), _Constants(shape)
        self.length, self.weights = constants.length, constants.weights
        self.inputs = [
            ca.vec(x),
            ca.vec(omega),
            ca.vec(means),
            ca.vertcat(ca.vec(context), t),
            constants.all,
        ]
        expressed, judgments = ca.horzsplit(ca.horzcat(omega, context)), ca.horzsplit(x)
        self.offsets = [expressed[j] - judgments[i] for i, j, _ in shape.edges]
        heard = self._summed(shape, [_scaled_voice(edge[2], d) for edge in shape.edges])
        self.drift = ca.SX(x.numel(), 1)
        if shape.own_speech:
            said = [expressed[k] for k in shape.own_speech]
            drifts = (
                constants.term("drift", i, t, x=judgments[i], omega=said[i])
                for i in range(shape.tracked)
            )
            self.drift = ca.vertcat(*drifts) / self.length
        self.velocity = ca.vec(heard[:d, :]) + self.drift
        if shape.linear_voices:
            heard = self._summed(shape, [lambda z, _: ca.vertcat(z, 1)] * len(shape.edges))
            heard /= ca.repmat(ca.if_else(heard[d, :] > 0, heard[d, :], 1), d + 1)
        voices = ca.SX.sym("voices", d + 1, movers * shape.has_voices)
        self.voices, self.true_voices = ca.vec(voices), ca.vec(heard[:, : voices.size2()])

        sums = ca.horzcat(ca.sum2(omega) + expressed[-2], ca.sum2(x) + expressed[-1])
        true_means = constants.share * sums
        used = ca.horzcat(means, true_means[:, shape.means :])
        self.true_means, costs, path = ca.vec(true_means[:, : shape.means]), [], []
        for i in range(movers):
            own = {"voices": voices[:, i]} if shape.has_voices else {}
            own |= {
                "x": judgments[i],
                "omega": expressed[i],
                "omegabar": used[:, 0],
                "xbar": used[:, 1],
            }
            costs.append(constants.term("running", i, t, **own))
            path.append(constants.term("path", i, t, **own))
        self.path = ca.vertcat(*path) / self.length
        self.costs = ca.vertcat(*costs) / self.length**2

    def with_true_voices(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.voices, self.true_voices)

    def _summed(self, shape: Shape, terms: list[Callable[..., ca.SX]]) -> ca.SX:
        """Each tracked agent's weighted sum of her edges' terms, as a column."""
        totals = [ca.SX.zeros(shape.topics + 1)] * shape.tracked
        for (i, _, _), term, z, w in zip(
            shape.edges, terms, self.offsets, ca.vertsplit(self.weights), strict=True
        ):
            totals[i] = totals[i] + w * term(z, self.length)
        return ca.horzcat(*totals)


symbolic = lru_cache(maxsize=256)(Symbolic)


@lru_cache(maxsize=256)
def _scaled_voice(kernel: Kernel, topics: int) -> ca.Function:
    z, length = ca.SX.sym("z", topics), ca.SX.sym("length")
    return ca.Function("voice", [z, length], [scaled_voice(kernel, z, length)])


def scaled_voice(kernel: Kernel, z: ca.SX, length: ca.SX) -> ca.SX:
    """An edge's pull in `Game.length`s, and its strength."""
    value = voice(kernel, length * z)
    return ca.vertcat(value[:-1] / length, value[-1])


@lru_cache(maxsize=256)
def instant(shape: Shape) -> ca.Function:
    """Maps (x, ω, mean variables, context and clock, constants) to (x', running costs, means)."""
    model = symbolic(shape)
    outputs = [model.velocity, model.with_true_voices(model.costs), model.true_means]
    return ca.Function("instant", model.inputs, list(map(ca.densify, outputs)), {"cse": True})


@lru_cache(maxsize=256)
def terminal_costs(shape: Shape) -> ca.Function:
    """Maps (x(T), `Player.terminal_context`, constants) to the movers' costs, as `instant` does."""
    return _at_the_end(shape, "terminal", 2)


@lru_cache(maxsize=256)
def terminal_sides(shape: Shape) -> ca.Function:
    """Likewise, to the left sides of the movers' inequalities at T."""
    return _at_the_end(shape, "final", 1)


def _at_the_end(shape: Shape, term: str, power: int) -> ca.Function:
    x, context = ca.SX.sym("x", shape.topics, shape.tracked), ca.SX.sym("c", 1 + shape.topics)
    constants = _Constants(shape)
    xbar = constants.share * (ca.sum2(x) + context[1:])
    each = (constants.term(term, i, context[0], x=x[:, i], xbar=xbar) for i in range(shape.movers))
    values = ca.vertcat(*each) / constants.length**power
    return ca.Function(term, [ca.vec(x), context, constants.all], [values], {"cse": True})


class _Constants:
    """`Player.constants` as symbols."""

    def __init__(self, shape: Shape) -> None:
        self._ends = np.cumsum([0, *[size for _, size in shape.data]]).tolist()
        sizes = [1, 1, shape.topics, self._ends[-1] * len(shape.terms), len(shape.edges)]
        self._shape, self.all = shape, ca.SX.sym("constants", sum(sizes))
        parts = ca.vertsplit(self.all, np.cumsum([0, *sizes]).tolist())
        self.length, self.share, self._xbar0, data, self.weights = parts
        self._data = ca.reshape(data, self._ends[-1], -1)

    def term(self, name: str, agent: int, t: ca.SX, **scaled: ca.SX) -> ca.SX:
        """A tracked agent's term. It takes the game's own units, and the NLP has scaled ones."""
        shape, d = self._shape, self._shape.topics
        # The last entry of the voices is a strength, which has no unit.
        values = {
            k: ca.vertcat(self.length * v[:d], *ca.vertsplit(v)[d:]) for k, v in scaled.items()
        }
        if not shape.uses_xbar:  # a constant in its place keeps the Hessian sparse
            values["xbar"] = self._xbar0
        own = zip(shape.data, ca.vertsplit(self._data[:, agent], self._ends), strict=True)
        values |= {column: value for (column, _), value in own}
        return getattr(shape.terms[agent], name).substituted(t=t, xbar0=self._xbar0, **values)


class Rollout:
    """The player's states and costs for any control on `mesh`, the others playing `omega`.

    It gives IPOPT a feasible start, and a truer cost of a trial control than the NLP's own.
    """

    def __init__(self, player: Player, mesh: Mesh, omega: Piecewise, x: Piecewise | None) -> None:
        self._player, self._mesh = player, mesh
        # The number of steps is a multiple of `nodes`, so that they hit the states' points.
        time_constants = mesh.widths * player.game.network.rate
        accurate = np.clip(time_constants, 3, _Tuning.accurate_steps)
        needed = np.maximum(accurate, time_constants / _Tuning.stable_step)
        stride = np.ceil(needed / mesh.nodes).astype(int)
        self._breaks = subdivide(mesh.breaks, stride * mesh.nodes)
        starts = np.cumsum(stride * mesh.nodes) - stride * mesh.nodes
        self._points = starts[:, None] + stride[:, None] * np.arange(mesh.nodes + 1)
        where = self._breaks, _RK_STAGES
        context = np.dstack([player.context(omega, x, *where), player.clock(*where)])
        self._final_context = player.terminal_context(x)
        self._given = np.c_[np.diff(self._breaks), context.reshape(len(context), -1)]

    def __call__(self, control: Array) -> tuple[Piecewise, Array]:
        """The tracked states, and the movers' costs (less `Game.cost_shifts`)."""
        player, mesh = self._player, self._mesh
        length, steps = player.game.length, len(self._breaks) - 1
        omega = Piecewise(mesh.breaks, control / length).sample(self._breaks, _RK_STAGES)
        x0 = player.game.x0[player.tracked] / length
        constants = np.tile(player.constants, steps)
        x, costs = evaluate(_steps(player.shape, steps), x0, omega, self._given, constants)
        path = length * np.concatenate([x0[None], x.reshape(steps, *x0.shape)])
        states = Piecewise.fit(mesh.breaks, np.linspace(0, 1, mesh.nodes + 1), path[self._points])
        costs = costs.reshape(steps, -1).sum(axis=0)
        if player.shape.has_terminal_cost:
            terminal, last = terminal_costs(player.shape), x[-x0.size :]
            costs += evaluate(terminal, last, self._final_context, player.constants)[0]
        return states, length**2 * costs


@lru_cache(maxsize=256)
def _steps(shape: Shape, count: int) -> ca.Function:
    return _step(shape).mapaccum(count)


@lru_cache(maxsize=256)
def _step(shape: Shape) -> ca.Function:
    model = instant(shape)
    x, omega, means, context, constants = model.sx_in()
    means = model(x, omega, means, context, constants)[2]
    rates = ca.Function(
        "rates", [x, omega, context, constants], model(x, omega, means, context, constants)[:2]
    )
    h = ca.SX.sym("h")
    omegas, given = ca.SX.sym("omegas", omega.numel(), 3), ca.SX.sym("given", context.numel(), 3)
    k1, c1 = rates(x, omegas[:, 0], given[:, 0], constants)
    k2, c2 = rates(x + h / 2 * k1, omegas[:, 1], given[:, 1], constants)
    k3, c3 = rates(x + h / 2 * k2, omegas[:, 1], given[:, 1], constants)
    k4, c4 = rates(x + h * k3, omegas[:, 2], given[:, 2], constants)
    return ca.Function(
        "step",
        [x, ca.vec(omegas), ca.vertcat(h, ca.vec(given)), constants],
        [x + h / 6 * (k1 + 2 * (k2 + k3) + k4), ca.densify(h / 6 * (c1 + 2 * (c2 + c3) + c4))],
    )
