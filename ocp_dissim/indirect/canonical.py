"""The canonical system y' = F(y) in y = (x, φ), with ω eliminated, and its Jacobian."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model.stage_game import StageGame
from . import derivatives
from .equations import Instants, Path
from .lobatto import Grid
from .minimiser import Response, minimised


class Linear(NamedTuple):
    """To first order in a change of y, F changes by `jacobian` and ω by `gains` times it.

    Where ω is not yet a minimiser, it also takes the `step`, which `slopes` allow for.
    """

    slopes: Array
    jacobian: Array
    step: Array
    gains: Array  # (…, agent, topic, y)
    forces: Array  # ∂g/∂y, on the same axes


class Canonical:
    """y leaves out the costates that are always 0: without evidence, those of others' judgments.

    With `everyone`, it keeps them.
    """

    def __init__(self, stage_game: StageGame, *, everyone: bool = False) -> None:
        self.stage_game, self.game = stage_game, stage_game.game
        self._heed = stage_game.weights @ self.game.zeta
        self._objective, self._agent = np.nonzero(
            (stage_game.weights != 0) | (self._heed != 0)[:, None] | everyone
        )
        self.states = self.game.x0.size
        self.size = self.states + len(self._agent) * self.game.n_topics

    def pack(self, x: Array, costates: Array) -> Array:
        both = np.concatenate([x, costates[..., self._objective, self._agent, :]], axis=-2)
        return both.reshape(*x.shape[:-2], self.size)

    def unpack(self, y: Array) -> tuple[Array, Array]:
        n, d = self.game.x0.shape
        rows = y.reshape(*y.shape[:-1], self.size // d, d)
        costates = np.zeros((*y.shape[:-1], len(self._heed), n, d))
        costates[..., self._objective, self._agent, :] = rows[..., n:, :]
        return rows[..., :n, :], costates

    def values(self, at: Instants) -> Array:
        return self.pack(at.x, at.costates)

    def slopes(self, at: Instants) -> Array:
        return self.pack(at.velocity, -at.state_gradient)

    def last_law(self, path: Path) -> Array:
        """The costates at T as `law @ (x, 1)`, to first order about the path's own x."""
        (slopes, bends), x = path.ending, path.x[-1, -1].ravel()
        by_x = np.tile(bends[self._objective], self.game.n_agents).reshape(-1, self.states)
        return np.c_[by_x, slopes[self._objective, self._agent].ravel() - by_x @ x]

    def path(
        self, grid: Grid, y: Array, near: Array, damping: float = 0.0, anchor: Array | None = None
    ) -> Path:
        """With the minimisers in the basins of `near`; if damped, they are drawn to `anchor`."""
        x, costates = self.unpack(y)
        anchor = near if anchor is None else anchor
        omega = minimised(self.stage_game, x, near, costates, damping, anchor)
        return Path(self.stage_game, grid, x, omega, costates)

    def linearised(
        self, at: Instants, damping: float = 0.0, more: tuple[Array, Array] | None = None
    ) -> Linear:
        """`more` are the derivatives of F and g by parameters, whose columns then follow y's."""
        by_y, by_omega, forces = self._partials(at)
        if more is not None:
            by_y, forces = np.append(by_y, more[0], axis=-1), np.append(forces, more[1], axis=-1)
        response = Response(at, damping)
        gains = response.to(forces)
        flat = gains.reshape(*gains.shape[:-3], self.states, -1)
        pushed = by_omega @ response.step.reshape(*flat.shape[:-1], 1)
        return Linear(
            self.slopes(at) + pushed[..., 0], by_y + by_omega @ flat, response.step, gains, forces
        )

    @cached_property
    def _running_cross(self) -> Array:
        """Per costate, ∂²L / ∂x_j ∂ω_l for each l."""
        game, agent = self.game, self._agent
        cross = game.delta[:, None] / game.n_agents + np.diag(1 - game.delta)
        return -self.stage_game.weights[self._objective, agent][:, None] * cross[agent]

    def _partials(self, at: Instants) -> tuple[Array, Array, Array]:
        """∂F/∂y, ∂F/∂ω and ∂g/∂y."""
        game, network, agent = self.game, self.game.network, self._agent
        (*lead, n, d), rows = at.x.shape, self.size // game.n_topics
        identity, agents, own = np.eye(d), np.arange(n), np.arange(n, rows)
        first, second = np.zeros((*lead, n, n, d, d)), np.zeros((*lead, n, n, d, d, d))
        first[..., network.listener, network.speaker, :, :] = at.kernel_jacobian
        second[..., network.listener, network.speaker, :, :, :] = at.kernel_hessian
        phi = at.costates[..., self._objective, agent, :]
        edges = np.einsum("...plabc,...pa->...plbc", second[..., agent, :, :, :, :], phi)
        cross = self._running_cross[..., None, None] * identity - edges  # ∂²H / ∂x_j ∂ω_l
        weights = self.stage_game.weights[self._objective, agent][:, None, None]

        by_y = np.zeros((*lead, rows, rows, d, d))
        by_y[..., agents, agents, :, :] = at.drift
        by_y[..., own, own, :, :] = -at.drift[..., agent, :, :].swapaxes(-1, -2)
        by_y[..., own, agent, :, :] = -edges.sum(axis=-3) - weights * identity
        if game.has_information_cost:
            evidence = derivatives.information(game, at.x.mean(axis=-2), at.t)[1]
            heed = self._heed[self._objective, None, None, None] / n**2
            by_y[..., n:, :n, :, :] -= heed * evidence[..., None, None, :, :]

        pair, mover = np.nonzero(self._objective[:, None] == self.stage_game.objective_of)
        forces = np.zeros((*lead, n, rows, d, d))
        forces[..., mover, agent[pair], :, :] = cross[..., pair, mover, :, :]
        forces[..., mover, n + pair, :, :] = first[..., agent[pair], mover, :, :].swapaxes(-1, -2)
        by_omega = np.concatenate([first, -cross], axis=-4)
        return _matrix(by_y), _matrix(by_omega), _matrix(forces).reshape(*lead, n, d, self.size)


def _matrix(blocks: Array) -> Array:
    *lead, rows, columns, d, _ = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*lead, rows * d, columns * d)
