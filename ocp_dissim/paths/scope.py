"""The part of a game that one objective sees."""

from typing import Self

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game, Objective
from .piecewise import Piecewise


class Scope:
    """The `movers` choose, and so move the `tracked` judgments. The rest is fixed data.

    Edge e of the network's `edges` lets tracked agent `listener[e]` hear `speaker[e]`, who is
    counted among the movers and then the `heard`. The movers come first among the tracked too.
    """

    def __init__(self, game: Game, objective: Objective) -> None:
        network, n = game.network, game.n_agents
        self.game, self.objective = game, objective
        movers = self.movers = objective.movers
        self.weights = objective.weights
        self.informed = bool(game.zeta[movers].any())

        def others(agents: Indices) -> Indices:
            # In cyclic order from the first mover, so that all agents of a ring look alike.
            rest = np.setdiff1d(agents, movers)
            return rest[np.argsort((rest - movers[0]) % n)]

        self.tracked = np.concatenate([movers, others(game.tracked(movers))])
        edges = np.flatnonzero((network.weight > 0) & np.isin(network.listener, self.tracked))
        self.heard = others(network.speaker[edges])
        listener = _positions(self.tracked, n)[network.listener[edges]]
        speaker = _positions(np.concatenate([movers, self.heard]), n)[network.speaker[edges]]
        order = np.lexsort((speaker, listener))
        self.edges, self.listener, self.speaker = edges[order], listener[order], speaker[order]

    @classmethod
    def of_everyone(cls, game: Game) -> Self:
        """All agents as one team, with equal weights."""
        return cls(game, Objective.of_team(np.full(game.n_agents, 1 / game.n_agents)))

    def context(self, profile: Piecewise, states: Piecewise | None, *where: Array) -> Array:
        """What is given at (breaks, fractions), in `Game.length`s.

        That is the voices heard, the sum of all others' ω, and that of the untracked x.
        """
        omega, x = profile.sample(*where), None if states is None else states.sample(*where)
        said = omega.sum(axis=-2) - omega[..., self.movers, :].sum(axis=-2)
        held = 0 * said if x is None else x.sum(axis=-2) - x[..., self.tracked, :].sum(axis=-2)
        voices = omega[..., self.heard, :].reshape(*omega.shape[:-2], -1)
        return np.concatenate([voices, said, held], axis=-1) / self.game.length


def _positions(agents: Indices, n: int) -> Indices:
    positions = np.full(n, -1)
    positions[agents] = np.arange(len(agents))
    return positions
