"""Kernels of |z|, as tables."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array
from ...base.native import Cube, Matrix, Places, Record, Topics, Vector, entry, inlined
from ..game import Game
from ..kernels import Kernel

_CELLS, _MOST_CELLS = 4096, 2**20  # of one kernel's table, and of all together
_NEGLIGIBLE = 1e-9  # of a kernel's peak
# Where a voice is tried: as shares of the distance of the greatest pull, and beyond that distance
# where the pull has fallen to these shares of the greatest.
_RISING, _FALLING = (0.5, 1.0), (0.85, 1e-3)
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
RINGS = len(_RISING + _FALLING)


class Kernels(Record):
    """A radial kernel is a cubic spline in |z|². Any other has `density` 0, and is on tape."""

    table: Cube  # (kind, cell, power); the last cell is 0
    density: Vector  # cells per unit of |z|²
    radii: Matrix  # (kind, k): the telling distances, up to the kernel's reach
    strengths: Matrix  # a at those
    pull: Vector  # the greatest |a(z) z|


def tabulated(game: Game) -> Kernels:
    diameter = float(np.linalg.norm(game.hull[1] - game.hull[0])) / game.length or 1.0
    return _kernels(game.network.kernels, game.n_topics, game.length, diameter)


@lru_cache(maxsize=8)
def _kernels(kernels: tuple[Kernel, ...], topics: int, length: float, diameter: float) -> Kernels:
    cells = int(np.clip(_MOST_CELLS // len(kernels), 64, _CELLS))
    rows = [_table(kernel, length * np.eye(topics)[0], diameter, cells) for kernel in kernels]
    return Kernels(*map(np.array, zip(*rows, strict=True)))


def _table(
    kernel: Kernel, axis: Array, diameter: float, cells: int
) -> tuple[Array, float, Array, Array, float]:
    def along(distances: Array) -> Array:
        return np.nan_to_num(kernel.strength(distances[:, None] * axis), posinf=0)

    probes = diameter * np.geomspace(1e-6, 1.02, cells)
    felt = np.flatnonzero(along(probes) >= _NEGLIGIBLE * along(probes).max())
    support = probes[min(felt[-1] + 2, cells - 1)]
    density = (cells - 4) / support**2
    distances = np.sqrt(np.arange(cells - 1) / density)
    values = along(distances)
    pulls = distances * values
    peak = int(pulls.argmax())
    falling = [
        peak + np.append(pulls[peak:-1] <= share * pulls[peak], True).argmax() for share in _FALLING
    ]
    radii = np.append(distances[peak] * np.array(_RISING), distances[falling])
    table = sliding_window_view(np.append(2 * values[0] - values[1], values), 4) @ _B_SPLINE.T
    table[-1] = 0
    return table, density * kernel.radial, radii, along(radii), pulls[peak]


@inlined
def spline(kernels: Kernels, kind: int, r2: float) -> tuple[float, float, float]:
    """a, and its two derivatives by |z|²."""
    table, density, last = kernels.table, kernels.density[kind], kernels.table.shape[1] - 1.0
    place = r2 * density
    place = place if place < last else last
    k = int(place)
    s, b, c, d = place - k, table[kind, k, 1], table[kind, k, 2], table[kind, k, 3]
    return (
        table[kind, k, 0] + s * (b + s * (c + s * d)),
        (b + s * (2 * c + s * 3 * d)) * density,
        (2 * c + s * 6 * d) * density * density,
    )


@entry
def pulls(
    kernels: Kernels, d: Topics, kinds: Places, x: Cube, costates: Cube, said: Cube, out: Matrix
) -> None:
    """Σ costate · K(word − x) over the listeners, as (instant, word).

    `x` and `costates` are (instant, listener, topic), and `said` is (instant, word, topic).
    """
    for k in range(len(said)):
        for word in range(said.shape[1]):
            total = 0.0
            for j in range(len(kinds)):
                r2 = along = 0.0
                for t in range(d):
                    z = said[k, word, t] - x[k, j, t]
                    r2, along = r2 + z * z, along + z * costates[k, j, t]
                total += spline(kernels, kinds[j], r2)[0] * along
            out[k, word] = total
