"""A path as a profile, its error, and the grids that keep that small."""

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..paths import Assessment, Piecewise, Trajectory, integrate
from ..paths.piecewise import gauss, including, times_at
from .equations import Path


def first_breaks(game: Game, horizon: float) -> Array:
    """Closest at both ends: judgments move at the start, and costates at the end."""
    span = horizon * game.network.rate / 2
    half = np.expm1(np.linspace(0, np.log1p(span / 2), 2 + int(6 * np.log1p(span / 2))))
    half *= horizon / 2 / half[-1]
    knots = game.knots[game.knots < horizon * (1 - 1e-9)]
    return including(np.append(half, horizon - half[-2::-1]), knots)


def assessed(path: Path) -> Assessment:
    """Re-simulated. A path that ends early is held from there."""
    game = path.game
    trajectory = integrate(game, profile(path).until(game.horizon))
    miss = path.game.concept.weights @ (trajectory.shifted_costs - _shifted_costs(path))
    with np.errstate(all="ignore"):  # costates may have overflowed
        costates = path.grid.fit(np.nan_to_num(path.costates)).until(game.horizon)
    return Assessment(trajectory, costates, float(np.abs(miss).max()) / trajectory.scale)


def scale_of(path: Path) -> float:
    omega, x = path.grid.fit(path.omega), path.grid.fit(path.x)
    return Trajectory(path.game, omega, x, _shifted_costs(path)).scale


def profile(path: Path) -> Piecewise:
    """A control through the nodes' values that is admissible between them too."""
    return Piecewise(path.grid.breaks, path.game.project(path.grid.fit(path.omega).coefficients))


def _shifted_costs(path: Path) -> Array:
    return _running_costs(path).sum(axis=0) + path.game.terminal_costs(path.x[-1, -1])


def _running_costs(path: Path) -> Array:
    """Shifted, per interval and agent."""
    rates = path.game.running_costs(path.x, path.omega, path.t)
    return np.einsum("kn,kni->ki", path.grid.weights, rates)


def parts(path: Path, tol: float) -> Array:
    """Into how many parts to split each interval, judging by the equations between the nodes."""
    game, grid = path.game, path.grid
    fractions, weights = gauss(grid.nodes + 1)
    # The collocation polynomial of x is one degree above the interpolant of its values.
    slopes = grid.fit(path.velocity)
    rises = np.cumsum(slopes.coefficients, axis=1) * (grid.widths / grid.nodes)[:, None, None, None]
    states = Piecewise(grid.breaks, path.x[:, :1] + np.concatenate([0 * rises[:, :1], rises], 1))
    x, slope, omega, phi = (
        each.sample(grid.breaks, fractions)
        for each in (states, slopes, profile(path), grid.fit(path.costates))
    )
    defect = game.network.velocity(x, omega) - slope
    t = times_at(grid.breaks, fractions)
    lagrangian = game.running_costs(x, omega, t) @ path.game.concept.weights.T
    lagrangian += np.einsum("knojd,knjd->kno", phi, defect)
    costs = _running_costs(path)
    error = np.abs(
        grid.widths[:, None] * (weights @ lagrangian) - costs @ path.game.concept.weights.T
    )
    scale = scale_of(path)
    # The third difference is what a polynomial of one degree less would miss of the control.
    rough = np.abs(np.diff(grid.fit(path.omega).coefficients, 3, axis=1)).max(axis=(1, 2, 3)) / 30
    rough = np.maximum(rough, grid.widths * np.abs(defect).max(axis=(1, 2, 3)))
    load = error.max(axis=1) / scale + grid.widths * rough**2 * path.game.curvature.max() / scale
    target = tol / 10
    if load.sum() <= target:
        return np.ones(len(load), dtype=int)
    excess = load * len(load) / target
    return 1 + (excess > 1) + (excess > 1000)
