"""Who hears whom, as a list of edges, so that a sparse game costs in proportion to them."""

import numpy as np

from ..base.arrays import Array, Indices
from .kernels import Kernel


class Network:
    """Edge e lets `listener[e]` hear `speaker[e]` through `weight[e] · kernels[kind[e]]`.

    Edges are sorted by listener. Everyone has an edge to herself, if only of weight 0, so no
    sum over an agent's edges is empty. `peaks` are the kernels' greatest values.
    """

    def __init__(
        self, weights: Array, kernels: tuple[Kernel, ...], kinds: Indices, peaks: Array
    ) -> None:
        agents = np.arange(len(weights))
        self.kernels = kernels
        self.listener, self.speaker = np.nonzero((weights > 0) | np.eye(len(weights), dtype=bool))
        self.weight = weights[self.listener, self.speaker]
        self.kind = kinds[self.listener, self.speaker]
        self._by_speaker = np.argsort(self.speaker, kind="stable")
        self._listener_starts = np.searchsorted(self.listener, agents)
        self._speaker_starts = np.searchsorted(self.speaker[self._by_speaker], agents)
        # The rates at which one speaker, and all together, can move a judgment; 1 if none can.
        pulls = self.weight * peaks[self.kind]
        self.strongest_pull = float(pulls.max()) or 1.0
        self.rate = float(self.sum_by_listener(pulls, axis=0).max()) or 1.0

    def is_long(self, window: float) -> bool:
        """Whether one speaker can move a judgment a good part of its way within a window."""
        return window * self.strongest_pull > 0.25

    def sum_by_listener(self, values: Array, axis: int) -> Array:
        return np.add.reduceat(values, self._listener_starts, axis=axis)

    def sum_by_speaker(self, values: Array, axis: int) -> Array:
        ordered = np.take(values, self._by_speaker, axis=axis)
        return np.add.reduceat(ordered, self._speaker_starts, axis=axis)

    def offsets(self, x: Array, omega: Array) -> Array:
        """z = ω_speaker − x_listener of every edge: (…, N, d) to (…, edges, d)."""
        return omega.take(self.speaker, axis=-2) - x.take(self.listener, axis=-2)

    def strengths(self, z: Array, edges: Indices | slice = slice(None)) -> Array:
        """The weighted a(z) of the given edges: (…, edges, d) to (…, edges)."""
        if len(self.kernels) == 1:
            return self.weight[edges] * self.kernels[0].strength(z)
        result = np.empty(z.shape[:-1])
        for k, kernel in enumerate(self.kernels):
            mine = self.kind[edges] == k
            result[..., mine] = kernel.strength(z[..., mine, :])
        return self.weight[edges] * result

    def heard_by(self, listeners: Indices) -> Indices:
        """The edges of some weight on which these agents listen."""
        edges = _ranges(self._listener_starts, len(self.weight), listeners)
        return edges[self.weight[edges] > 0]

    def spoken_by(self, speakers: Indices) -> Indices:
        """The edges of some weight on which these agents speak."""
        edges = self._by_speaker[_ranges(self._speaker_starts, len(self.weight), speakers)]
        return edges[self.weight[edges] > 0]

    def listeners(self, speakers: Indices) -> Indices:
        """Who hears any of the speakers."""
        return np.unique(self.listener[self.spoken_by(speakers)])

    def velocity(self, x: Array, omega: Array) -> Array:
        """x_i' = Σ_j K_ij(ω_j − x_i), for arrays (…, N, d)."""
        z = self.offsets(x, omega)
        return self.sum_by_listener(self.strengths(z)[..., None] * z, axis=-2)


def _ranges(starts: Indices, end: int, chosen: Indices) -> Indices:
    """The indices in the `chosen` ones of the consecutive ranges that begin at `starts`."""
    lengths = np.append(starts, end)[chosen + 1] - starts[chosen]
    return np.arange(lengths.sum()) + np.repeat(
        starts[chosen] + lengths - lengths.cumsum(), lengths
    )
