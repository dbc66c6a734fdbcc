"""A profile in which one party has changed her play."""

from dataclasses import dataclass

import numpy as np

from ..model import Objective
from .trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Deviation:
    """`played` is the whole profile after the objective's movers have left `original`."""

    original: Trajectory
    played: Trajectory
    objective: Objective
    converged: bool

    @property
    def agent(self) -> int | None:
        movers = self.objective.movers
        return int(movers[0]) if len(movers) == 1 else None

    @property
    def gain(self) -> float:
        return self.original.gain(self.played, self.objective.weights)

    @property
    def title(self) -> str:
        if self.agent is None:
            capped = not np.array_equal(self.objective.weights, self.played.game.concept.weights[0])
            lowered = "the uncapped part of θ·J" if capped else "θ·J"
            return f"A joint deviation lowers {lowered} by {self.gain:.3g}"
        return f"Agent {self.played.game.names[self.agent]} deviates and gains {self.gain:.3g}"
