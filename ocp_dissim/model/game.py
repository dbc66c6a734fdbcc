"""The game itself: its data, its running costs and its constraints."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, Indices, choice
from ..base.errors import ProblemError
from .actions import ActionSet
from .concept import CONCEPTS, Concept, Nash, Pareto
from .formula import Formula, components
from .kernels import Kernel
from .network import Network


@dataclass(frozen=True, eq=False, repr=False)
class Game:
    """Checked data, as `building.checked_game` gives it. `Problem` documents the fields.

    `concept` says which objectives the agents have. `theta` stays as given even under Nash.
    """

    x0: Array
    delta: Array
    horizon: float
    zeta: Array
    theta: Array | None
    names: tuple[str, ...]
    kernel: Kernel | tuple[tuple[Kernel, ...], ...]
    weights: Array
    actions: tuple[ActionSet, ...]
    information: Formula
    description: str
    network: Network
    concept: Concept

    @property
    def n_agents(self) -> int:
        return self.x0.shape[0]

    @property
    def n_topics(self) -> int:
        return self.x0.shape[1]

    def subgame(self, x0: Array, horizon: float) -> "Game":
        """The game of one window."""
        return self._with(x0=x0, horizon=horizon)

    def as_nash(self) -> "Game":
        return self._with(concept=Nash(self.n_agents))

    def unweighted(self) -> "Game":
        return self._with(concept=Nash(self.n_agents), theta=None)

    def as_pareto(self, theta: Array) -> "Game":
        return self._with(concept=Pareto(theta), theta=theta)

    def posed(self, concept: str) -> "Game":
        """Under the concept of that name, with the game's own θ."""
        if not CONCEPTS[choice("concept", concept, tuple(CONCEPTS))].cooperative:
            return self.as_nash()
        if self.theta is None:
            raise ProblemError(
                "theta is missing, and a Pareto optimum needs it; give one positive weight per "
                "agent"
            )
        return self.as_pareto(self.theta)

    def _with(self, **checked: Any) -> "Game":
        other = copy.copy(self)
        # A window keeps the whole game's length and hull, which still holds all that it reaches.
        other.__dict__.update(checked, length=self.length, hull=self.hull, grains=self.grains)
        other.__dict__.pop("lambda0", None)
        return other

    def require_tractable(self) -> None:
        limits.require_within(
            "the number of pairs who hear each other × d²",
            len(self.network.weight) * self.n_topics**2,
            limits.KERNEL_TERMS,
            "use fewer agents, set some pair weights to 0, or solve with window = 0",
        )

    def lambda_at(self, xbar: Array) -> Array:
        """λ, over the last axis."""
        return self.information(components("xbar", xbar)) + np.zeros(xbar.shape[:-1])

    def running_costs(self, x: Array, omega: Array) -> Array:
        """The running costs, less ζ `lambda0`: (…, N, d) to (…, N)."""
        mean = omega.sum(axis=-2, keepdims=True) / self.n_agents
        own, group = ((omega - x) ** 2).sum(axis=-1), ((mean - x) ** 2).sum(axis=-1)
        costs = 0.5 * (own + self.delta * (group - own))
        if self._heeded:
            information = self.lambda_at(x.sum(axis=-2) / self.n_agents) - self.lambda0
            costs += self.zeta * information[..., None]
        return costs

    @cached_property
    def _heeded(self) -> bool:
        return bool(self.zeta.any())

    @cached_property
    def lambda0(self) -> float:
        """λ(x̄(0)). Costs are reckoned from it, so that their differences survive a large λ."""
        return float(self.lambda_at(self.x0.mean(axis=0)))

    @property
    def cost_shifts(self) -> Array:
        """ζ_i T λ(x̄(0)): what each cost has above the shifted cost that solvers work with."""
        return self.zeta * self.horizon * self.lambda0

    @property
    def motivated(self) -> Any:
        """Who has any reason to say what she does not believe."""
        return (self.delta != 0) | (self.zeta != 0)

    def tracked(self, movers: Indices) -> Indices:
        """The judgments that matter to the movers and that they can move.

        A judgment depends only on itself and on what is said. So these are their own, and those
        of their listeners if they care about x̄.
        """
        informed = self.zeta[movers].any()
        return np.union1d(movers, self.network.listeners(movers)) if informed else movers

    def project(self, omega: Array) -> Array:
        """The nearest admissible values, for arrays (…, N, d)."""
        if len(self.agents_by_set) == 1:
            return self.actions[0].project(omega)
        result = np.empty(omega.shape)
        for action_set, agents in self.agents_by_set.items():
            result[..., agents, :] = action_set.project(omega[..., agents, :])
        return result

    def project_jacobian(self, omega: Array, step: float = 1e-7) -> Array:
        """The Jacobian of `project` by central differences: (…, N, d) to (…, N, d, d).

        Its range is the directions that the active constraints leave free.
        """
        shifts = step * self.length * np.eye(self.n_topics)
        columns = [self.project(omega + e) - self.project(omega - e) for e in shifts]
        return np.stack(columns, axis=-1) / (2 * step * self.length)

    @cached_property
    def agents_by_set(self) -> dict[ActionSet, list[int]]:
        groups: dict[ActionSet, list[int]] = {}
        for agent, action_set in enumerate(self.actions):
            groups.setdefault(action_set, []).append(agent)
        return groups

    @cached_property
    def hull(self) -> tuple[Array, Array]:
        """A box that holds every true and expressed judgment."""
        corners = np.vstack([self.x0, *[a.bounds(self.n_topics) for a in self.agents_by_set]])
        return corners.min(axis=0), corners.max(axis=0)

    @cached_property
    def grains(self) -> Array:
        """Per edge, `Kernel.grain`."""
        span = float(np.linalg.norm(self.hull[1] - self.hull[0])) or 1.0
        kernels = self.network.kernels
        return np.array([each.grain(self.n_topics, span) for each in kernels])[self.network.kind]

    @cached_property
    def length(self) -> float:
        """The size of a typical move, against which judgments are scaled and compared."""
        spread = np.ptp(np.vstack([self.x0, self.project(self.x0)]), axis=0).max()
        width = np.max(self.hull[1] - self.hull[0])
        return float(max(spread, min(width, 1.0), width / 1000)) or 1.0
