"""Where a mesh is too coarse, and a better one."""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...model.hamiltonian import Sampled, gaps_at
from ...paths.piecewise import JUMP, gauss, subdivide, times_at, worst_first
from .discrete_game import DiscreteGame
from .mesh import Mesh


@dataclass(frozen=True)
class Indicators:
    """Per interval and objective, in units of cost.

    `error` is what collocation misses of the cost. `gap` is what a control free at every instant
    would gain: the integral of the Hamiltonian gap.
    """

    error: Array
    gap: Array
    jumps: Array  # the largest step in a control at each inner break, in `Game.length`s


def indicators(discrete: DiscreteGame) -> Indicators:
    mesh, game, fields = discrete.mesh, discrete.game, discrete.fields
    omega, x, costates = discrete.omega, discrete.x, discrete.costates

    def along(count: int) -> tuple[Array, Array, Array, Array, Array]:
        """The Lagrangian's integrals by so many Gauss points, and the values at those."""
        fractions, shares = gauss(count)
        xs, omegas, phi = (path.sample(mesh.breaks, fractions) for path in (x, omega, costates))
        defect = game.network.velocity(xs, omegas) - x.derivative().sample(mesh.breaks, fractions)
        running = game.running_costs(xs, omegas, times_at(mesh.breaks, fractions))
        lagrangian = shares @ running @ discrete.weights.T
        lagrangian += fields.summed(np.einsum("n,knfjd,knjd->kfj", shares, phi, defect))
        return mesh.widths[:, None] * lagrangian, defect, xs, omegas, phi

    integral, defect, *sampled = along(mesh.nodes + 2)
    # The defect also meets the costates' own error, which shows as their steps between intervals.
    steps = np.pad(np.abs(costates.jumps()), ((1, 1), (0, 0), (0, 0), (0, 0)))
    drift = mesh.widths[:, None, None] * np.abs(defect).mean(axis=1)
    hidden = fields.summed(np.einsum("kfjd,kjd->kfj", steps[1:] + steps[:-1], drift), np.abs)
    error = np.abs(integral - along(mesh.nodes)[0]) + 0.1 * hidden

    xs, omegas, phi = map(np.concatenate, sampled)
    fractions, shares = gauss(mesh.nodes + 2)
    t, gap = times_at(mesh.breaks, fractions).ravel(), np.zeros_like(error)
    means = xs.mean(axis=1, keepdims=True), omegas.mean(axis=1, keepdims=True)
    for k, player in enumerate(discrete.players):
        agents = player.tracked
        own = (fields.mix(np.array([k]), agents)[..., None] * phi[:, :, agents]).sum(axis=1)
        at = Sampled(agents, t, xs[:, agents], omegas[:, player.movers], *means, own)
        gaps = gaps_at(game, player.weights, at).sum(axis=1)
        gap[:, k] = mesh.widths * (gaps.reshape(mesh.size, -1) @ shares)
    return Indicators(error, gap, omega.jump_sizes() / game.length)


def adapted(
    mesh: Mesh, found: Indicators, error: float, gap: float, most: int, *, join: bool = True
) -> Mesh:
    """Split intervals until `error` and `gap` look attainable; join those where nothing happens.

    The mesh grows to at most `most` intervals, spent on the worst ones.
    """
    excess = np.maximum(_excess(found.error, error), _excess(found.gap, gap))
    parts = worst_first(1 + (excess > 1) + (excess > 30) + (excess > 1000), excess, most)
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
    """Above 1 for the intervals to split: all but the smallest, which fit in half the target."""
    excess = np.zeros(len(indicator))
    for column in indicator.T[indicator.sum(axis=0) > target]:
        ordered = np.sort(column)
        kept = np.searchsorted(np.cumsum(ordered), target / 2)
        level = max(ordered[kept] * 0.999, target / (2 * len(column)))
        excess = np.maximum(excess, column / level)
    return excess
