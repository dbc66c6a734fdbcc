"""The velocities and the running costs at one instant, for an integrator's many calls.

They are `Network.velocity` and `Game.running_costs`; for a small game as one CasADi function, which
is several times as quick.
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


def rates_of(game: Game) -> Callable[[float, Array, Array], Array]:
    """Of t, and flat y and ω. y holds the judgments and then the costs, and so does the result."""
    shape, size = game.x0.shape, game.x0.size

    def by_numpy(t: float, y: Array, omega: Array) -> Array:
        x, said = y[:size].reshape(shape), omega.reshape(shape)
        return np.append(game.network.velocity(x, said), game.running_costs(x, said, t))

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
        lambda_at = evidence.function(information, d)
        costs += zeta * (lambda_at(ca.sum2(x) / n, t) - lambda_at(xbar0, t))
    rates = ca.densify(ca.vertcat(ca.vec(velocity), costs.T))
    return ca.Function("rates", [t, y, omega, delta, zeta, xbar0], [rates])


def _pull(kernel: Kernel, topics: int) -> ca.Function:
    z = ca.SX.sym("z", topics)
    return ca.Function("pull", [z], [kernel.strength_of(z) * z])
