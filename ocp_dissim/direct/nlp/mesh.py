"""Time meshes: a first one for a given profile, and a better one where its errors are large."""

from dataclasses import dataclass

import numpy as np

from ...base import limits
from ...base.arrays import Array, Indices
from ...model import Game
from ...paths.piecewise import JUMP, Piecewise, gauss, including, merge, subdivide, worst_first

# Collocation nodes for a plan that is unstable in open loop, and so magnifies every error.
FINE_NODES = 6
MAX_JUMPS = 40  # a control with more chatters too fast for an NLP of ordinary size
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


def following(game: Game, omega: Piecewise, density: float, most: int) -> Array:
    """Breaks at least as close as `graded` ones, which keep those of `omega`.

    If it has more than `most` pieces, only its largest jumps are kept.
    """
    base = graded(game, density, 4)
    breaks = omega.breaks
    if omega.pieces > most:
        steps = omega.jump_sizes() / game.length
        largest = np.argsort(-steps)[: most // 2]
        breaks = merge(breaks[[0, -1]], breaks[1:-1][largest[steps[largest] > JUMP]])
    # Time is counted in intervals of the base mesh, so that the parts are graded like it.
    counted = np.interp(breaks, base, np.arange(len(base)))
    parts = np.maximum(np.round(np.diff(counted)), 1)
    result = np.interp(subdivide(counted, parts), np.arange(len(base)), base)
    result[np.append(0, np.cumsum(parts)).astype(int)] = breaks
    return result


def thinned(game: Game, omega: Piecewise) -> Array:
    """Every other break of `omega`, and every one at which it jumps."""
    kept = [True]
    for step in omega.jump_sizes() / game.length:
        kept.append(step > JUMP or not kept[-1])
    return omega.breaks[[*kept, True]]


def for_guess(game: Game, guess: Piecewise) -> Mesh:
    """A guess of high degree has a mesh that suits it already; any other needs more breaks."""
    return Mesh(following(game, guess, 12 if guess.degree < 2 else 4, 300))


def jumps(game: Game, omega: Piecewise) -> Indices:
    """The indices of the breaks at which a control jumps."""
    return 1 + np.flatnonzero(omega.jump_sizes() > JUMP * game.length)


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


@dataclass(frozen=True)
class Indicators:
    """A mesh's errors per interval and objective, in units of cost.

    `error` is what collocation misses of the cost. `gap` is what a control free at every instant
    would gain: the integral of the Hamiltonian gap.
    """

    error: Array
    gap: Array
    jumps: Array  # the largest step in a control at each inner break, in `Game.length`s


def adapted(mesh: Mesh, found: Indicators, error: float, gap: float, most: int, join: bool) -> Mesh:
    """Split intervals until `error` and `gap` look attainable; join those where nothing happens.

    The mesh grows to at most `most` intervals, spent on the worst ones.
    """
    excess = np.maximum(_excess(found.error, error), _excess(found.gap, gap))
    parts = worst_first(1 + (excess > 1) + (excess > 30) + (excess > 1000), excess, most)
    # Two neighbours are joined if they err very little, meet smoothly, and stay short together.
    load = np.maximum(found.error.max(axis=1) / error, found.gap.max(axis=1) / gap) * mesh.size
    idle = join & (np.maximum(load[1:], load[:-1]) < 1e-3) & (found.jumps < 1e-4)
    idle &= mesh.widths[1:] + mesh.widths[:-1] < 2 * np.diff(mesh.breaks[[0, -1]]) / 16
    for k in np.flatnonzero(idle[:-1]):  # join in pairs, never in chains
        idle[k + 1] &= not idle[k]
    if parts.max() == 1:
        return mesh
    breaks = np.delete(subdivide(mesh.breaks, parts), np.cumsum(parts)[:-1][idle])
    return Mesh(breaks, mesh.degree, mesh.nodes)


def smoothed(mesh: Mesh, found: Indicators, step: float) -> Mesh:
    """For a smooth control, split until its steps between intervals look smaller than `step`.

    They measure its error at single instants, which the cost barely feels.
    """
    if not step < found.jumps.max() < JUMP / 10:
        return mesh
    steps = np.pad(found.jumps, 1)
    excess = np.maximum(steps[1:], steps[:-1]) / step
    return mesh.split(np.clip(np.ceil(excess ** (1 / (mesh.degree + 1))), 1, 4))


def _excess(indicator: Array, target: float) -> Array:
    """Exceeds 1 on the intervals to split: all but those whose errors sum to half the target."""
    excess = np.zeros(len(indicator))
    for column in indicator.T[indicator.sum(axis=0) > target]:
        ordered = np.sort(column)
        kept = np.searchsorted(np.cumsum(ordered), target / 2)
        level = max(ordered[kept] * 0.999, target / (2 * len(column)))
        excess = np.maximum(excess, column / level)
    return excess
