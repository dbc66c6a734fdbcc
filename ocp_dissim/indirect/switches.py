"""The breaks at which a control jumps, and the Weierstrass–Erdmann condition there."""

from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from .canonical import Canonical
from .equations import Instants, Path

LEAST_JUMP = 1e-3  # in `Game.length`s
_FOLLOWER = 0.3  # an agent who jumps by less than this share of the largest jump only follows ω̄


class Switches:
    """`at` are their breaks. `steps` is ω before less ω after, and `actors` says who switches."""

    def __init__(self, path: Path, least: float = LEAST_JUMP, among: Any = True) -> None:
        steps = path.omega[:-1, -1] - path.omega[1:, 0]
        sizes = np.linalg.norm(among * steps, axis=-1)
        found = np.flatnonzero(sizes.max(axis=1) > least * path.game.length)
        self._path, self.at, self.steps = path, 1 + found, steps[found]
        self.actors = sizes[found] >= _FOLLOWER * sizes[found].max(axis=1, keepdims=True)
        self.times = path.grid.breaks[self.at]

    def __len__(self) -> int:
        return len(self.at)

    @cached_property
    def sides(self) -> tuple[Instants, Instants]:
        return self._path.at(self.at - 1, -1), self._path.at(self.at, 0)

    @cached_property
    def stiffness(self) -> Array:
        """A natural size for the second derivative of a cost in each switching time."""
        own, network = self._path.game.curvature, self._path.game.network
        return network.strongest_pull * (own * self.steps**2).sum(axis=(1, 2))

    def state_jumps(self, system: Canonical) -> Array:
        """What y gains per unit of time by which each switch is put off."""
        if not len(self):
            return np.zeros((0, system.size))
        return np.subtract(*map(system.slopes, self.sides))

    @cached_property
    def slopes(self) -> Array:
        """Of the actors' objectives in each switching time: H before less H after."""
        return self._summed(np.subtract(*(side.hamiltonians for side in self._own_sides)))

    def slope_gradients(self, system: Canonical, gains: Array) -> Array:
        """Of `slopes` in y. `gains` is ∂ω/∂y at every node, and may have further columns."""
        game, (before, after) = self._path.game, self._own_sides
        by_x = self._summed(before.state_gradient - after.state_gradient)
        by_costate = np.zeros_like(self.sides[0].costates)
        by_costate[self._switch, self._objective] = before.velocity - after.velocity
        # The movers' own ω is stationary, so only what others say has an effect, through ω̄.
        mine = self._mine[..., None]
        own, others = (mine * self.steps[self._switch], ~mine * self.steps[self._switch])
        weight = game.coupling[self._mine.argmax(axis=1), None] / (2 * game.n_agents)
        sway = weight * (
            ~mine * own.sum(axis=1, keepdims=True) - mine * others.sum(axis=1, keepdims=True)
        )
        by_omega = np.zeros_like(self.steps)
        np.add.at(by_omega, self._switch, sway)
        both = gains[self.at - 1, -1] + gains[self.at, 0]
        gradients = np.einsum("sia,siay->sy", by_omega, both)
        gradients[:, : system.size] += system.pack(by_x, by_costate)
        return gradients

    @cached_property
    def _pairs(self) -> Indices:
        """Each switch with each objective that acts in it."""
        switch, agent = np.nonzero(self.actors)
        return np.unique([switch, self._path.game.concept.objective_of[agent]], axis=1)

    @property
    def _switch(self) -> Indices:
        return self._pairs[0]

    @property
    def _objective(self) -> Indices:
        return self._pairs[1]

    @property
    def _mine(self) -> Any:
        return self._objective[:, None] == self._path.game.concept.objective_of

    @cached_property
    def _own_sides(self) -> list[Instants]:
        """Per pair, with the movers on either side and all others halfway."""
        before, after = self.sides
        middle = (before.omega + after.omega)[self._switch] / 2
        said = (
            np.where(self._mine[..., None], side.omega[self._switch], middle) for side in self.sides
        )
        x, costates, t = (each[self._switch] for each in (before.x, before.costates, self.times))
        return [Instants(before.game, t, x, omega, costates) for omega in said]

    def _summed(self, values: Array) -> Array:
        """From (pair, objective, …) to (switch, …)."""
        total = np.zeros((len(self), *values.shape[2:]))
        np.add.at(total, self._switch, values[np.arange(len(values)), self._objective])
        return total
