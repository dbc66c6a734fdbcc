"""Strong variations: move whole intervals to the Hamiltonian's minimiser, which IPOPT cannot do."""

import numpy as np

from ..base.arrays import Array
from ..model import Game, stage_game
from ..model.hamiltonian import Hamiltonian, gaps_at, whole_hamiltonian
from ..paths.piecewise import Piecewise, bernstein, gauss, times_at
from .nlp.mesh import Mesh
from .nlp.subproblem import Iterate, Subproblem


def strong_variation(
    sub: Subproblem, iterate: Iterate, least_gain: float, *, across_only: bool = False
) -> Iterate | None:
    """Move the intervals that gain most, halving their number until the true cost falls.

    None if no move gains more than `least_gain`. `across_only` leaves out moves within a basin,
    which in a game would be undamped steps behind the proximal term's back.
    """
    return StrongVariations(sub, iterate, across_only).backtracked(least_gain)


class StrongVariations:
    """The moves that the Hamiltonian proposes at `iterate`."""

    def __init__(self, sub: Subproblem, iterate: Iterate, across_only: bool = False) -> None:
        self._sub, self._iterate = sub, iterate
        self._proposals, self._gains = _proposals(sub, iterate, across_only)
        self.total = float(self._gains.sum())  # to first order

    def backtracked(self, least_gain: float) -> Iterate | None:
        """See `strong_variation`."""
        sub, iterate = self._sub, self._iterate
        moved = _taken(sub, iterate, self._proposals, self._gains, least_gain)
        if moved is None and (game := sub.player.nonconvex_game):
            return _taken(sub, iterate, *_joint_proposals(sub, iterate, game), least_gain)
        return moved

    def forced(self, share: float) -> Iterate:
        """A start with every move that gains this share of the best one, whatever it costs now.

        It may pay once the later play has followed, so the old states are kept as the guess.
        """
        chosen = (self._gains >= share * self._gains.max())[:, None, :, None]
        iterate = self._iterate
        return Iterate(
            np.where(chosen, self._proposals, iterate.control), iterate.x, np.inf, iterate.costates
        )


def _taken(
    sub: Subproblem, iterate: Iterate, proposals: Array, gains: Array, least_gain: float
) -> Iterate | None:
    """`gains` has a column per mover, or one for them all."""
    order = np.argsort(-gains, axis=None, kind="stable")
    best, count = iterate, int(np.count_nonzero(gains > 0.01 * gains.max()))
    while count and not sub.budget.spent:
        chosen = np.zeros(gains.shape, dtype=bool)
        chosen.flat[order[:count]] = True
        if gains[chosen].sum() <= max(least_gain, iterate.cost - best.cost):
            break
        trial = sub.at(np.where(chosen[:, None, :, None], proposals, iterate.control))
        if trial.cost < best.cost:
            best = trial
        elif best is not iterate:
            break
        count //= 2
    return best if best.cost < iterate.cost - least_gain else None


def predicted_decrease(sub: Subproblem, iterate: Iterate) -> float:
    """To first order, what a control free at every instant would gain."""
    player, (fractions, weights) = sub.player, gauss(sub.mesh.nodes)
    gaps = gaps_at(player.game, player.weights, sub.sample(iterate, fractions))
    return float(sub.mesh.widths @ (gaps.sum(axis=1).reshape(sub.mesh.size, -1) @ weights))


def _proposals(sub: Subproblem, iterate: Iterate, across_only: bool) -> tuple[Array, Array]:
    """Per interval and mover, the best replacement and its first-order gain."""
    player, mesh = sub.player, sub.mesh
    fractions = mesh.fractions
    hamiltonians = Hamiltonian.of_each(player.game, player.weights, sub.sample(iterate, fractions))
    proposals, gains = iterate.control.copy(), np.zeros((mesh.size, len(player.movers)))
    intervals = np.arange(mesh.size)
    for k, (agent, hamiltonian) in enumerate(zip(player.movers, hamiltonians, strict=True)):
        best = hamiltonian.minimum(rounds=2)[0].reshape(mesh.size, mesh.nodes, -1)
        current = iterate.control[:, :, k]
        # The nodes may prefer different basins, so each one's choice is also tried throughout.
        drift = Piecewise.fit(mesh.breaks, fractions, best, mesh.degree).coefficients
        held = np.repeat(best[:, :, None], mesh.degree + 1, axis=2)
        options = np.concatenate([current[:, None], drift[:, None], held], axis=1)
        options = player.game.actions[agent].project(options)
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


def _joint_proposals(sub: Subproblem, iterate: Iterate, game: Game) -> tuple[Array, Array]:
    """Where a team's running cost is not convex, all must change basin together."""
    mesh, (fractions, weights) = sub.mesh, gauss(sub.mesh.nodes)
    paths = iterate.x, iterate.own, sub.costates(iterate)
    x, omega, costates = (path.sample(mesh.breaks, fractions) for path in paths)
    t, intervals = times_at(mesh.breaks, fractions), np.arange(mesh.size)
    options = np.array([omega, *stage_game.minima(game, t, x)])
    values = [whole_hamiltonian(game, sub.player.weights, t, x, each, costates) for each in options]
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


def chattering(game: Game, breaks: Array, x: Piecewise) -> Piecewise:
    """A team that switches between the minima of its running cost, from each interval to the next.

    Where that cost is not convex, faster switching may pay although no single extra switch does.
    """
    options = np.stack(
        stage_game.minima(game, times_at(breaks, [0.5]), x.sample(breaks, [0.5])), axis=1
    )
    path = [options[0, 0]]
    for here in options:
        path.append(here[np.argmax(((here - path[-1]) ** 2).sum(axis=(1, 2, 3)))])
    return Piecewise(breaks, np.array(path[1:]))
