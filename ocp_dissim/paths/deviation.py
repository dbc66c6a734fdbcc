"""A profile in which one party has changed her play."""

from dataclasses import dataclass

from ..model import Objective
from .trajectory import Trajectory


@dataclass(frozen=True, eq=False, repr=False)
class Deviation(Trajectory):
    """The whole profile after a deviation, re-simulated.

    Attributes
    ----------
    agent
        The index of the agent who deviates; None if all do, to lower θ·J.
    gain
        How much less she pays than before.
    converged
        Whether IPOPT finished the search. The gain is real either way.
    original
        The profile from which she deviates.
    """

    agent: int | None
    gain: float
    converged: bool
    original: Trajectory

    @classmethod
    def _of(
        cls, original: Trajectory, after: Trajectory, objective: Objective, converged: bool
    ) -> "Deviation":
        gain = original._gain(after, objective.weights)
        agent = int(objective.movers[0]) if len(objective.movers) == 1 else None
        return cls(*after._parts, agent, gain, converged, original)

    @property
    def _title(self) -> str:
        if self.agent is None:
            return f"A joint deviation lowers θ·J by {self.gain:.3g}"
        return f"Agent {self.problem.names[self.agent]} deviates and gains {self.gain:.3g}"

    def __repr__(self) -> str:
        return f"Deviation({self._title})"
