"""The part of a game that one objective sees."""

from typing import Self

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game, Objective
from .piecewise import Piecewise


class Scope:
    """The `movers` choose their ω, and so move the `tracked` judgments, their own coming first.

    The `heard` are the other agents to whom the tracked listen. Their ω is fixed data. The
    network's edge `edges[e]` leads to `tracked[listener[e]]` from `[*movers, *heard][speaker[e]]`.
    If a drift depends on ω, all tracked agents are in that list too, at the places `own_speech`.
    """

    def __init__(self, game: Game, objective: Objective) -> None:
        network, n = game.network, game.n_agents
        self.game, self.objective = game, objective
        movers = self.movers = objective.movers
        self.weights = objective.weights
        self.informed = game.informed(movers)

        def others(agents: Indices) -> Indices:
            # In cyclic order from the first mover, so that all agents of a ring look alike.
            rest = np.setdiff1d(agents, movers)
            return rest[np.argsort((rest - movers[0]) % n)]

        self.tracked = np.concatenate([movers, others(game.tracked(movers))])
        edges = network.heard_by(self.tracked)
        steered = self.tracked if game.terms.uses("drift", "omega") else movers
        self.heard = others(np.append(network.speaker[edges], steered))
        speakers = _positions(np.concatenate([movers, self.heard]), n)
        self.own_speech = np.maximum(speakers[self.tracked], 0)
        listener = _positions(self.tracked, n)[network.listener[edges]]
        speaker = speakers[network.speaker[edges]]
        order = np.lexsort((speaker, listener))
        self.edges, self.listener, self.speaker = edges[order], listener[order], speaker[order]

    @classmethod
    def of_everyone(cls, game: Game) -> Self:
        """All agents as one team, with equal weights."""
        return cls(game, Objective.of_team(np.full(game.n_agents, 1 / game.n_agents)))

    @property
    def is_everyone(self) -> bool:
        return len(self.movers) == self.game.n_agents

    def voices(self, x: Array, speech: Array) -> Array | None:
        """The movers' voices, from the tracked x and the ω of the movers and the heard."""
        if not (network := self.game.voices):
            return None
        theirs = self.listener < len(self.movers)
        z = speech[:, self.speaker[theirs]] - x[:, self.listener[theirs]]
        return network.voices_summed(z, self.edges[theirs], self.listener[theirs], len(self.movers))

    def context(self, profile: Piecewise, states: Piecewise | None, *where: Array) -> Array:
        """The fixed data at (breaks, fractions), in `Game.length`s.

        They are the ω of the `heard`, the sum of all ω but the movers', and that of untracked x.
        """
        fixed = [profile.of(self.heard).coefficients, _rest(profile, self.movers)]
        omega = Piecewise(profile.breaks, np.concatenate(fixed, axis=2)).sample(*where)
        x = np.zeros_like(omega[:, :, :1])
        if states is not None:
            x = Piecewise(states.breaks, _rest(states, self.tracked)).sample(*where)
        return np.concatenate([omega, x], axis=2).reshape(*omega.shape[:2], -1) / self.game.length


def _rest(path: Piecewise, agents: Indices) -> Array:
    """The coefficients of the sum over all other agents."""
    values = path.coefficients
    return values.sum(axis=2, keepdims=True) - values[:, :, agents].sum(axis=2, keepdims=True)


def _positions(agents: Indices, n: int) -> Indices:
    positions = np.full(n, -1)
    positions[agents] = np.arange(len(agents))
    return positions
