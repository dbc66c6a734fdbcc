"""The model as the re-simulation evaluates it, apart from the terms that the solvers use.

An integrator asks for one instant at a time, thousands of times. NumPy serves a large game. A small
one is several times as quick as a single CasADi function, so the model stands here twice.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ..base.arrays import Array
from ..base.buffers import Call
from ..model import Game, Kernel, evidence, own_terms
from ..model.formula import SYMBOLIC, Formula
from ..model.network import Network
from ..model.own_terms import PerAgent
from ..model.terms import GLOBAL, KERNEL, LOCAL

_FEW_EDGES = 250  # with more, NumPy's overhead no longer counts, and it is the quicker


def terminal_costs(game: Game, x: Array) -> Array:
    """Each agent's, from x(T). Like the running costs below, they lack `Game.cost_shifts`."""
    if not game.has_terminal_cost:
        return np.zeros(game.n_agents)
    own = game.own_values("terminal_cost", game.horizon, x, x, x)[:, 0]
    return game.zeta * (game.terminal_at(x.mean(axis=0)) - game.terminal0) + own


def rounding_of_costs(game: Game) -> Array:
    """The error that the rounding of λ leaves in each cost. No integrator can do better."""
    largest = np.abs(game.lambda0(np.linspace(0, game.horizon, 9))).max()
    return 1e-15 * np.abs(game.zeta * largest) * game.horizon


def rates_of(game: Game) -> Callable[[float, Array, Array], Array]:
    """The function y' = f(t, y, ω) of flat arrays, where y holds the judgments and the costs."""
    network, shape, size = game.network, game.x0.shape, game.x0.size
    has_own_cost = own_terms.is_given(game.running_cost)

    def by_numpy(t: float, y: Array, omega: Array) -> Array:
        x, omega = y[:size].reshape(shape), omega.reshape(shape)
        z = network.offsets(x, omega)
        strengths = network.strengths(z)[:, None]
        velocity, mean = network.sum_by_listener(strengths * z, axis=0), omega.mean(axis=0)
        if game.average != GLOBAL:
            shares = strengths if game.average in (LOCAL, KERNEL) else network.weight[:, None]
            sums = (
                network.sum_by_listener(each, axis=0)
                for each in (shares * omega[network.speaker], shares)
            )
            mean = _average(game.average, x, *sums)
        own, group = (((each - x) ** 2).sum(axis=1) for each in (omega, mean))
        costs = 0.5 * (own + game.delta * (group - own))
        if game.has_information_cost:
            costs += game.zeta * (game.lambda_at(x.mean(axis=0), t) - game.lambda0(t))
        if has_own_cost:
            costs += game.own_values("running_cost", t, x, omega, mean)[:, 0]
        if game.has_drift:
            velocity += game.own_values("drift", t, x, omega, omega)
        return np.append(velocity, costs)

    if len(network.weight) > _FEW_EDGES:
        return by_numpy
    information = game.information if game.has_information_cost else None
    form = game.average, game.drift, game.running_cost, tuple(game.parameters)
    function = _function(network, information, *form, *shape)
    parameters = [np.broadcast_to(each, game.n_agents) for each in game.parameters.values()]
    data = np.column_stack([game.delta, game.zeta, *parameters, game.own_x0])
    call = Call(function, None, None, None, data, game.x0.mean(axis=0))

    def by_casadi(t: float, y: Array, omega: Array) -> Array:
        call.inputs[0][0], call.inputs[1][:], call.inputs[2][:] = game.start + t, y, omega
        call.run()
        return call.outputs[0].copy()

    return by_casadi


def _average(kind: str, x: Any, said: Any, total: Any) -> Any:
    """Each agent's own ω̄, from the weighted sum of what she hears and the sum of those weights."""
    if kind == KERNEL:
        return said
    if kind == LOCAL:
        return (x + said) / (1 + total)
    alone = total <= 0
    return (alone * x + said) / (alone + total)


@lru_cache(maxsize=4)
def _function(
    network: Network,
    information: Formula | None,
    average: str,
    drift: PerAgent,
    running_cost: PerAgent,
    parameters: tuple[str, ...],
    n: int,
    d: int,
) -> ca.Function:
    """Its matrices are (topic, agent). `data` has the rows δ, ζ, the parameters and x0."""
    t, y, omega = ca.MX.sym("t"), ca.MX.sym("y", n * d + n), ca.MX.sym("omega", d, n)
    data, xbar0 = ca.MX.sym("data", 2 + len(parameters) + d, n), ca.MX.sym("xbar0", d)
    delta, zeta, *rows = ca.vertsplit(data)
    x, (velocity, said, total) = ca.reshape(y[: n * d], d, n), [ca.MX.zeros(d, n)] * 3
    for kind, kernel in enumerate(network.kernels):
        edges = np.flatnonzero((network.kind == kind) & (network.weight > 0))
        if len(edges):
            listeners, heard = (
                network.listener[edges].tolist(),
                omega[:, network.speaker[edges].tolist()],
            )
            z = heard - x[:, listeners]
            pattern = ca.Sparsity.triplet(len(edges), n, list(range(len(edges))), listeners)
            weights = ca.DM(pattern, network.weight[edges].tolist())
            strengths = _strength(kernel, d).map(len(edges))(z)
            shares = strengths if average in (LOCAL, KERNEL) else ca.DM.ones(z.shape)
            velocity += (strengths * z) @ weights
            said, total = said + (shares * heard) @ weights, total + shares @ weights
    xbar, mean = ca.sum2(x) / n, ca.repmat(ca.sum2(omega) / n, 1, n)
    if average != GLOBAL:
        mean = _average(average, x, said, total)
    own, group = ca.sum1((omega - x) ** 2), ca.sum1((mean - x) ** 2)
    costs = 0.5 * (own + delta * (group - own))
    if information is not None:
        point, time = ca.SX.sym("xbar", d), ca.SX.sym("t")
        value = evidence.expression(information, point, time)
        lambda_at = ca.Function("information", [point, time], [value])
        costs += zeta * (lambda_at(xbar, t) - lambda_at(xbar0, t))
    vectors = {"x": x, "omega": omega, "xbar": xbar, "omegabar": mean, "x0": data[-d:, :]}
    variables = (
        dict(zip(parameters, rows, strict=False), t=t),
        {k: ca.vertsplit(v) for k, v in vectors.items()},
    )
    operations = {**SYMBOLIC, "constant": ca.MX, "where": _where}
    (own_cost,) = own_terms.evaluated(running_cost, *variables, operations, summed=True)
    drifts = own_terms.evaluated(drift, *variables, operations, summed=False)
    velocity += ca.vertcat(*[each + ca.MX.zeros(1, n) for each in drifts])
    rates = ca.densify(ca.vertcat(ca.vec(velocity), (costs + own_cost).T))
    return ca.Function("rates", [t, y, omega, data, xbar0], [rates])


def _where(condition: Any, one: Any, other: Any) -> ca.MX:
    return ca.if_else(*map(ca.MX, (condition, one, other)))


def _strength(kernel: Kernel, topics: int) -> ca.Function:
    """a(z), once for each topic."""
    z = ca.SX.sym("z", topics)
    return ca.Function("strength", [z], [ca.repmat(kernel.strength_of(z), topics)])
