"""Time meshes: a first one for a given profile, and a better one where its errors are large."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base import limits
from ...base.arrays import Array, Indices
from ...model import Game
from ...paths.piecewise import (
    JUMP,
    LEAST_JUMP,
    Piecewise,
    gauss,
    including,
    merge,
    subdivide,
    worst_first,
)

# Collocation nodes for a plan that is unstable in open loop, and so magnifies every error.
FINE_NODES = 6
MAX_JUMPS = 40  # a control with more chatters too fast for an NLP of ordinary size
LEAST_SHARE = 0.01  # of its width, that an interval keeps as a switch moves into it
_MAX_KEPT = 400  # breaks of a given profile that a mesh keeps
_MAX_SPLITS = 30  # breaks that `fitting_breaks` may add where parabolas do not fit
_MISFIT = 0.01  # the error of a parabola that does not fit, in `Game.length`s


@dataclass(frozen=True, eq=False)
class Mesh:
    """Controls of `degree` on each interval, and states collocated at `nodes` Gauss points.

    Costs converge at order 2 min(nodes, degree + 1) where the solution is smooth.
    """

    breaks: Array
    degree: int = 2
    nodes: int = 4

    def __post_init__(self) -> None:
        limits.require_within(
            "the number of mesh intervals", self.size, limits.MESH_INTERVALS, "use fewer"
        )

    @property
    def size(self) -> int:
        return len(self.breaks) - 1

    @property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @property
    def fractions(self) -> Array:
        return gauss(self.nodes)[0]

    def split(self, parts: int | Array) -> "Mesh":
        return Mesh(subdivide(self.breaks, parts), self.degree, self.nodes)

    def interpolate(self, game: Game, omega: Piecewise) -> Piecewise:
        """An admissible profile on this mesh, close to `omega`."""
        return Piecewise(self.breaks, game.project(omega.on(self.breaks, self.degree).coefficients))


def graded(game: Game, density: float, least: int) -> Array:
    """Breaks that are close at the start, where the action is, and a little closer at the end.

    Their number grows as the logarithm of the horizon.
    """
    horizon = game.horizon
    unit = 1 / game.network.strongest_pull  # the time one speaker takes to move a judgment
    half = np.append(0, np.geomspace(1e-3 * min(unit, horizon), horizon / 2, 400))
    t = np.append(half, horizon - half[-2::-1])
    measure = np.log1p(t / unit) - 0.25 * np.log1p((horizon - t) / unit)
    count = max(least, round(density * (measure[-1] - measure[0])))
    breaks = np.interp(np.linspace(measure[0], measure[-1], count + 1), measure, t)
    return including(breaks, game.knots)


def for_guess(game: Game, omega: Piecewise) -> Mesh:
    """A graded mesh that keeps the breaks of `omega`, or only its largest jumps if it has too many.

    A profile of degree 2 or more keeps its jumps, and at most every other break besides. Our own
    answers are such, and their meshes would otherwise grow with each refinement.
    """
    steps = omega.jump_sizes() / game.length
    stride = 1 if omega.degree < 2 else 2 + omega.pieces // 100
    kept = (steps > LEAST_JUMP) | (np.arange(1, omega.pieces) % stride == 0)
    breaks, density = omega.breaks[[True, *kept, True]], 12
    if len(breaks) > _MAX_KEPT:
        largest, density = np.argsort(-steps)[: _MAX_KEPT // 2], _MAX_KEPT // 4
        breaks = merge(breaks[[0, -1]], omega.breaks[1:-1][largest[steps[largest] > JUMP]])
    return Mesh(as_close_as(graded(game, density, 4), merge(breaks, game.knots)))


def as_close_as(base: Array, breaks: Array) -> Array:
    """The `breaks`, and more between them where those of `base` are closer."""
    # Time is counted in intervals of the base mesh, so that the parts are graded like it.
    counted = np.interp(breaks, base, np.arange(len(base)))
    parts = np.maximum(np.round(np.diff(counted)), 1)
    result = np.interp(subdivide(counted, parts), np.arange(len(base)), base)
    result[np.append(0, np.cumsum(parts)).astype(int)] = breaks
    return result


def jumps(game: Game, omega: Piecewise, least: float = JUMP) -> Indices:
    """The indices of the breaks at which a control jumps."""
    return 1 + np.flatnonzero(omega.jump_sizes() > least * game.length)


def movable(game: Game, breaks: Array, at: Indices, fixed: Any = ()) -> Indices:
    """Those of the breaks `at` that lie neither at a knot of the game, nor at a `fixed` time."""
    distances = np.abs(breaks[at, None] - np.append(game.knots, fixed))
    return at[distances.min(axis=1, initial=np.inf) > 1e-9 * game.horizon]


def without_vanished(omega: Piecewise, before: Array) -> Piecewise:
    """A control whose switches have moved from the breaks `before`, less the intervals they close.

    If such an interval was a whole arc, that is gone. If not, the switch can go on into the next.
    """
    breaks = omega.breaks.copy()
    for k in np.flatnonzero(np.diff(breaks) < 2 * LEAST_SHARE * np.diff(before)):
        breaks[k : k + 2] = breaks[k + (breaks[k + 1] == before[k + 1])]
    kept = np.diff(breaks) > 0
    return Piecewise(np.append(0, breaks[1:][kept]), omega.coefficients[kept])


def fitting_breaks(game: Game, own: Piecewise, fineness: int) -> Array:
    """Select from a fine control's breaks: jumps, a graded few, and more where parabolas misfit."""
    times, sizes = own.breaks, own.jump_sizes() / game.length
    order = np.argsort(-sizes, kind="stable")
    largest = 1 + order[sizes[order] > JUMP][: 2 * fineness * MAX_JUMPS]
    base = np.searchsorted(times, graded(game, 6 * fineness, 4)[1:-1])
    base = base[np.abs(base[:, None] - largest).min(axis=1, initial=own.pieces) > 2]
    chosen = np.union1d([0, own.pieces], np.append(largest, base)).astype(int)
    most, middles = len(chosen) + fineness * _MAX_SPLITS, (times[1:] + times[:-1]) / 2
    while len(chosen) < most:
        misfit = np.abs(own.on(times[chosen], 2)(middles) - own(middles)).max(axis=(1, 2))
        worst = np.maximum.reduceat(misfit, chosen[:-1]) * (np.diff(chosen) > 3)
        order = np.argsort(-worst)[: most - len(chosen)]
        split = order[worst[order] > _MISFIT / fineness * game.length]
        if not len(split):
            break
        chosen = np.union1d(chosen, (chosen[split] + chosen[split + 1]) // 2)
    return times[chosen]


def adapted(mesh: Mesh, most: int, *goals: tuple[Array, float]) -> Mesh:
    """Split intervals until each indicator (interval, …) looks like summing to its target.

    The mesh grows to at most `most` intervals, spent on the worst ones.
    """
    # This exceeds 1 on the intervals to split: all but those whose errors sum to half the target.
    excess = np.zeros(mesh.size)
    for indicator, target in goals:
        columns = indicator.reshape(mesh.size, -1).T
        for column in columns[columns.sum(axis=1) > target]:
            ordered = np.sort(column)
            kept = np.searchsorted(np.cumsum(ordered), target / 2)
            level = max(ordered[kept] * 0.999, target / (2 * len(column)))
            excess = np.maximum(excess, column / level)
    parts = worst_first(1 + (excess > 1) + (excess > 30) + (excess > 1000), excess, most)
    return mesh if parts.max() == 1 else mesh.split(parts)
