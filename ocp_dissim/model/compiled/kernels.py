"""Radial kernels as tables, which compiled loops evaluate faster than formulas."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array
from ...base.native import Float1D, Float2D, Float3D, Int1D, Record, Topics, entry, inlined
from ..game import Game
from ..kernels import Kernel

_CELLS = 4096  # of one kernel's table
_MOST_CELLS = 2**20  # of all tables together
_NEGLIGIBLE = 1e-9  # the share of a kernel's peak below which its table ends
# The pull is |a(z) z|. The search tries ω on rings about a listener, which lie
_RISING = (0.5, 1.0)  # at these shares of the distance of the greatest pull,
_FALLING = (0.85, 1e-3)  # and further out, where the pull has fallen to these shares of it.
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
RINGS = len(_RISING + _FALLING)


class KernelTables(Record):
    """A radial kernel is a cubic spline in |z|². Any other has `density` 0, and is on tape."""

    table: Float3D  # (kind, cell, power); the last cell is 0
    density: Float1D  # cells per unit of |z|²
    radii: Float2D  # (kind, ring); the last is the kernel's reach
    strengths: Float2D  # (kind, ring): a at those radii
    max_pull: Float1D


def tabulated(game: Game) -> KernelTables:
    diameter = float(np.linalg.norm(game.hull[1] - game.hull[0])) / game.length or 1.0
    return _kernels(game.network.kernels, game.n_topics, game.length, diameter)


@lru_cache(maxsize=8)
def _kernels(
    kernels: tuple[Kernel, ...], topics: int, length: float, diameter: float
) -> KernelTables:
    cells = int(np.clip(_MOST_CELLS // len(kernels), 64, _CELLS))
    rows = [_table(kernel, length * np.eye(topics)[0], diameter, cells) for kernel in kernels]
    return KernelTables(*map(np.array, zip(*rows, strict=True)))


def _table(
    kernel: Kernel, axis: Array, diameter: float, cells: int
) -> tuple[Array, float, Array, Array, float]:
    """One kernel's row of each field of `KernelTables`."""

    def along(distances: Array) -> Array:
        return np.nan_to_num(kernel.strength(distances[:, None] * axis), posinf=0)

    probes = diameter * np.geomspace(1e-6, 1.02, cells)
    significant = np.flatnonzero(along(probes) >= _NEGLIGIBLE * along(probes).max())
    support = probes[min(significant[-1] + 2, cells - 1)]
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


def greatest_pull(game: Game, kind: int, distances: Array, directions: Array) -> float:
    """The greatest |a(z) z| of any kernel at these offsets, all in `Game.length`s."""
    z = game.length * distances[:, None, None] * directions
    return float((distances[:, None] * game.network.kernels[kind].strength(z)).max())


@inlined
def spline(kernels: KernelTables, kind: int, r2: float) -> tuple[float, float, float]:
    """The kernel a, and its first two derivatives by r2 = |z|²."""
    table, density = kernels.table, kernels.density[kind]
    last = table.shape[1] - 1.0
    position = r2 * density
    position = position if position < last else last  # also for NaN
    k = int(position)
    s = position - k
    b, c, d = table[kind, k, 1], table[kind, k, 2], table[kind, k, 3]
    return (
        table[kind, k, 0] + s * (b + s * (c + s * d)),
        (b + s * (2 * c + s * 3 * d)) * density,
        (2 * c + s * 6 * d) * density * density,
    )


@entry
def pulls(
    kernels: KernelTables,
    d: Topics,
    kinds: Int1D,
    x: Float3D,
    costates: Float3D,
    omega: Float3D,
    out: Float2D,
) -> None:
    """Σ costate · K(ω − x) over the listeners, as (instant, trial).

    `x` and `costates` are (instant, listener, topic), and `omega` is (instant, trial, topic).
    """
    for k in range(len(omega)):
        for trial in range(omega.shape[1]):
            total = 0.0
            for j in range(len(kinds)):
                r2 = along = 0.0
                for t in range(d):
                    z = omega[k, trial, t] - x[k, j, t]
                    r2 += z * z
                    along += z * costates[k, j, t]
                total += spline(kernels, kinds[j], r2)[0] * along
            out[k, trial] = total
