"""Solution concepts. Each is a partition of the agents, with weights in every part.

The agents of one part choose their controls together, to minimise the weighted sum of their own
costs. That sum is their objective. Nash and Pareto are the finest and the coarsest partition.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..base.arrays import Array, Indices


class Objective(NamedTuple):
    """The `movers` minimise Σ_k weights_k J_k. All other agents have the weight 0."""

    movers: Indices
    weights: Array

    @classmethod
    def of_team(cls, weights: Array) -> "Objective":
        return cls(np.arange(len(weights)), weights)


class Concept:
    """Agent i belongs to the objective `objective_of[i]`, and counts `own_weights[i]` in it."""

    name: ClassVar[str]  # as users and files spell it
    title: ClassVar[str]
    cooperative: ClassVar[bool]  # whether the question is a Pareto optimum, which has a θ

    def __init__(self, objective_of: Indices, own_weights: Array) -> None:
        self.objective_of, self.own_weights = objective_of, own_weights
        self._order = np.argsort(objective_of, kind="stable")
        self._starts = np.flatnonzero(np.diff(objective_of[self._order], prepend=-1))

    @cached_property
    def weights(self) -> Array:
        """The matrix W, as (objective, agent)."""
        weights = np.zeros((len(self._starts), len(self.own_weights)))
        weights[self.objective_of, np.arange(len(self.own_weights))] = self.own_weights
        weights.flags.writeable = False
        return weights

    @property
    def objectives(self) -> list[Objective]:
        parts = np.split(self._order, self._starts[1:])
        return [Objective(*each) for each in zip(parts, self.weights, strict=True)]

    @property
    def parts(self) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(each.movers.tolist()) for each in self.objectives)

    @property
    def is_team(self) -> bool:
        """Whether all agents share one objective, so that the game is an optimisation."""
        return len(self._starts) == 1

    def sum_over_partners(self, values: Array) -> Array:
        """For each agent, the weighted sum of (…, agent, topic) over those of her objective."""
        if len(self._starts) == len(self._order):  # everyone is alone, and no sum is needed
            return self.own_weights[:, None] * values
        weighted = (self.own_weights[:, None] * values).take(self._order, axis=-2)
        return np.add.reduceat(weighted, self._starts, axis=-2).take(self.objective_of, axis=-2)

    def without_team_axis(self, values: Array) -> Array:
        """Drop the axis of objectives from (time, objective, …), where users expect none."""
        return values[:, 0] if self.cooperative else values


class Nash(Concept):
    """Each agent minimises her own cost."""

    name, title, cooperative = "nash", "Nash equilibrium", False

    def __init__(self, agents: int) -> None:
        super().__init__(np.arange(agents), np.ones(agents))


class Coalitions(Concept):
    """A Nash equilibrium between coalitions, each of which minimises its members' θ·J.

    θ is scaled to sum to 1 in each. An agent who is in none plays alone. The objectives come in the
    order of their first members.
    """

    name, title, cooperative = "nash", "Nash equilibrium between coalitions", False

    def __init__(self, coalitions: Sequence[Sequence[int]], theta: Array) -> None:
        first_member = np.arange(len(theta))
        for members in coalitions:
            first_member[list(members)] = min(members)
        objective_of = np.unique(first_member, return_inverse=True)[1]
        super().__init__(objective_of, theta / np.bincount(objective_of, theta)[objective_of])


class Pareto(Concept):
    """All agents minimise θ·J together."""

    name, title, cooperative = "pareto", "Pareto optimum", True

    def __init__(self, theta: Array) -> None:
        super().__init__(np.zeros(len(theta), dtype=int), theta)


CONCEPTS: dict[str, type[Concept]] = {each.name: each for each in (Nash, Pareto)}
