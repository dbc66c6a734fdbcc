"""The game itself."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, Indices, choice, positive, shown
from ..base.errors import ProblemError
from . import domain, inputs
from .actions import ActionSet, Box
from .concept import CONCEPTS, Concept, Nash, Pareto
from .formula import Formula, components
from .kernels import Bump, FormulaKernel, Kernel
from .network import Network


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """N agents with true judgments x_i in R^d, who choose expressed ones ω_i in A_i.

    ::

        x_i' = Σ_j weights[i][j] a_ij(ω_j − x_i) (ω_j − x_i)
        J_i  = ∫ (1−δ_i)/2 |ω_i − x_i|² + δ_i/2 |ω̄ − x_i|² + ζ_i λ(x̄) dt   over [0, horizon]

    Parameters
    ----------
    x0
        Initial judgments: N numbers, or N rows of d numbers.
    delta, zeta
        δ_i < 1 and ζ_i: a list, one number, or a formula of ``x0``.
    horizon
        T > 0.
    theta
        Positive weights, scaled to sum to 1. With them the game is cooperative by default.
    names
        The agents' names in files, figures and messages; 1 … N by default.
    kernel
        a: `Bump` (the default), `Gaussian`, `Constant`, a formula of ``r2``, a callable of the
        vector z, or an N by N table of these, in which row i listens to column j.
    weights
        An N by N table of factors on the kernel; all 1 by default.
    actions
        A `Box` ([−1, 1]^d by default), `Ball`, `Simplex` or `Polytope`, or one per agent.
    information
        λ: a formula of ``xbar`` (``xbar1``, ``xbar2``, …) or a callable of the vector x̄.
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
    _concept: Concept

    def __init__(
        self,
        x0: Any,
        delta: Any,
        horizon: float,
        *,
        zeta: Any = 0.0,
        theta: Any = None,
        names: Any = None,
        kernel: Any = None,
        weights: Any = None,
        actions: Any = None,
        information: Any = "0",
        description: str = "",
    ) -> None:
        x0 = inputs.judgments(x0)
        agents, topics = x0.shape
        names = inputs.names(names, agents)
        weights = inputs.pair_weights(weights, agents)
        kernels, kinds = inputs.kernels(Bump() if kernel is None else kernel, agents, topics)
        if not isinstance(description, str):
            raise ProblemError(f"description = {shown(description)} is not text; put it in quotes")
        self.__dict__.update(
            x0=x0,
            delta=inputs.per_agent("delta", delta, x0),
            horizon=positive("horizon", horizon),
            zeta=inputs.per_agent("zeta", zeta, x0),
            theta=None if theta is None else inputs.shares(theta, x0, names),
            names=names,
            kernel=kernels[0]
            if len(kernels) == 1
            else tuple(tuple(kernels[k] for k in row) for row in kinds),
            weights=weights,
            actions=inputs.action_sets(Box() if actions is None else actions, agents),
            information=inputs.vector_formula(information, "information.lambda", "xbar", topics),
            description=description,
        )
        inputs.require_each("delta", self.delta, self.delta < 1, names, "less than 1")
        limits.require_within("horizon", self.horizon, limits.HORIZON, "shorten it")
        judgments, offsets = domain.reachable(self.x0, self.actions)
        domain.require_regular(self.information, self._lambda, judgments, "xbar", signed=True)
        for each in kernels:
            if isinstance(each, FormulaKernel):
                domain.require_regular(each.formula, each.strength, offsets, "z", signed=False)
        peaks = np.array([each.strength(offsets).max() for each in kernels])
        self.__dict__["network"] = Network(weights, kernels, kinds, peaks)
        self.__dict__["_concept"] = Nash(agents) if self.theta is None else Pareto(self.theta)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        current = {name: getattr(self, name) for name in _ARGUMENTS}
        for name in changes.keys() - current.keys():
            raise ProblemError(f"a problem has no field {name!r}; use {', '.join(_ARGUMENTS)}")
        return Problem(**(current | changes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARGUMENTS
        )

    def __hash__(self) -> int:
        return hash((self.horizon, self.names))

    def __repr__(self) -> str:
        return f"Problem({self.n_agents} agents, {self.n_topics} topic(s), T = {self.horizon:g})"

    @property
    def n_agents(self) -> int:
        return self.x0.shape[0]

    @property
    def n_topics(self) -> int:
        return self.x0.shape[1]

    # The rest serves the package's own solvers.

    def _subgame(self, x0: Array, horizon: float) -> "Problem":
        """The game of one window."""
        return self._with(x0=x0, horizon=horizon)

    def _competitive(self) -> "Problem":
        return self._with(_concept=Nash(self.n_agents))

    def _cooperative(self, theta: Array) -> "Problem":
        return self._with(_concept=Pareto(theta), theta=theta)

    def _posed(self, concept: str) -> "Problem":
        """Under the concept of that name, with the game's own θ."""
        if not CONCEPTS[choice("concept", concept, tuple(CONCEPTS))].cooperative:
            return self._competitive()
        if self.theta is None:
            raise ProblemError(
                "theta is missing, and a Pareto optimum needs it; give one positive weight per "
                "agent"
            )
        return self._cooperative(self.theta)

    def _with(self, **checked: Any) -> "Problem":
        other = copy.copy(self)
        # A window keeps the whole game's length and hull, which still holds all that it reaches.
        other.__dict__.update(checked, _length=self._length, _hull=self._hull)
        other.__dict__.pop("_lambda0", None)
        return other

    def _require_tractable(self) -> None:
        limits.require_within(
            "the number of pairs who hear each other × d²",
            len(self.network.weight) * self.n_topics**2,
            limits.KERNEL_TERMS,
            "use fewer agents, set some pair weights to 0, or solve with window = 0",
        )

    def _lambda(self, xbar: Array) -> Array:
        """λ, over the last axis."""
        return self.information(components("xbar", xbar)) + np.zeros(xbar.shape[:-1])

    def _running(self, x: Array, omega: Array) -> Array:
        """The running costs, less ζ `_lambda0`: (…, N, d) to (…, N)."""
        mean = omega.sum(axis=-2, keepdims=True) / self.n_agents
        own, group = ((omega - x) ** 2).sum(axis=-1), ((mean - x) ** 2).sum(axis=-1)
        costs = 0.5 * (own + self.delta * (group - own))
        if self.zeta.any():
            information = self._lambda(x.sum(axis=-2) / self.n_agents) - self._lambda0
            costs += self.zeta * information[..., None]
        return costs

    @cached_property
    def _lambda0(self) -> float:
        """λ(x̄(0)). Costs are reckoned from it, so that their differences survive a large λ."""
        return float(self._lambda(self.x0.mean(axis=0)))

    @property
    def _motivated(self) -> Any:
        """Who has any reason to say what she does not believe."""
        return (self.delta != 0) | (self.zeta != 0)

    def _tracked(self, movers: Indices) -> Indices:
        """The judgments that matter to the movers and that they can move.

        A judgment depends only on itself and on what is said. So these are their own, and those
        of their listeners if they care about x̄.
        """
        informed = self.zeta[movers].any()
        return np.union1d(movers, self.network.listeners(movers)) if informed else movers

    def _project(self, omega: Array) -> Array:
        """The nearest admissible values, for arrays (…, N, d)."""
        if len(self._sharing) == 1:
            return self.actions[0].project(omega)
        result = np.empty(omega.shape)
        for action_set, agents in self._sharing.items():
            result[..., agents, :] = action_set.project(omega[..., agents, :])
        return result

    def _project_slope(self, omega: Array, step: float = 1e-7) -> Array:
        """The Jacobian of `_project` by central differences: (…, N, d) to (…, N, d, d).

        Its range is the directions that the active constraints leave free.
        """
        shifts = step * self._length * np.eye(self.n_topics)
        columns = [self._project(omega + e) - self._project(omega - e) for e in shifts]
        return np.stack(columns, axis=-1) / (2 * step * self._length)

    @cached_property
    def _sharing(self) -> dict[ActionSet, list[int]]:
        groups: dict[ActionSet, list[int]] = {}
        for agent, action_set in enumerate(self.actions):
            groups.setdefault(action_set, []).append(agent)
        return groups

    @cached_property
    def _hull(self) -> tuple[Array, Array]:
        """A box that holds every true and expressed judgment."""
        corners = np.vstack([self.x0, *[a.bounds(self.n_topics) for a in self._sharing]])
        return corners.min(axis=0), corners.max(axis=0)

    @cached_property
    def _length(self) -> float:
        """The size of a typical move, against which judgments are scaled and compared."""
        spread = np.ptp(np.vstack([self.x0, self._project(self.x0)]), axis=0).max()
        width = np.max(self._hull[1] - self._hull[0])
        return float(max(spread, min(width, 1.0), width / 1000)) or 1.0


_ARGUMENTS = tuple(name for name in Problem.__annotations__ if name not in ("network", "_concept"))
