"""Solution concepts: who moves, and with which weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from ..base.arrays import Array, Indices


class Objective(NamedTuple):
    """The `movers` choose their controls together, to minimise Σ_k weights_k J_k."""

    movers: Indices
    weights: Array

    @classmethod
    def of_team(cls, weights: Array) -> "Objective":
        return cls(np.arange(len(weights)), weights)


class Concept(ABC):
    """Agent i minimises Σ_k W_ik J_k. Agents with the same row of W share one objective."""

    name: ClassVar[str]  # as users and files spell it
    title: ClassVar[str]
    cooperative: ClassVar[bool]

    @property
    @abstractmethod
    def objectives(self) -> list[Objective]: ...

    @property
    @abstractmethod
    def weights(self) -> Array:
        """The distinct rows of W, as (objective, agent)."""

    def without_team_axis(self, values: Array) -> Array:
        """Of (time, objective, …). A team has one objective, so users see no axis for it."""
        return values[:, 0] if self.cooperative else values


@dataclass(frozen=True)
class Nash(Concept):
    """Each agent minimises her own cost: W is the identity."""

    name, title, cooperative = "nash", "Nash equilibrium", False
    agents: int

    @property
    def objectives(self) -> list[Objective]:
        return [Objective(np.array([i]), row) for i, row in enumerate(self.weights)]

    @property
    def weights(self) -> Array:
        return _identity(self.agents)


@dataclass(frozen=True, eq=False)
class Pareto(Concept):
    """All minimise θ·J together: every row of W is θ."""

    name, title, cooperative = "pareto", "Pareto optimum", True
    theta: Array

    @property
    def objectives(self) -> list[Objective]:
        return [Objective.of_team(self.theta)]

    @property
    def weights(self) -> Array:
        return self.theta[None, :]


@lru_cache(maxsize=2)
def _identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


CONCEPTS: dict[str, type[Concept]] = {each.name: each for each in (Nash, Pareto)}
