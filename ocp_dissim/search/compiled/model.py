"""One objective's dynamics, costs and constraints, as flat arrays."""

from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array
from ...base.native import (
    Cube,
    Matrix,
    Places,
    Record,
    Topics,
    Vector,
    places,
)
from ...model import ActionSet, Ball, Kernel
from ...model.formula import SYMBOLIC, Formula, components
from ...paths.scope import Scope
from .tape import Tape, record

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


class Sets(Record):
    """Per mover: a box, cut by a ball or by faces."""

    lower: Vector
    upper: Vector
    radius: Vector  # of the ball about the box's centre; infinite if there is none
    faces: Places  # mover i has the rows from faces[i] to faces[i + 1]
    normals: Matrix
    offsets: Vector
    cut: bool  # whether any is more than a box


class Model(Record):
    """States and voices are flat: topic t of agent i is at i · topics + t.

    The voices are the movers' ω, followed by `Scope.context`. The running cost is
    Σ own/2 |ω − x|² + group/2 |ω̄ − x|² + lure/2 |x − goal|², plus zeta (λ(x̄) − lambda0).
    """

    topics: Topics
    x0: Vector
    listener: Places
    speaker: Places
    weight: Vector
    kind: Places
    hears: Places  # tracked agent i listens on the edges from hears[i] to hears[i + 1]
    spoken: Places  # mover i speaks on by_speaker[spoken[i] : spoken[i + 1]]
    by_speaker: Places
    kernels: Kernels
    tape: Tape  # the kernels, and last λ
    sets: Sets
    own: Vector
    group: Vector
    share: float  # 1 / N
    zeta: float
    lambda0: float
    lure: Vector  # 0 in the game itself
    goal: Vector


def model_of(scope: Scope) -> Model:
    game, movers = scope.game, scope.movers
    network, length, weights = game.network, game.length, scope.weights[movers]
    diameter = float(np.linalg.norm(game.hull[1] - game.hull[0])) / length or 1.0
    by_speaker = np.argsort(scope.speaker, kind="stable")
    return Model(
        game.n_topics,
        game.x0[scope.tracked].ravel() / length,
        places(scope.listener),
        places(scope.speaker),
        network.weight[scope.edges],
        places(network.kind[scope.edges]),
        places(np.searchsorted(scope.listener, np.arange(len(scope.tracked) + 1))),
        places(np.searchsorted(scope.speaker[by_speaker], np.arange(len(movers) + 1))),
        places(by_speaker),
        _kernels(network.kernels, game.n_topics, length, diameter),
        _tape(network.kernels, game.information, game.n_topics, length),
        _sets([game.actions[i] for i in movers], game.n_topics, length),
        weights * (1 - game.delta[movers]),
        weights * game.delta[movers],
        1 / game.n_agents,
        float(weights @ game.zeta[movers]) / length**2,
        game.lambda0,
        np.zeros(len(movers)),
        np.zeros(len(movers) * game.n_topics),
    )


@lru_cache(maxsize=8)
def _tape(kernels: tuple[Kernel, ...], information: Formula, topics: int, length: float) -> Tape:
    def lambda_at(xbar: ca.SX) -> ca.SX:
        return information(components("xbar", length * xbar), SYMBOLIC)

    strengths = [
        None if kernel.radial else lambda z, kernel=kernel: kernel.strength_of(length * z)
        for kernel in kernels
    ]
    return record([*strengths, lambda_at], topics)


@lru_cache(maxsize=8)
def _kernels(kernels: tuple[Kernel, ...], topics: int, length: float, diameter: float) -> Kernels:
    cells = int(np.clip(_MOST_CELLS // len(kernels), 64, _CELLS))
    rows = [_tabulated(kernel, length * np.eye(topics)[0], diameter, cells) for kernel in kernels]
    return Kernels(*map(np.array, zip(*rows, strict=True)))


def _tabulated(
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
    knots = sliding_window_view(np.append(2 * values[0] - values[1], values), 4)
    table = knots @ _B_SPLINE.T
    table[-1] = 0
    return table, density * kernel.radial, radii, along(radii), pulls[peak]


def _sets(sets: list[ActionSet], topics: int, length: float) -> Sets:
    lower, upper = np.hstack([each.bounds(topics) for each in sets]).copy() / length
    radius = [each.radius / length if isinstance(each, Ball) else np.inf for each in sets]
    faces = []
    for each in sets:
        normals, least, most = each.rows(topics)
        rows = np.vstack([np.c_[normals, most / length], -np.c_[normals, least / length]])
        rows = rows[np.isfinite(rows[:, -1])]
        faces.append(rows / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True))
    rows, starts = np.vstack(faces), np.cumsum([0, *map(len, faces)])
    normals, offsets = rows[:, :-1].copy(), rows[:, -1].copy()
    cut = len(rows) > 0 or min(radius) < np.inf
    return Sets(lower, upper, np.array(radius), places(starts), normals, offsets, cut)
