"""Who hears whom, as a list of edges, so that a sparse game costs in proportion to them."""

import copy

import numpy as np

from ..base.arrays import Array, Indices
from .kernels import Constant, Kernel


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
        self.loops = np.flatnonzero(self.listener == self.speaker)
        self._by_speaker = np.argsort(self.speaker, kind="stable")
        self._listener_starts = np.searchsorted(self.listener, agents)
        self._speaker_starts = np.searchsorted(self.speaker[self._by_speaker], agents)
        # The rates at which one speaker, and all together, can move a judgment; 1 if none can.
        pulls = self.weight * peaks[self.kind]
        self.strongest_pull = float(pulls.max()) or 1.0
        self.rate = float(self.sum_by_listener(pulls, axis=0).max()) or 1.0

    def with_drift(self, by_x: float, by_omega: float) -> "Network":
        """With rates that allow for a drift whose slopes in x and ω are at most these."""
        other = copy.copy(self)
        other.rate = self.rate + by_x
        other.strongest_pull = min(max(self.strongest_pull, by_omega), other.rate)
        return other

    def averaging(self) -> "Network":
        """The same edges with a constant kernel, and weights that sum to 1 for each listener."""
        other, totals = copy.copy(self), self.sum_by_listener(self.weight, axis=0)
        other.kernels, other.kind = (Constant(),), np.zeros_like(self.kind)
        other.weight = self.weight / np.where(totals > 0, totals, 1)[self.listener]
        return other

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

    def voices(self, z: Array, edges: Indices | slice = slice(None)) -> Array:
        """The weighted `terms.voice` of the given edges: (…, edges, d) to (…, edges, d + 1)."""
        strengths = self.strengths(z, edges)[..., None]
        return np.concatenate([strengths * z, strengths], axis=-1)

    def voices_summed(self, z: Array, edges: Indices, rows: Indices, count: int) -> Array:
        """Add the `voices` of each edge to its row, of so many: (instant, row, d + 1)."""
        total = np.zeros((count, len(z), z.shape[-1] + 1))
        np.add.at(total, rows, self.voices(z, edges).swapaxes(0, 1))
        return total.swapaxes(0, 1)

    def between(
        self, first: str, rows: Indices, second: str, columns: Indices
    ) -> tuple[Indices, Indices, Indices]:
        """The edges whose z depends on "x" or "omega" of a row and of a column, after those two.

        An agent may have several rows, but only one column.
        """
        ends = {"x": self.listener, "omega": self.speaker}
        i, edges = np.nonzero(rows[:, None] == ends[first])
        column_of = np.full(len(self.loops), -1)
        column_of[columns] = np.arange(len(columns))
        j = column_of[ends[second][edges]]
        return i[j >= 0], j[j >= 0], edges[j >= 0]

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
        """Σ_j K_ij(ω_j − x_i), for arrays (…, N, d). `Game.velocity` adds the drift."""
        z = self.offsets(x, omega)
        return self.sum_by_listener(self.strengths(z)[..., None] * z, axis=-2)


def _ranges(starts: Indices, end: int, chosen: Indices) -> Indices:
    """The indices in the `chosen` ones of the consecutive ranges that begin at `starts`."""
    lengths = np.append(starts, end)[chosen + 1] - starts[chosen]
    return np.arange(lengths.sum()) + np.repeat(
        starts[chosen] + lengths - lengths.cumsum(), lengths
    )
