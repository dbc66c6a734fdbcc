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
from ...model import Ball, Game, Kernel, Objective, evidence
from ...model.formula import Formula
from ...model.stage_game import StageGame
from ...paths.piecewise import Piecewise, times_inside
from ...paths.scope import Scope

# From this many agents on, ω̄ and x̄ are variables of their own, which keeps the Hessian sparse.
_LIFT_FROM = 12
CLOCK = 2  # numbers in `Player.clock`
_PENALTY = 100  # above any multiplier of a cap, as weights sum to 1


@dataclass(frozen=True)
class Shape:
    """The structure of a player's problem. Movers come first among tracked and speakers."""

    topics: int
    movers: int
    tracked: int
    heard: int
    edges: tuple[tuple[int, int, Kernel], ...]  # (tracked listener, speaker, kernel)
    information: Formula | None
    terminal: Formula | None
    rows: tuple[tuple[tuple[float, ...], ...], ...]  # each mover's linear constraints
    balls: tuple[int, ...]

    def __hash__(self) -> int:
        """Quicker than one of every edge."""
        return hash((self.topics, self.movers, self.tracked, self.heard, len(self.edges)))

    @property
    def means(self) -> int:
        """How many of ω̄ and x̄ are lifted into variables."""
        return 0 if self.tracked < _LIFT_FROM else 1 + (self.information is not None)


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
            game.information if self.informed else None,
            game.terminal if self.informed and game.has_terminal_cost else None,
            tuple(tuple(map(tuple, s.rows(game.n_topics)[0])) for s in sets),
            tuple(k for k, s in enumerate(sets) if isinstance(s, Ball) and s.radius > 0),
        )
        self.constants = np.concatenate(
            [
                [game.length, 1 / game.n_agents],
                game.delta[movers],
                game.zeta[movers],
                network.weight[edges],
            ]
        )

    def clock(self, breaks: Array, fractions: Array) -> Array:
        """What follows the context at each instant: λ's own t, and `Game.lambda0`."""
        t = times_inside(breaks, fractions)
        return np.dstack([self.game.start + t, self.game.lambda0(t) + 0 * t])

    def closing(self, x: Piecewise | None) -> Array:
        """The same at T for the terminal cost, and the sum of the untracked x."""
        game, rest = self.game, np.zeros(self.game.n_topics)
        if x is not None:
            rest = (x.last.sum(axis=0) - x.last[self.tracked].sum(axis=0)) / game.length
        return np.append([game.start + game.horizon, game.terminal0], rest)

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
    def nonconvex_stage_game(self) -> StageGame | None:
        """The stage game, if she is a team whose running cost is not convex."""
        if len(self.movers) == 1:
            return None
        stage_game = StageGame(self.game.as_pareto(self.lagrangian().weights))
        return None if stage_game.convex else stage_game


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
    t, lambda0 = ca.SX.sym("t"), ca.SX.sym("lambda0")
    constants, (length, share, delta, zeta, weight) = _constants(shape)
    voices, judgments = ca.horzsplit(ca.horzcat(omega, context)), ca.horzsplit(x)
    z = ca.SX.sym("z", d)
    pulls = {
        kernel: ca.Function("pull", [z, length], [kernel.strength_of(length * z) * z])
        for kernel in {edge[2] for edge in shape.edges}
    }
    velocity = [ca.SX.zeros(d)] * shape.tracked
    for (i, j, kernel), w in zip(shape.edges, ca.vertsplit(weight), strict=True):
        velocity[i] = velocity[i] + w * pulls[kernel](voices[j] - judgments[i], length)

    true_means = share * ca.horzcat(ca.sum2(omega) + voices[-2], ca.sum2(x) + voices[-1])
    used = ca.horzcat(means, true_means[:, shape.means :])
    own = x[:, :movers]
    costs = (1 - delta) / 2 * ca.sum1((omega - own) ** 2).T
    costs += delta / 2 * ca.sum1((ca.repmat(used[:, 0], 1, movers) - own) ** 2).T
    if shape.information is not None:
        information = evidence.expression(shape.information, length * used[:, 1], t)
        costs += zeta * (information - lambda0) / length**2
    return ca.Function(
        "instant",
        [
            ca.vec(x),
            ca.vec(omega),
            ca.vec(means),
            ca.vertcat(ca.vec(context), t, lambda0),
            constants,
        ],
        [ca.vertcat(*velocity), costs, ca.vec(true_means[:, : shape.means])],
        {"cse": True},
    )


@lru_cache(maxsize=256)
def ending(shape: Shape) -> ca.Function:
    """(x(T), `Player.closing`, constants) to the movers' terminal costs, in the same units."""
    x, closing = ca.SX.sym("x", shape.topics, shape.tracked), ca.SX.sym("c", CLOCK + shape.topics)
    constants, (length, share, _, zeta, _) = _constants(shape)
    costs = ca.SX.zeros(shape.movers)
    if shape.terminal is not None:
        xbar = length * share * (ca.sum2(x) + closing[CLOCK:])
        costs += zeta * (evidence.expression(shape.terminal, xbar, closing[0]) - closing[1])
    return ca.Function("ending", [ca.vec(x), closing, constants], [costs / length**2])


def _constants(shape: Shape) -> tuple[ca.SX, list[ca.SX]]:
    """`Player.constants`, whole and in parts."""
    ends = np.cumsum([0, 1, 1, shape.movers, shape.movers, len(shape.edges)]).tolist()
    constants = ca.SX.sym("constants", ends[-1])
    return constants, ca.vertsplit(constants, ends)
