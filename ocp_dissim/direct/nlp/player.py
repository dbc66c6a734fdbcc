"""A player, and her dynamics and costs at one instant as CasADi functions.

A player is one agent (a best response) or all of them (Pareto). Everything numeric about her is
a parameter, so players with the same `Shape` share their functions and their NLP.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...base.arrays import Array
from ...model import Ball, Game, Kernel, Objective
from ...model.expression import Expression
from ...model.stage_game import is_convex
from ...model.terms import PARAMETERS, Terms, pull
from ...paths.piecewise import Piecewise, times_inside
from ...paths.scope import Scope

# From this many agents on, ω̄ and x̄ are variables of their own, which keeps the Hessian sparse.
_LIFT_FROM = 12
_PENALTY = 100  # above any multiplier of a cap, as weights sum to 1


@dataclass(frozen=True)
class Shape:
    """The structure of a player's problem. Movers come first among tracked and speakers."""

    topics: int
    movers: int
    tracked: int
    heard: int
    edges: tuple[tuple[int, int, Kernel], ...]  # (tracked listener, speaker, kernel)
    terms: Terms
    informed: bool  # whether the movers' costs depend on x̄
    rows: tuple[tuple[tuple[float, ...], ...], ...]  # each mover's linear constraints
    balls: tuple[int, ...]

    def __hash__(self) -> int:
        """Quicker than one of every edge."""
        return hash((self.topics, self.movers, self.tracked, self.heard, len(self.edges)))

    @property
    def means(self) -> int:
        """How many of ω̄ and x̄ are lifted into variables."""
        return 0 if self.tracked < _LIFT_FROM else 1 + self.informed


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
        self.shape = Shape(
            game.n_topics,
            len(movers),
            len(self.tracked),
            len(self.heard),
            tuple(
                zip(
                    self.listener.tolist(),
                    self.speaker.tolist(),
                    [network.kernels[k] for k in network.kind[edges]],
                    strict=True,
                )
            ),
            game.terms,
            self.informed,
            tuple(tuple(map(tuple, s.rows(game.n_topics)[0])) for s in sets),
            tuple(k for k, s in enumerate(sets) if isinstance(s, Ball) and s.radius > 0),
        )
        self.constants = np.concatenate(
            [
                [game.length, 1 / game.n_agents],
                game.x0.mean(axis=0),
                *[getattr(game, name)[movers] for name in PARAMETERS],
                network.weight[edges],
            ]
        )

    def clock(self, breaks: Array, fractions: Array) -> Array:
        """The terms' t at fractions of each interval. It follows the context in the parameters."""
        return self.game.start + times_inside(breaks, fractions)

    def closing(self, x: Piecewise | None) -> Array:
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
            total += _PENALTY * max((costs - self.cap.bounds).max() - self.cap.slack, 0)
        return float(total)

    @cached_property
    def nonconvex_game(self) -> Game | None:
        """The game under her weights, if she is a team whose running cost is not convex in ω."""
        if len(self.movers) == 1:
            return None
        game = self.game.as_pareto(self.lagrangian().weights)
        return None if is_convex(game) else game


def players(game: Game) -> list[Player]:
    """One per objective: each agent for Nash, and everyone together for Pareto."""
    return [Player(game, objective) for objective in game.concept.objectives]


@lru_cache(maxsize=256)
def instant(shape: Shape) -> ca.Function:
    """(x, ω, lifted means, context and clock, constants) to (x', running costs, the true means).

    Judgments are in units of `Game.length`, and costs in units of its square.
    """
    d, movers = shape.topics, shape.movers
    x, omega = ca.SX.sym("x", d, shape.tracked), ca.SX.sym("omega", d, movers)
    means, context = ca.SX.sym("means", d, shape.means), ca.SX.sym("context", d, shape.heard + 2)
    t, z, constants = ca.SX.sym("t"), ca.SX.sym("z", d), _Constants(shape)
    expressed, judgments = ca.horzsplit(ca.horzcat(omega, context)), ca.horzsplit(x)
    length = constants.length
    pulls = {
        kernel: ca.Function("pull", [z, length], [pull(kernel, length * z) / length])
        for kernel in {edge[2] for edge in shape.edges}
    }
    velocity = [ca.SX.zeros(d)] * shape.tracked
    for (i, j, kernel), w in zip(shape.edges, ca.vertsplit(constants.weights), strict=True):
        velocity[i] = velocity[i] + w * pulls[kernel](expressed[j] - judgments[i], length)

    sums = ca.horzcat(ca.sum2(omega) + expressed[-2], ca.sum2(x) + expressed[-1])
    true_means = constants.share * sums
    used = ca.horzcat(means, true_means[:, shape.means :])
    costs = constants.costs(shape.terms.running, t, x, omega, used[:, 1], used[:, 0])
    return ca.Function(
        "instant",
        [ca.vec(x), ca.vec(omega), ca.vec(means), ca.vertcat(ca.vec(context), t), constants.all],
        [ca.vertcat(*velocity), costs, ca.vec(true_means[:, : shape.means])],
        {"cse": True},
    )


@lru_cache(maxsize=256)
def ending(shape: Shape) -> ca.Function:
    """(x(T), `Player.closing`, constants) to the movers' terminal costs, in the same units."""
    x, closing = ca.SX.sym("x", shape.topics, shape.tracked), ca.SX.sym("c", 1 + shape.topics)
    constants = _Constants(shape)
    xbar = constants.share * (ca.sum2(x) + closing[1:])
    costs = constants.costs(shape.terms.terminal, closing[0], x, x, xbar, xbar)
    return ca.Function("ending", [ca.vec(x), closing, constants.all], [costs], {"cse": True})


class _Constants:
    """`Player.constants` as symbols."""

    def __init__(self, shape: Shape) -> None:
        sizes = [1, 1, shape.topics, len(PARAMETERS) * shape.movers, len(shape.edges)]
        self._shape, self.all = shape, ca.SX.sym("constants", sum(sizes))
        parts = ca.vertsplit(self.all, np.cumsum([0, *sizes]).tolist())
        self.length, self.share, self._xbar0, parameters, self.weights = parts
        self._parameters = ca.reshape(parameters, shape.movers, -1)

    def costs(
        self, term: Expression, t: ca.SX, x: ca.SX, omega: ca.SX, xbar: ca.SX, omegabar: ca.SX
    ) -> ca.SX:
        """The term of each mover. It takes the game's own units, and the NLP has scaled ones."""
        length, costs = self.length, []
        # Where x̄ has no effect, a constant in its place keeps the Hessian sparse.
        xbar = length * xbar if self._shape.informed else self._xbar0
        shared = {"t": t, "xbar": xbar, "omegabar": length * omegabar, "xbar0": self._xbar0}
        for i in range(self._shape.movers):
            own = {name: self._parameters[i, k] for k, name in enumerate(PARAMETERS)}
            own |= {"x": length * x[:, i], "omega": length * omega[:, i]}
            costs.append(term.substituted(**shared, **own))
        return ca.vertcat(*costs) / length**2
