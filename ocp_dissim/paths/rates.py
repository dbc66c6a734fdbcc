"""The model as the re-simulation evaluates it, apart from the terms that the solvers use.

An integrator asks for one instant at a time, thousands of times. NumPy serves a large game. A small
one is several times as quick as a single CasADi function, so the running cost stands here twice.
"""

from collections.abc import Callable
from functools import lru_cache

import casadi as ca
import numpy as np

from ..base.arrays import Array
from ..base.buffers import Call
from ..model import Game, Kernel, evidence
from ..model.formula import Formula
from ..model.network import Network

_FEW_EDGES = 250  # with more, NumPy's overhead no longer counts, and it is the quicker


def terminal_costs(game: Game, x: Array) -> Array:
    """Each agent's, from x(T). Like the running costs below, they lack `Game.cost_shifts`."""
    if not game.has_terminal_cost:
        return np.zeros(game.n_agents)
    return game.zeta * (game.terminal_at(x.mean(axis=0)) - game.terminal0)


def rounding_of_costs(game: Game) -> Array:
    """The error that the rounding of λ leaves in each cost. No integrator can do better."""
    largest = np.abs(game.lambda0(np.linspace(0, game.horizon, 9))).max()
    return 1e-15 * np.abs(game.zeta * largest) * game.horizon


def rates_of(game: Game) -> Callable[[float, Array, Array], Array]:
    """The function y' = f(t, y, ω) of flat arrays, where y holds the judgments and the costs."""
    shape, size = game.x0.shape, game.x0.size

    def by_numpy(t: float, y: Array, omega: Array) -> Array:
        x, omega = y[:size].reshape(shape), omega.reshape(shape)
        own, group = (((each - x) ** 2).sum(axis=1) for each in (omega, omega.mean(axis=0)))
        costs = 0.5 * (own + game.delta * (group - own))
        if game.has_information_cost:
            costs += game.zeta * (game.lambda_at(x.mean(axis=0), t) - game.lambda0(t))
        return np.append(game.network.velocity(x, omega), costs)

    if len(game.network.weight) > _FEW_EDGES:
        return by_numpy
    function = _function(
        game.network, game.information if game.has_information_cost else None, *shape
    )
    call = Call(function, None, None, None, game.delta, game.zeta, game.x0.mean(axis=0))

    def by_casadi(t: float, y: Array, omega: Array) -> Array:
        call.inputs[0][0], call.inputs[1][:], call.inputs[2][:] = game.start + t, y, omega
        call.run()
        return call.outputs[0].copy()

    return by_casadi


@lru_cache(maxsize=4)
def _function(network: Network, information: Formula | None, n: int, d: int) -> ca.Function:
    t, y, omega = ca.MX.sym("t"), ca.MX.sym("y", n * d + n), ca.MX.sym("omega", d, n)
    delta, zeta, xbar0 = ca.MX.sym("delta", 1, n), ca.MX.sym("zeta", 1, n), ca.MX.sym("xbar0", d)
    x, velocity = ca.reshape(y[: n * d], d, n), ca.MX.zeros(d, n)
    for kind, kernel in enumerate(network.kernels):
        edges = np.flatnonzero((network.kind == kind) & (network.weight > 0))
        if len(edges):
            listeners = network.listener[edges].tolist()
            z = omega[:, network.speaker[edges].tolist()] - x[:, listeners]
            pattern = ca.Sparsity.triplet(len(edges), n, list(range(len(edges))), listeners)
            weights = ca.DM(pattern, network.weight[edges].tolist())
            velocity += _pull(kernel, d).map(len(edges))(z) @ weights
    own, group = ca.sum1((omega - x) ** 2), ca.sum1((ca.repmat(ca.sum2(omega) / n, 1, n) - x) ** 2)
    costs = 0.5 * (own + delta * (group - own))
    if information is not None:
        xbar, time = ca.SX.sym("xbar", d), ca.SX.sym("t")
        value = evidence.expression(information, xbar, time)
        lambda_at = ca.Function("information", [xbar, time], [value])
        costs += zeta * (lambda_at(ca.sum2(x) / n, t) - lambda_at(xbar0, t))
    rates = ca.densify(ca.vertcat(ca.vec(velocity), costs.T))
    return ca.Function("rates", [t, y, omega, delta, zeta, xbar0], [rates])


def _pull(kernel: Kernel, topics: int) -> ca.Function:
    z = ca.SX.sym("z", topics)
    return ca.Function("pull", [z], [kernel.strength_of(z) * z])
