"""Time meshes, and the polynomial degrees on them."""

from dataclasses import dataclass

import numpy as np

from ...base import limits
from ...base.arrays import Array
from ...model import Game
from ...paths.piecewise import JUMP, Piecewise, gauss, including, merge, subdivide

# Collocation nodes for a plan that is unstable in open loop, and so magnifies every error.
STEADY_NODES = 6


@dataclass(frozen=True, eq=False)
class Mesh:
    """Controls of `degree` on each interval, and states collocated at `nodes` Gauss points.

    Costs converge at order 2 min(nodes, degree + 1) where the solution is smooth.
    """

    breaks: Array
    degree: int
    nodes: int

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
    unit = 1 / game.network.strongest_pull  # the time one voice takes to move a judgment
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
    # Counted in intervals of the base mesh, so that the parts are graded like it.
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
    return Mesh(following(game, guess, 12 if guess.degree < 2 else 4, 300), 2, 4)
