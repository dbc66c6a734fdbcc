"""A quick Runge–Kutta pass over a player's problem.

It gives IPOPT a feasible start, and a truer cost of a trial control than the NLP's own.
"""

from functools import lru_cache

import casadi as ca
import numpy as np

from ...base.arrays import Array
from ...base.buffers import evaluate
from ...paths.piecewise import Piecewise, subdivide
from .mesh import Mesh
from .player import Player, Shape, ending, instant

_STAGES = np.array([0, 0.5, 1])
# Over more than so many relaxation times, steps need only be stable: RK4 is up to 2.78 of them.
_SETTLED, _STABLE = 50, 2.5


class Rollout:
    """The player's states and costs for any control on `mesh`, the others playing `omega`."""

    def __init__(self, player: Player, mesh: Mesh, omega: Piecewise, x: Piecewise | None) -> None:
        self._player, self._mesh = player, mesh
        # Enough steps to be stable, in a multiple of `nodes` so that they hit the states' points.
        relaxations = mesh.widths * player.game.network.rate
        needed = np.maximum(np.clip(relaxations, 3, _SETTLED), relaxations / _STABLE)
        stride = np.ceil(needed / mesh.nodes).astype(int)
        self._breaks = subdivide(mesh.breaks, stride * mesh.nodes)
        starts = np.cumsum(stride * mesh.nodes) - stride * mesh.nodes
        self._points = starts[:, None] + stride[:, None] * np.arange(mesh.nodes + 1)
        where = self._breaks, _STAGES
        context = np.dstack([player.context(omega, x, *where), player.clock(*where)])
        self._closing = player.closing(x)
        self._given = np.c_[np.diff(self._breaks), context.reshape(len(context), -1)]

    def __call__(self, control: Array) -> tuple[Piecewise, Array]:
        """The tracked states, and the movers' costs (less `Game.cost_shifts`)."""
        player, mesh = self._player, self._mesh
        length, steps = player.game.length, len(self._breaks) - 1
        said = Piecewise(mesh.breaks, control / length).sample(self._breaks, _STAGES)
        x0 = player.game.x0[player.tracked] / length
        constants = np.tile(player.constants, steps)
        x, costs = evaluate(_steps(player.shape, steps), x0, said, self._given, constants)
        path = length * np.concatenate([x0[None], x.reshape(steps, *x0.shape)])
        states = Piecewise.fit(mesh.breaks, np.linspace(0, 1, mesh.nodes + 1), path[self._points])
        costs = costs.reshape(steps, -1).sum(axis=0)
        if player.shape.terms.has_terminal_cost:
            last = x[-x0.size :]
            costs += evaluate(ending(player.shape), last, self._closing, player.constants)[0]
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
    said, given = ca.SX.sym("said", omega.numel(), 3), ca.SX.sym("given", context.numel(), 3)
    k1, c1 = rates(x, said[:, 0], given[:, 0], constants)
    k2, c2 = rates(x + h / 2 * k1, said[:, 1], given[:, 1], constants)
    k3, c3 = rates(x + h / 2 * k2, said[:, 1], given[:, 1], constants)
    k4, c4 = rates(x + h * k3, said[:, 2], given[:, 2], constants)
    return ca.Function(
        "step",
        [x, ca.vec(said), ca.vertcat(h, ca.vec(given)), constants],
        [x + h / 6 * (k1 + 2 * (k2 + k3) + k4), ca.densify(h / 6 * (c1 + 2 * (c2 + c3) + c4))],
    )
