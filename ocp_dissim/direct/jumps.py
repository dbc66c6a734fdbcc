"""Hamiltonian jumps: move whole intervals into a better basin, which IPOPT cannot do."""

import numpy as np

from ..base.arrays import Array
from ..model.hamiltonian import Hamiltonian, heights, whole_hamiltonian
from ..model.instant import Stakes
from ..paths.piecewise import Piecewise, bernstein, gauss
from .nlp.mesh import Mesh
from .nlp.subproblem import Point, Subproblem


def jump(
    sub: Subproblem, point: Point, least_gain: float, *, across_only: bool = False
) -> Point | None:
    """Move the intervals that gain most, halving their number until the true cost falls.

    None if no move gains more than `least_gain`. `across_only` leaves out moves within a basin,
    which in a game would be undamped steps behind the proximal term's back.
    """
    return Jumps(sub, point, across_only).careful(least_gain)


class Jumps:
    """The moves that the Hamiltonian proposes at `point`."""

    def __init__(self, sub: Subproblem, point: Point, across_only: bool = False) -> None:
        self._sub, self._point = sub, point
        self._proposals, self._gains = _proposals(sub, point, across_only)
        self.total = float(self._gains.sum())  # to first order

    def careful(self, least_gain: float) -> Point | None:
        """See `jump`."""
        sub, point = self._sub, self._point
        moved = _taken(sub, point, self._proposals, self._gains, least_gain)
        if moved is None and (stakes := sub.player.concave_stakes):
            return _taken(sub, point, *_joint_proposals(sub, point, stakes), least_gain)
        return moved

    def bold(self, share: float) -> Point:
        """A start with every move that gains this share of the best one, whatever it costs now.

        It may pay once the later play has followed, so the old states are kept as the guess.
        """
        chosen = (self._gains >= share * self._gains.max())[:, None, :, None]
        point = self._point
        return Point(
            np.where(chosen, self._proposals, point.control), point.x, np.inf, point.costates
        )


def _taken(
    sub: Subproblem, point: Point, proposals: Array, gains: Array, least_gain: float
) -> Point | None:
    """`gains` has a column per free agent, or one for them all."""
    order = np.argsort(-gains, axis=None, kind="stable")
    best, count = point, int(np.count_nonzero(gains > 0.01 * gains.max()))
    while count and not sub.budget.spent:
        chosen = np.zeros(gains.shape, dtype=bool)
        chosen.flat[order[:count]] = True
        if gains[chosen].sum() <= max(least_gain, point.cost - best.cost):
            break
        trial = sub.at(np.where(chosen[:, None, :, None], proposals, point.control))
        if trial.cost < best.cost:
            best = trial
        elif best is not point:
            break
        count //= 2
    return best if best.cost < point.cost - least_gain else None


def promise(sub: Subproblem, point: Point) -> float:
    """To first order, what a control free at every instant would gain."""
    player, (fractions, weights) = sub.player, gauss(sub.mesh.nodes)
    above = heights(player.problem, player.free, player.weights, *sub.sample(point, fractions))
    return float(sub.mesh.widths @ (above.sum(axis=1).reshape(sub.mesh.size, -1) @ weights))


def _proposals(sub: Subproblem, point: Point, across_only: bool) -> tuple[Array, Array]:
    """Per interval and free agent, the best replacement and its first-order gain."""
    player, mesh = sub.player, sub.mesh
    fractions = mesh.fractions
    sampled = sub.sample(point, fractions)
    proposals, gains = point.control.copy(), np.zeros((mesh.size, len(player.free)))
    intervals = np.arange(mesh.size)
    for k, agent in enumerate(player.free):
        hamiltonian = Hamiltonian(player.problem, agent, player.weights, *sampled)
        best = hamiltonian.minimum(rounds=2)[0].reshape(mesh.size, mesh.nodes, -1)
        current = point.control[:, :, k]
        # The nodes may prefer different basins, so each one's choice is also tried throughout.
        drift = Piecewise.fit(mesh.breaks, fractions, best, mesh.degree).coefficients
        held = np.repeat(best[:, :, None], mesh.degree + 1, axis=2)
        options = np.concatenate([current[:, None], drift[:, None], held], axis=1)
        options = player.problem.actions[agent].project(options)
        integrals = _integrals(hamiltonian, mesh, options)
        choice = integrals.argmin(axis=1)
        proposals[:, :, k] = options[intervals, choice]
        gains[:, k] = integrals[:, 0] - integrals[intervals, choice]
        if across_only:  # within a basin the Hamiltonian is convex, so it lies below the chord
            way = np.array([0.25, 0.5])
            between = (
                current[:, None] + way[:, None, None] * (proposals[:, :, k] - current)[:, None]
            )
            chord = integrals[:, :1] - way * gains[:, k, None]
            gains[:, k] *= np.any(_integrals(hamiltonian, mesh, between) > chord, axis=1)
    return proposals, gains


def _joint_proposals(sub: Subproblem, point: Point, stakes: Stakes) -> tuple[Array, Array]:
    """Where a team's running cost is not convex, all must change basin together."""
    mesh, (fractions, weights) = sub.mesh, gauss(sub.mesh.nodes)
    x, omega, costates = (
        values.reshape(mesh.size, mesh.nodes, *values.shape[1:])
        for values in sub.sample(point, fractions)
    )
    options, intervals = np.array([omega, *stakes.minima(x)]), np.arange(mesh.size)
    values = [
        whole_hamiltonian(stakes.problem, sub.player.weights, x, each, costates) for each in options
    ]
    integrals = mesh.widths * (np.array(values) @ weights)
    choice = integrals.argmin(axis=0)
    best = Piecewise.fit(mesh.breaks, fractions, options[choice, intervals], mesh.degree)
    return sub.project(best.coefficients), (integrals[0] - integrals.min(axis=0))[:, None]


def _integrals(hamiltonian: Hamiltonian, mesh: Mesh, options: Array) -> Array:
    """The Hamiltonian's integral over each interval, for (interval, option, coefficient, topic)."""
    fractions, weights = gauss(mesh.nodes)
    said = np.einsum("nc,kocd->knod", bernstein(mesh.degree, fractions), options)
    values = hamiltonian(said.reshape(-1, *said.shape[2:])).reshape(said.shape[:3])
    return mesh.widths[:, None] * (weights @ values)
