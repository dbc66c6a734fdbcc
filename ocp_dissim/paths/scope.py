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
        self.informed = bool(game.cares_about_xbar[movers].any())

        def others(agents: Indices) -> Indices:
            # In cyclic order from the first mover, so that all agents of a ring look alike.
            rest = np.setdiff1d(agents, movers)
            return rest[np.argsort((rest - movers[0]) % n)]

        self.tracked = np.concatenate([movers, others(game.tracked(movers))])
        edges = network.heard_by(self.tracked)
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
        voices = np.concatenate(
            [profile.of(self.heard).coefficients, _rest(profile, self.movers)], 2
        )
        said = Piecewise(profile.breaks, voices).sample(*where)
        held = np.zeros_like(said[:, :, :1])
        if states is not None:
            held = Piecewise(states.breaks, _rest(states, self.tracked)).sample(*where)
        return np.concatenate([said, held], axis=2).reshape(*said.shape[:2], -1) / self.game.length


def _rest(path: Piecewise, agents: Indices) -> Array:
    """The coefficients of the sum over all other agents."""
    values = path.coefficients
    return values.sum(axis=2, keepdims=True) - values[:, :, agents].sum(axis=2, keepdims=True)


def _positions(agents: Indices, n: int) -> Indices:
    positions = np.full(n, -1)
    positions[agents] = np.arange(len(agents))
    return positions
