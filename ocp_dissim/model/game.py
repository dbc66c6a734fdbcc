"""The game itself: its data, its costs, its constraints, and what solvers may exploit in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, Indices, choice
from ..base.errors import ProblemError
from . import evidence
from .actions import ActionSet
from .clock import counted_from
from .concept import CONCEPTS, Concept, Nash, Pareto
from .formula import Formula
from .kernels import Constant, FormulaKernel, Kernel
from .network import Network
from .roster import Roster
from .terms import PARAMETERS, Terms, pull_derivatives, terms_of

# A λ that moves in time is searched for its lowest value at so many values of x̄, and times.
_MOST_MEANS = 200
_FLOOR_TIMES = 400
_FINITE_TIMES = 50  # at which a controller's step checks that λ is finite


@dataclass(frozen=True, eq=False, repr=False)
class Game:
    """Checked data, as `building.checked_game` gives it. `Problem` documents the fields.

    `concept` says which objectives the agents have. `theta` stays as given even under Nash.
    Times run from 0 to `horizon`; the formulas' own t is later by `start`.
    """

    x0: Array
    delta: Array
    horizon: float
    zeta: Array
    theta: Array | None
    roster: Roster
    groups: tuple[str, ...] | None
    kernel: Kernel | tuple[tuple[Kernel, ...], ...]
    weights: Array
    actions: tuple[ActionSet, ...]
    information: Formula
    terminal: Formula
    description: str
    network: Network
    concept: Concept
    # The pairs (listener, speaker) with a kernel of their own, and the agents with an edge to
    # themselves. A change of the kernel's keys, or of `self_weight`, spares them.
    own_pairs: tuple[tuple[int, int], ...] = ()
    own_loops: tuple[int, ...] = ()
    start: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        return self.roster.names

    @property
    def n_agents(self) -> int:
        return self.x0.shape[0]

    @property
    def n_topics(self) -> int:
        return self.x0.shape[1]

    @property
    def agents_by_group(self) -> dict[str, tuple[int, ...]]:
        labels = self.groups or ()
        return {
            label: tuple(k for k, each in enumerate(labels) if each == label)
            for label in dict.fromkeys(labels)
        }

    def subgame(self, x0: Array, horizon: float, begin: float) -> "Game":
        """The game of one window, which opens at the time `begin` of this one."""
        other = self.varied(x0=x0, horizon=horizon, start=self.start + begin)
        lower, upper = self.hull  # a disturbance may lead out of it
        other.__dict__["hull"] = (
            np.minimum(lower, x0.min(axis=0)),
            np.maximum(upper, x0.max(axis=0)),
        )
        return other

    def varied(self, **checked: Any) -> "Game":
        """With other data, in the same units and the same hull."""
        other = replace(self, **checked)
        other.__dict__.update(length=self.length, hull=self.hull, length_scales=self.length_scales)
        return other

    def counted_from(self, t: float) -> "Game":
        """The same game on a clock that reads 0 at the time t."""
        information, terminal = (counted_from(f, t) for f in (self.information, self.terminal))
        return self.varied(information=information, terminal=terminal)

    def standalone(self) -> "Game":
        """The same game with `start` written into its formulas, as users and files must see it."""
        if not self.start:
            return self
        later = f"({evidence.TIME} + {float(self.start)!r})"
        information, terminal = (
            each.substituted(evidence.TIME, later) for each in (self.information, self.terminal)
        )
        return self.varied(information=information, terminal=terminal, start=0.0)

    def as_nash(self) -> "Game":
        return self.varied(concept=Nash(self.n_agents))

    def unweighted(self) -> "Game":
        return self.varied(concept=Nash(self.n_agents), theta=None)

    def as_pareto(self, theta: Array) -> "Game":
        return self.varied(concept=Pareto(theta), theta=theta)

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

    def require_tractable(self) -> None:
        limits.require_within(
            "the number of pairs who hear each other × d²",
            len(self.network.weight) * self.n_topics**2,
            limits.KERNEL_TERMS,
            "use fewer agents, set some pair weights to 0, or solve with window = 0",
        )

    def require_windowable(self) -> None:
        if self.has_terminal_cost or (self.has_information_cost and self.terminal0):
            raise self.terminal.error(
                "is paid at T, which agents who look only a window ahead do not see; drop it, or "
                "drop the window"
            )

    # The costs, and their properties.

    @property
    def terms(self) -> Terms:
        return self._terms_without(self._zeros)

    def term_inputs(
        self, t: Any, x: Array, omega: Array, agents: Indices | slice = slice(None)
    ) -> dict[str, Array]:
        """The values of the terms' symbols, at times (…) and judgments (…, agent, topic).

        If x and ω are those of some `agents` only, the caller must replace their means.
        """
        parameters = {name: getattr(self, name)[agents, None] for name in PARAMETERS}
        clock = np.asarray(self.start + t, dtype=float)[..., None, None]
        return {"t": clock, "xbar0": self._xbar0, **with_means(x, omega), **parameters}

    def running_costs(self, x: Array, omega: Array, t: Any) -> Array:
        """From (…, N, d) to (…, N). Like all costs that solvers see, they lack `cost_shifts`."""
        return self.terms.running(self.term_inputs(t, x, omega))

    def terminal_costs(self, x: Array) -> Array:
        return self.terms.terminal(self.term_inputs(self.horizon, x, x), x.shape[:-1])

    @cached_property
    def cost_curvatures(self) -> tuple[Array, ...]:
        """The second derivative of each agent's running cost in her own ω, and that in ω̄."""
        inputs, running = self.term_inputs(0.0, self.x0, self.x0), self.terms.running
        hessians = (running.derivative(name).derivative(name) for name in ("omega", "omegabar"))
        return tuple(hessian(inputs, (self.n_agents,))[:, 0, :1] for hessian in hessians)

    @cached_property
    def curvature(self) -> Array:
        """The column of second derivatives of each agent's objective's running cost in her ω.

        ω̄ is held. Solvers also use it as the natural unit of that agent's gradient.
        """
        return self.concept.own_weights[:, None] * self.cost_curvatures[0]

    @cached_property
    def coupling(self) -> Array:
        """The column of rates at which ω̄ changes the slope of each agent's objective in her ω."""
        return self.concept.sum_over_partners(self.cost_curvatures[1]) / self.n_agents

    @property
    def moving(self) -> bool:
        """Whether the running cost changes in time."""
        timed = self.has_information_cost and evidence.TIME in self.information.variables
        return timed or self.terms.running.depends_on("t")

    @property
    def has_terminal_cost(self) -> bool:
        return self.terms.has_terminal_cost

    @cached_property
    def motivated(self) -> Any:
        """Per agent, whether she has any reason to express what she does not believe."""
        return np.array([each.rewards_dissimulation for each in self._terms_by_agent()])

    @cached_property
    def cares_about_xbar(self) -> Any:
        """Per agent, whether her cost depends on the mean judgment."""
        return np.array([each.depends_on_xbar for each in self._terms_by_agent()])

    def tracked(self, movers: Indices) -> Indices:
        """The judgments that matter to the movers and that they can move.

        A judgment depends only on itself and on ω. So these are their own, and those of their
        listeners if they care about x̄.
        """
        if not self.cares_about_xbar[movers].any():
            return movers
        return np.union1d(movers, self.network.listeners(movers))

    @property
    def smooth(self) -> bool:
        """Whether the formulas in use are free of abs, min, comparisons and other kinks."""
        formulas = [each for each in self.network.kernels if isinstance(each, FormulaKernel)]
        pulls = (pull_derivatives(kernel, self.n_topics, 0) for kernel in formulas)
        return self.terms.smooth and not any(pull.guards.depends_on("z") for pull in pulls)

    def is_linear_quadratic(self, movers: Indices) -> bool:
        """Whether the movers' costs are quadratic functionals of their controls."""
        network = self.network
        moved = np.intersect1d(network.listeners(movers), self.tracked(movers))
        kinds = set(network.kind[network.heard_by(moved)])
        linear = all(isinstance(network.kernels[kind], Constant) for kind in kinds)
        return linear and (not len(moved) or self._terms_without(self._zeros_of(movers)).quadratic)

    def _terms_without(self, zeros: tuple[str, ...]) -> Terms:
        return terms_of(self.n_topics, self.information, self.terminal, zeros)

    def _terms_by_agent(self) -> list[Terms]:
        return [self._terms_without(self._zeros_of(i)) for i in range(self.n_agents)]

    def _zeros_of(self, agents: Indices | slice | int) -> tuple[str, ...]:
        return tuple(name for name in PARAMETERS if not getattr(self, name)[agents].any())

    @cached_property
    def _zeros(self) -> tuple[str, ...]:
        return self._zeros_of(slice(None))

    @cached_property
    def _xbar0(self) -> Array:
        return self.x0.mean(axis=0)

    # λ and the terminal formula, and the part of them that solvers do not see.

    @property
    def has_information_cost(self) -> bool:
        return "zeta" not in self._zeros

    def lambda_at(self, xbar: Array, t: Any) -> Array:
        """λ, over the last axis."""
        return evidence.values(self.information, xbar, self.start + t)

    def terminal_at(self, xbar: Array) -> Array:
        return evidence.values(self.terminal, xbar, self.start + self.horizon)

    def lambda0(self, t: Any) -> Any:
        """λ(x̄(0), t). Costs are reckoned from it, so that their differences survive a large λ."""
        return self.lambda_at(self._xbar0, t) if self.moving else self._lambda0

    @cached_property
    def _lambda0(self) -> float:
        return float(self.lambda_at(self.x0.mean(axis=0), 0.0))

    @cached_property
    def terminal0(self) -> float:
        """The terminal formula at x̄(0)."""
        return float(self.terminal_at(self.x0.mean(axis=0)))

    @cached_property
    def cost_shifts(self) -> Array:
        """What each cost has above the shifted cost that solvers work with."""
        if not self.moving:
            return self.zeta * self.horizon * self._lambda0 + self.zeta * self.terminal0
        from scipy.integrate import quad

        pieces = pairwise([0, *self.knots, self.horizon])
        parts = [quad(self.lambda0, *each, (), 1, 1e-14, 1e-13, 200)[0] for each in pieces]
        return self.zeta * (sum(parts) + self.terminal0)

    def cost_shifts_by_horizon(self) -> Array:
        if not self.has_information_cost:
            return np.zeros(self.n_agents)
        slope = evidence.time_slope(self.terminal, self._xbar0, self.start + self.horizon)
        return self.zeta * (self.lambda0(self.horizon) + slope)

    def cost_floors(self, means: Array) -> Array:
        """Per agent, the lowest information cost that these values of x̄ allow."""
        return self.zeta * self.least_evidence(means)

    def net_running_costs(self, x: Array, omega: Array, t: Array) -> Array:
        """For (window, instant, N, d), the running costs above the lowest λ in each window."""
        lowest = self.lambda_at(x.mean(axis=2), t).min(axis=1, keepdims=True) - self.lambda0(t)
        return self.running_costs(x, omega, t) - self.zeta * lowest[..., None]

    def least_evidence(self, means: Array) -> float:
        """The shifted cost per unit of ζ, if x̄ could take the best of these values at each time."""
        ending = self.terminal_at(means).min() - self.terminal0
        if not self.moving:
            return float(self.horizon * (self.lambda_at(means, 0.0).min() - self._lambda0) + ending)
        breaks = np.union1d(np.linspace(0, self.horizon, _FLOOR_TIMES), self.knots)
        t, means = (breaks[1:] + breaks[:-1]) / 2, means[:: 1 + len(means) // _MOST_MEANS]
        least = self.lambda_at(means, t[:, None]).min(axis=1) - self.lambda0(t)
        return float(np.diff(breaks) @ least + ending)

    @cached_property
    def knots(self) -> Array:
        """The times at which every mesh needs a break, because λ jumps or turns quickly."""
        if not self.moving:
            return np.zeros(0)
        means, (begin, end) = self.x0.mean(axis=0), self.start + np.array([0, self.horizon])
        return evidence.knots(self.information, np.array([means, *self.hull]), begin, end) - begin

    def require_finite_from_start(self) -> None:
        """Refuse a λ or a terminal formula that is not finite at x̄(0), within this horizon."""
        with np.errstate(all="ignore"):
            information = self.lambda0(np.linspace(0, self.horizon, _FINITE_TIMES))
            found = {self.information: information, self.terminal: self.terminal0}
        for formula, values in found.items() if self.has_information_cost else ():
            if not np.isfinite(values).all():
                raise formula.error(
                    f"is not finite somewhere from t = {self.start:g} to "
                    f"{self.start + self.horizon:g}, where this step looks; change the formula"
                )

    def formula_with_kink(self, xbar: Array, t: Array) -> Formula | None:
        """λ or the terminal formula, if it has a kink or a jump in time between the times t."""
        for formula in (self.information, self.terminal) if self.has_information_cost else ():
            if len(evidence.kinks(formula, xbar, self.start + t)):
                return formula
        return None

    # The action sets, and the game's units.

    def project(self, omega: Array, agents: Indices | None = None) -> Array:
        """The nearest admissible values, for arrays (…, agent, topic) of these agents or all."""
        if len(self.agents_by_set) == 1:
            return self.actions[0].project(omega)
        groups = (
            self.agents_by_set if agents is None else _by_set([self.actions[i] for i in agents])
        )
        result = np.empty(omega.shape)
        for action_set, columns in groups.items():
            result[..., columns, :] = action_set.project(omega[..., columns, :])
        return result

    def project_jacobian(self, omega: Array, step: float = 1e-7) -> Array:
        """The Jacobian of `project` by central differences: (…, N, d) to (…, N, d, d).

        Its range is the directions that the active constraints leave free.
        """
        shifts = step * self.length * np.eye(self.n_topics)
        # Dividing by the step as it was rounded gives exactly 1 inside a set.
        columns = [
            (self.project(up) - self.project(down))
            / np.maximum((up - down).sum(axis=-1, keepdims=True), step * self.length)
            for up, down in ((omega + e, omega - e) for e in shifts)
        ]
        return np.stack(columns, axis=-1)

    def near_an_edge(self, omega: Array, step: float) -> Any:
        """Per agent, whether `project` has a kink within so many `length`s of ω."""
        nearest, shifts = self.project(omega), step * self.length * np.eye(self.n_topics)
        kinks = [self.project(omega + e) + self.project(omega - e) - 2 * nearest for e in shifts]
        return np.abs(kinks).max(axis=(0, -1)) > 0.01 * step * self.length

    @cached_property
    def agents_by_set(self) -> dict[ActionSet, list[int]]:
        return _by_set(self.actions)

    @cached_property
    def hull(self) -> tuple[Array, Array]:
        """A box that holds every true and expressed judgment."""
        corners = np.vstack([self.x0, *[a.bounds(self.n_topics) for a in self.agents_by_set]])
        return corners.min(axis=0), corners.max(axis=0)

    @cached_property
    def length_scales(self) -> Array:
        """Each edge's kernel's length scale."""
        span = float(np.linalg.norm(self.hull[1] - self.hull[0])) or 1.0
        kernels = self.network.kernels
        return np.array([each.grain(self.n_topics, span) for each in kernels])[self.network.kind]

    @cached_property
    def length(self) -> float:
        """The size of a typical move, against which judgments are scaled and compared."""
        spread = np.ptp(np.vstack([self.x0, self.project(self.x0)]), axis=0).max()
        width = np.max(self.hull[1] - self.hull[0])
        return float(max(spread, min(width, 1.0), width / 1000)) or 1.0


def _by_set(actions: Sequence[ActionSet]) -> dict[ActionSet, list[int]]:
    groups: dict[ActionSet, list[int]] = {}
    for agent, action_set in enumerate(actions):
        groups.setdefault(action_set, []).append(agent)
    return groups


def with_means(x: Array, omega: Array) -> dict[str, Array]:
    """The terms' `VARIABLES`, from arrays (…, agent, topic)."""
    xbar, omegabar = (each.sum(axis=-2, keepdims=True) / x.shape[-2] for each in (x, omega))
    return {"x": x, "omega": omega, "xbar": xbar, "omegabar": omegabar}
