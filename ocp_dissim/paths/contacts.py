"""The longest step of an integrator in which no voice can sweep past a listener unheard."""

import numpy as np

from ..base.arrays import Array
from ..model import Game


class Contacts:
    """An error estimate sees only the instants that it samples, and at those the pull may be 0."""

    def __init__(self, game: Game) -> None:
        network = self._network = game.network
        self._grains = np.where(network.weight > 0, game.grains, np.inf)
        self._reaches = np.array([each.reach for each in network.kernels])[network.kind]
        self.finest = float(self._grains.min())

    def longest_step(self, x: Array, omega: Array, x_speeds: Array, omega_speeds: Array) -> float:
        """Each offset may come as far as its kernel's reach, or move by one grain."""
        network = self._network
        clear = np.linalg.norm(network.offsets(x, omega), axis=-1) - self._reaches
        speeds = omega_speeds[network.speaker] + x_speeds[network.listener]
        return float((np.maximum(clear, self._grains) / (speeds + 1e-100)).min())
