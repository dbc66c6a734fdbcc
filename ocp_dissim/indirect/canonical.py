"""The canonical system y' = F(y) in y = (x, φ), with ω eliminated, and its Jacobian.

F is (x', φ'). At each instant ω solves g = 0, where g_l = ∂H/∂ω_l in agent l's own objective.
`equations.py` states the whole system.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..model.derivatives import Instants
from ..model.minimiser import ControlStep, max_omega_step, minimised
from .equations import Path
from .lobatto import Grid


class Linearisation(NamedTuple):
    """To first order in a change of y, F changes by `jacobian` and ω by `gains` times it.

    Where ω is not yet a minimiser, it also changes by `step`. `slopes` is F after that change.
    """

    slopes: Array
    jacobian: Array
    step: Array
    gains: Array  # (…, agent, topic, y)
    g_by_y: Array  # ∂g/∂y, on the same axes


class Canonical:
    """Packs (x, φ) into y, and leaves out the costates that are always 0 unless `everyone` is set.

    An objective that does not depend on x̄ has costates only for its movers.
    """

    def __init__(self, game: Game, *, everyone: bool = False) -> None:
        self.game, weights = game, game.concept.weights
        caring = (weights != 0) @ game.cares_about_xbar
        self._objective, self._agent = np.nonzero((weights != 0) | caring[:, None] | everyone)
        self.states = self.game.x0.size
        self.size = self.states + len(self._agent) * self.game.n_topics

    def pack(self, x: Array, costates: Array) -> Array:
        both = np.concatenate([x, costates[..., self._objective, self._agent, :]], axis=-2)
        return both.reshape(*x.shape[:-2], self.size)

    def unpack(self, y: Array) -> tuple[Array, Array]:
        n, d = self.game.x0.shape
        rows = y.reshape(*y.shape[:-1], self.size // d, d)
        costates = np.zeros((*y.shape[:-1], len(self.game.concept.weights), n, d))
        costates[..., self._objective, self._agent, :] = rows[..., n:, :]
        return rows[..., :n, :], costates

    def values(self, at: Instants) -> Array:
        return self.pack(at.x, at.costates)

    def slopes(self, at: Instants) -> Array:
        return self.pack(at.velocity, -at.state_gradient)

    def terminal_condition(self, path: Path) -> Array:
        """Return P with φ(T) = P (x(T), 1), to first order about the path."""
        x, weights = path.x[-1, -1], self.game.concept.weights[self._objective]
        by_x = path.terminal_cost.hessian("x", self._agent, "x", np.arange(len(x)), weights)
        slopes = path.terminal_costates[self._objective, self._agent]
        return np.c_[by_x, slopes.ravel() - by_x @ x.ravel()]

    def path(self, grid: Grid, y: Array, near: Array, damping: float = 0.0) -> Path:
        """Complete y with the ω that minimises H in the basins of `near`.

        H gets the proximal term `damping` · `Game.curvature`/2 · |ω − near|².
        """
        x, costates = self.unpack(y)
        t, longest = grid.times_inside, max_omega_step(self.game)
        omega = minimised(self.game, t, x, near, costates, damping, longest)
        return Path(self.game, grid, x, omega, costates)

    def regridded(self, path: Path, breaks: Array) -> Path:
        grid = Grid(breaks)
        y, near = (grid.sample(path.grid.fit(each)) for each in (self.values(path), path.omega))
        return self.path(grid, y, near)

    def linearised(
        self, at: Instants, damping: float = 0.0, more: tuple[Array, Array] | None = None
    ) -> Linearisation:
        """Eliminate ω by the implicit function theorem. A proximal term is centred on this ω.

        `more` are the derivatives of F and g by parameters, whose columns then follow y's.
        """
        by_y, by_omega, g_by_y = self._partials(at)
        if more is not None:
            by_y, g_by_y = np.append(by_y, more[0], axis=-1), np.append(g_by_y, more[1], axis=-1)
        control = ControlStep(at, damping)
        gains = control.response(g_by_y)
        flat = gains.reshape(*gains.shape[:-3], self.states, -1)
        slopes = self.slopes(at) + (by_omega @ control.step.reshape(*flat.shape[:-1], 1))[..., 0]
        return Linearisation(slopes, by_y + by_omega @ flat, control.step, gains, g_by_y)

    def _partials(self, at: Instants) -> tuple[Array, Array, Array]:
        """Return ∂F/∂y, ∂F/∂ω and ∂g/∂y."""
        n, agents, objective_of = self.states, self._agent, self.game.concept.objective_of
        everyone, d = np.arange(self.game.n_agents), self.game.n_topics
        # These name the rows' variable and agents, then the columns', then the rows' objectives.
        a, b = (at.jacobian(everyone, name, everyone) for name in ("x", "omega"))
        h_xx, h_xw = (
            at.hessian("x", agents, name, everyone, self._objective, at.costates)
            for name in ("x", "omega")
        )
        h_wx = at.hessian("omega", everyone, "x", everyone, objective_of, at.costates)
        by_y = np.zeros((*a.shape[:-2], self.size, self.size))
        by_y[..., :n, :n], by_y[..., n:, :n] = a, -h_xx
        # The costate of x_j has the block −(∂x_j'/∂x_j)ᵀ, and enters the g of its own objective.
        rows = np.arange(n, self.size).reshape(-1, d)
        blocks = -at.state_jacobian[..., agents, :, :].swapaxes(-1, -2)
        by_y[..., rows[:, :, None], rows[:, None, :]] = blocks
        enters = self._objective.repeat(d)[:, None] == objective_of.repeat(d)
        by_costate = enters * at.jacobian(agents, "omega", everyone)
        g_by_y = np.concatenate([h_wx, by_costate.swapaxes(-1, -2)], axis=-1)
        return by_y, np.concatenate([b, -h_xw], axis=-2), g_by_y.reshape(*at.x.shape, self.size)
