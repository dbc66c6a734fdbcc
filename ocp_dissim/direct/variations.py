"""Strong variations: new arcs, on which an agent speaks in another basin of the Hamiltonian.

IPOPT and Newton's method keep each ω in its basin. Here every interval is cut into cells, and H is
minimised globally in each. Cells in which another basin lies lower can become an arc.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game, stage_game
from ..model.hamiltonian import Hamiltonian, Sampled, actors, whole_hamiltonian
from ..paths.piecewise import LEAST_JUMP, Piecewise, chebyshev, merge, times_at
from .nlp.mesh import MAX_JUMPS, jumps
from .nlp.player import Player

# One fraction of an interval per cell. The ends are among them, as arcs are often born at a switch.
SAMPLES = chebyshev(6)
_LEAST_SHARE = 0.01  # of the largest gap; cells with less are not tried


class Variations:
    """The proposals for `omega`, whose columns are the `agents`, from samples of each player's H.

    Those lie at `fractions` of every interval, one per cell. `gaps` is the integral of the
    Hamiltonian gap within basins, per interval and player, and `gain` is that across them.
    """

    def __init__(
        self,
        omega: Piecewise,
        agents: Indices,
        fractions: Array,
        samples: Iterable[tuple[Player, Sampled]],
        rounds: int,
    ) -> None:
        starts = times_at(omega.breaks, np.append(0, fractions[1:] + fractions[:-1]) / 2)
        self._omega, self._cells = omega, np.append(starts, omega.breaks[-1])
        self._widths = np.diff(self._cells)
        self._moves = np.zeros((starts.size, *omega.first.shape))
        self._across, gaps = np.zeros((starts.size, len(agents))), []
        for player, at in samples:
            self._game, columns = player.game, np.searchsorted(agents, player.movers)
            best, each, self._across[:, columns] = _minima(player, at, rounds)
            self._moves[:, columns] = best - at.omega
            gaps.append(self._widths * (each * (self._across[:, columns] == 0)).sum(axis=1))
        self.gaps = np.transpose(gaps).reshape(*starts.shape, -1).sum(axis=1)
        # Where one agent switches by herself, her two basins tie, and that calls for no arc.
        if fractions[0] == 0:
            switches = jumps(self._game, omega, LEAST_JUMP)
            acting, first = actors(omega.jumps()[switches - 1]), switches * len(fractions)
            alone = acting & (acting.sum(axis=1, keepdims=True) == 1)
            for end, inner in (first - 1, first - 2), (first, first + 1):
                self._across[end] *= ~alone | (self._across[inner] > 0)
        self.gain = float(self._widths @ self._across.sum(axis=1))

    def shrinking(self) -> Iterator[tuple[Piecewise, float]]:
        """Yield a variation and its gain, and then others on the better half of its cells."""
        gaps = np.sort(self._across[self._across > _LEAST_SHARE * self._across.max()])
        while len(gaps):
            chosen = self._across >= gaps[0]
            if (varied := self._on(chosen)).pieces <= self._omega.pieces + MAX_JUMPS / 2:
                yield varied, float(self._widths @ (chosen * self._across).sum(axis=1))
            gaps = gaps[(len(gaps) + 1) // 2 :]

    def everywhere(self) -> Piecewise:
        return self._on(self._across > 0)

    def _on(self, chosen: Any) -> Piecewise:
        """The control with these (cell, agent) replaced. Its breaks follow the jumps."""
        game, omega, cells = self._game, self._omega, self._cells
        # A jump may hide within an interval. So all its cells move, and it is cut at large steps.
        touched = chosen.reshape(omega.pieces, -1, chosen.shape[1])
        hidden = touched.any(axis=1, keepdims=True) & (self._across == 0).reshape(touched.shape)
        moves = self._moves * (touched | hidden).reshape(chosen.shape)[..., None]
        varied = Piecewise(cells, omega.on(cells, omega.degree).coefficients + moves[:, None])
        steps = np.abs(varied.jumps()).max(axis=2) / game.length
        steps = np.pad(steps, [(1, 0), (0, 0)]).reshape(touched.shape)
        cuts = (steps > np.maximum(steps.max(axis=1, keepdims=True) / 2, LEAST_JUMP)).any(axis=2)
        # An old break stays, unless it was that of a jump which has moved within an interval.
        stepped = np.append(0, omega.jump_sizes()) > LEAST_JUMP * game.length
        cuts[:, 0] = ~stepped | (steps[:, 0].max(axis=1) > LEAST_JUMP) | (cuts.shape[1] == 1)
        breaks = merge(cells[np.append(cuts, True)], game.knots)
        return varied.on(breaks, omega.degree)


def _minima(player: Player, at: Sampled, rounds: int) -> tuple[Array, Array, Array]:
    """Per instant and mover: the minimiser of H, the gap, and that gap if it is across a ridge."""
    game, found, way = player.game, [], np.array([0, 0.02, 0.25, 0.5])
    for hamiltonian in Hamiltonian.of_each(game, player.weights, at):
        best, gap = hamiltonian.minimum(rounds)
        # A ridge shows as H above the chord, somewhere on the way there.
        move = best - hamiltonian.current
        values = hamiltonian(hamiltonian.current[:, None] + way[:, None] * move[:, None])
        ridge = (values > values[:, :1] - way * gap[:, None]).any(axis=1)
        found.append((best, gap, gap * ridge))
    best, gaps, across = (np.stack(each, axis=1) for each in zip(*found, strict=True))
    if nonconvex := player.nonconvex_game:
        joint, gap = _joint_minimum(nonconvex, at)
        better = (gap > gaps.sum(axis=1)) & _far(game, joint, at.omega).any(axis=1)
        best[better], across[better] = joint[better], gap[better, None] / game.n_agents
    return best, gaps, np.maximum(across, 0) * _far(game, best, at.omega)


def _joint_minimum(game: Game, at: Sampled) -> tuple[Array, Array]:
    """Where a team's running cost is not convex, all may have to change basin together."""
    options = np.array([at.omega, *stage_game.minima(game, at.t, at.x)])
    theta = game.concept.weights[0]
    values = np.array([whole_hamiltonian(game, theta, at.t, at.x, w, at.costates) for w in options])
    return options[values.argmin(axis=0), np.arange(len(at.t))], values[0] - values.min(axis=0)


def _far(game: Game, one: Array, other: Array) -> Array:
    return np.abs(one - other).max(axis=-1) > LEAST_JUMP * game.length
