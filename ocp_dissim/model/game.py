"""The game itself: its data, its costs, its constraints, and what solvers may exploit in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, Indices, choice, shown
from ..base.errors import ProblemError
from . import evidence, own_terms
from .actions import ActionSet
from .clock import counted_from
from .concept import CONCEPTS, Coalitions, Concept, Nash, Pareto
from .constraints import PATH, TERMINAL, Inequality, inequalities, penalised, rewritten
from .expression import Expression
from .formula import Formula
from .kernels import Constant, FormulaKernel, Kernel
from .network import Network
from .own_terms import PerAgent
from .roster import Roster
from .terms import NETWORK, PARAMETERS, Form, GameTerms, edge_derivatives, pull

_MOST_NAMED = 4  # members of a coalition, in a message
_PRICE = "_price"  # the parameter of a penalty; a user's begin with a letter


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
    parameters: dict[str, Any]  # each a float, or an array by agent
    average: str
    drift: PerAgent
    running_cost: PerAgent
    terminal_cost: PerAgent
    network: Network
    concept: Concept
    # The pairs (listener, speaker) with a kernel of their own, and the agents with an edge to
    # themselves. A change of the kernel's keys, or of `self_weight`, spares them.
    own_pairs: tuple[tuple[int, int], ...] = ()
    own_loops: tuple[int, ...] = ()
    start: float = 0.0
    prejudice: Array | None = None  # what the formulas mean by x0, if the game starts elsewhere
    constraints: tuple[str, ...] = ()
    terminal_constraints: tuple[str, ...] = ()
    rate_limit: float | Array | None = None
    # For a controller's step: the least and the greatest ω(0) that the rate limit allows, and
    # whether x0 may break a constraint.
    first_omega: Array | None = None
    disturbed: bool = False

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

    def called(self, movers: Indices) -> str:
        """An agent or a coalition, as messages name them."""
        names = [self.names[i] for i in movers]
        if len(names) == 1:
            return f"agent {names[0]}"
        return f"the coalition of {', '.join(names[:_MOST_NAMED])}" + ", …" * (
            len(names) > _MOST_NAMED
        )

    def subgame(self, x0: Array, horizon: float, begin: float) -> "Game":
        """The game of one window, which opens at the time `begin` of this one."""
        prejudice = self.own_x0 if self.uses_x0 else None
        other = self.varied(x0=x0, horizon=horizon, start=self.start + begin, prejudice=prejudice)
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

    def widened(self, lower: Array, upper: Array, **checked: Any) -> "Game":
        """With other data and this hull, and in the units that follow from it."""
        other = replace(self, **checked)
        other.__dict__["hull"] = lower, upper
        return other

    def counted_from(self, t: float) -> "Game":
        """The same game on a clock that reads 0 at the time t."""
        return self._rewritten(lambda formula: counted_from(formula, t))

    def standalone(self) -> "Game":
        """The same game with `start` written into its formulas, as users and files must see it."""
        if not self.start:
            return self
        later = f"({evidence.TIME} + {float(self.start)!r})"
        return self._rewritten(lambda each: each.substituted(evidence.TIME, later), start=0.0)

    def _rewritten(self, rewrite: Callable[[Formula], Formula], **checked: Any) -> "Game":
        for name in ("information", "terminal", *own_terms.VECTORS):
            old = getattr(self, name)
            checked[name] = rewrite(old) if isinstance(old, Formula) else tuple(map(rewrite, old))
        for name, field in (("constraints", PATH), ("terminal_constraints", TERMINAL)):
            checked[name] = tuple(rewritten(each, field, rewrite) for each in getattr(self, name))
        return self.varied(**checked)

    def as_nash(self) -> "Game":
        return self.varied(concept=Nash(self.n_agents))

    def unweighted(self) -> "Game":
        return self.varied(concept=Nash(self.n_agents), theta=None)

    def as_pareto(self, theta: Array) -> "Game":
        return self.varied(concept=Pareto(theta), theta=theta)

    def as_coalitions(self, coalitions: Sequence[Sequence[int]]) -> "Game":
        """They must be disjoint. Their members count by the game's θ, or else equally."""
        if all(len(members) < 2 for members in coalitions):
            return self.as_nash()
        theta = np.ones(self.n_agents) if self.theta is None else self.theta
        return self.varied(concept=Coalitions(coalitions, theta))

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
        for text in self.terminal_constraints:
            raise ProblemError(
                f"{TERMINAL} = {shown(text)} holds at T, which agents who look only a window ahead "
                "do not see; drop it, or drop the window"
            )
        if self.has_terminal_cost or (self.has_information_cost and self.terminal0):
            given = filter(own_terms.is_given, own_terms.distinct(self.terminal_cost))
            raise next(given, self.terminal).error(
                "is paid at T, which agents who look only a window ahead do not see; drop it, or "
                "drop the window"
            )

    # The terms, and their properties.

    @cached_property
    def terms(self) -> GameTerms:
        # The parameters in λ are data here too, so that another value needs no other NLP.
        evidences = [replace(each, constants=()) for each in (self.information, self.terminal)]
        used = {name for formula in (*self.own_formulas, *evidences) for name in formula.variables}
        columns = {name: getattr(self, name) for name in PARAMETERS}
        columns |= {name: each for name, each in self.parameters.items() if name in used}
        n, own = self.n_agents, (self.drift, self.running_cost, self.terminal_cost)
        data = {name: np.broadcast_to(each, n)[:, None] for name, each in columns.items()}
        shared: Any = self.n_topics, tuple(data), self.average, *evidences
        sides: Any = [
            tuple(each.formula for each in parts)
            for parts in (self.path_inequalities, self.terminal_inequalities)
        ]
        alike = all(isinstance(each, Formula) for each in own)
        forms = [
            Form(*shared, *(own_terms.of_agent(each, agent) for each in own), *sides)
            for agent in range(1 if alike else n)
        ]
        kinds = {form: k for k, form in enumerate(dict.fromkeys(forms))}
        kind_of = np.broadcast_to([kinds[form] for form in forms], n)
        return GameTerms(list(kinds), kind_of, data | ({"x0": self.own_x0} if self.uses_x0 else {}))

    @property
    def own_formulas(self) -> list[Formula]:
        own = self.drift, self.running_cost, self.terminal_cost
        sides = [each.formula for each in (*self.path_inequalities, *self.terminal_inequalities)]
        return [formula for each in own for formula in own_terms.distinct(each)] + sides

    @property
    def has_drift(self) -> bool:
        return own_terms.is_given(self.drift)

    @property
    def has_own_costs(self) -> bool:
        return bool(self.given("running_cost", "terminal_cost"))

    def given(self, *terms: str) -> list[str]:
        """Those of these terms that the user has written."""
        return [name for name in terms if own_terms.is_given(getattr(self, name))]

    @cached_property
    def uses_x0(self) -> bool:
        return any(own_terms.uses(formula, "x0") for formula in self.own_formulas)

    @property
    def own_x0(self) -> Array:
        """The x0 of the formulas, which a window inherits from the whole game."""
        return self.x0 if self.prejudice is None else self.prejudice

    @cached_property
    def voices(self) -> Network | None:
        """The edges over which each `terms.voice` is summed, if any cost depends on those sums."""
        if not self.terms.uses("running", "voices"):
            return None
        return self.network.averaging() if self.average == NETWORK else self.network

    @cached_property
    def edge_weights(self) -> Array:
        """For each edge, the weight of its listener's cost in its speaker's objective."""
        concept, network = self.concept, self.network
        partners = concept.objective_of[network.listener] == concept.objective_of[network.speaker]
        return partners * concept.own_weights[network.listener]

    def term_inputs(
        self, t: Any, x: Array, omega: Array, agents: Indices | slice = slice(None)
    ) -> dict[str, Array]:
        """The values of the terms' symbols but `voices`, at times (…) and (…, agent, topic).

        If x and ω are those of some `agents` only, the caller must replace their means.
        """
        data = {name: each[agents] for name, each in self.terms.data.items()}
        clock = np.asarray(self.start + t, dtype=float)[..., None, None]
        return {"t": clock, "xbar0": self._xbar0, **with_means(x, omega), **data}

    def running_inputs(self, t: Any, x: Array, omega: Array) -> dict[str, Array]:
        """All `term_inputs`, with the voices too."""
        inputs = self.term_inputs(t, x, omega)
        if edges := self.voices:
            inputs["voices"] = edges.sum_by_listener(edges.voices(edges.offsets(x, omega)), axis=-2)
        return inputs

    def velocity(self, x: Array, omega: Array, t: Any) -> Array:
        """x', for arrays (…, N, d)."""
        pulls = self.network.velocity(x, omega)
        if not self.has_drift:
            return pulls
        return pulls + self.terms.values("drift", (), self.term_inputs(t, x, omega))

    def running_costs(self, x: Array, omega: Array, t: Any) -> Array:
        """From (…, N, d) to (…, N). Like all costs that solvers see, they lack `cost_shifts`."""
        return self._costs("running", self.running_inputs(t, x, omega))

    def terminal_costs(self, x: Array) -> Array:
        return self._costs("terminal", self.term_inputs(self.horizon, x, x))

    def _costs(self, term: str, inputs: dict[str, Array]) -> Array:
        found = self.terms.values(term, (), inputs)
        return (
            found + np.zeros(inputs["x"].shape[:-1]) if found.ndim < inputs["x"].ndim - 1 else found
        )

    @cached_property
    def _first_hessians(self) -> tuple[Array, ...]:
        """Of each running cost in its agent's ω, and in the global ω̄, if all are truthful at 0."""
        inputs = self.running_inputs(0.0, self.x0, self.project(self.x0))
        hessians = (self.terms.values("running", (v, v), inputs) for v in ("omega", "omegabar"))
        return tuple(np.nan_to_num(each, posinf=0, neginf=0) for each in hessians)

    @cached_property
    def coupled_by_mean(self) -> bool:
        """Whether each running cost has the others' ω only in a term c |ω̄|²/2 + a linear one."""
        separate = all(each.separates_the_mean for each in self.terms.kinds)
        return separate and self._has_round_parabola("omegabar", self._first_hessians[1])

    @cached_property
    def closed_form(self) -> bool:
        """Whether that holds, and it has her own ω in a convex term of that shape too."""
        own = self._first_hessians[0]
        return (
            self.coupled_by_mean
            and self._has_round_parabola("omega", own)
            and own[:, 0, 0].min() > 0
        )

    def _has_round_parabola(self, name: str, hessians: Array) -> bool:
        isotropic = np.array_equal(hessians, hessians[:, :1, :1] * np.eye(self.n_topics))
        return isotropic and all(each.has_constant_curvature(name) for each in self.terms.kinds)

    @cached_property
    def cost_curvatures(self) -> tuple[Array, Array]:
        """The second derivative of each agent's running cost in her own ω, and that in ω̄.

        Without `closed_form` the first is only a positive unit, and without `coupled_by_mean` the
        second is only an estimate.
        """
        own, mean = (np.einsum("iaa->ia", each) for each in self._first_hessians)
        if not self.closed_form:
            own = np.maximum(np.abs(own).max(axis=1), 1 - self.delta)[:, None]
        return own[:, :1], mean[:, :1]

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

    @cached_property
    def moving(self) -> bool:
        """Whether the running cost, the drift or a constraint changes in time."""
        timed = self.has_information_cost and evidence.TIME in self.information.variables
        return timed or any(self.terms.uses(term, "t") for term in ("running", "drift", "path"))

    @cached_property
    def has_terminal_cost(self) -> bool:
        return any(each.has_terminal_cost for each in self.terms.kinds)

    @property
    def motivated(self) -> Any:
        """Per agent, whether she has any reason to express what she does not believe."""
        return self.terms.by_agent("rewards_dissimulation")

    @property
    def cares_about_xbar(self) -> Any:
        """Per agent, whether her cost depends on the mean judgment."""
        return self.terms.by_agent("depends_on_xbar")

    def informed(self, movers: Indices) -> bool:
        """Whether the movers' costs or constraints depend on the mean judgment."""
        bound = self.terms.uses("path", "xbar") or self.terms.uses("final", "xbar")
        return bool(bound or self.cares_about_xbar[movers].any())

    def tracked(self, movers: Indices) -> Indices:
        """The judgments that matter to the movers and that they can move.

        A judgment depends only on itself and on ω. So these are their own, and those of their
        listeners if they care about x̄. Under constraints only the NLP gives costates, so it then
        tracks everyone.
        """
        if not self.informed(movers):
            return movers
        if self.constrained:
            return np.arange(self.n_agents)
        return np.union1d(movers, self.network.listeners(movers))

    @property
    def smooth(self) -> bool:
        """Whether the formulas in use are free of abs, min, comparisons and other kinks."""
        formulas = [each for each in self.network.kernels if isinstance(each, FormulaKernel)]
        pulls = (edge_derivatives(pull, kernel, self.n_topics, 0) for kernel in formulas)
        kinked = any(each.guards.depends_on("z") for each in pulls)
        return not kinked and all(each.smooth for each in self.terms.kinds)

    def is_linear_quadratic(self, movers: Indices) -> bool:
        """Whether the movers' costs are quadratic functionals of their controls."""
        network, own = self.network, self.terms.among(movers)
        moved = np.intersect1d(network.listeners(movers), self.tracked(movers))
        if any(each.drift.depends_on("omega") for each in own):
            moved = np.union1d(moved, movers)
        kinds = set(network.kind[network.heard_by(moved)])
        linear = all(isinstance(network.kernels[kind], Constant) for kind in kinds)
        if not len(moved):
            return self.has_quadratic_stage(movers)
        linear &= all(each.linear for each in self.terms.among(moved))
        return linear and self.has_quadratic_stage(movers) and all(each.quadratic for each in own)

    def has_quadratic_stage(self, movers: Indices) -> bool:
        """Whether the movers' running costs are quadratic in everyone's ω."""
        own = self.terms.among(movers)
        kernels = self.voices.kernels if self.voices else ()
        heard = any(each.running.depends_on("voices") for each in own)
        linear = not heard or all(isinstance(each, Constant) for each in kernels)
        return linear and all(each.quadratic_in_speech for each in own)

    @cached_property
    def _xbar0(self) -> Array:
        return self.x0.mean(axis=0)

    # λ and the terminal formula, and the part of them that solvers do not see.

    @cached_property
    def has_information_cost(self) -> bool:
        return bool(self.zeta.any())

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

    def own_values(self, term: str, t: Any, x: Array, omega: Array, omegabar: Array) -> Array:
        """A user's term straight from its formulas: (…, agent, topic), or one topic for a cost."""
        return self._values(getattr(self, term), t, x, omega, omegabar, summed=term != "drift")

    def _values(
        self, formulas: PerAgent, t: Any, x: Array, omega: Array, omegabar: Array, *, summed: bool
    ) -> Array:
        vectors = {"x": x, "omega": omega, "omegabar": omegabar, "x0": self.own_x0}
        vectors["xbar"] = x.mean(axis=-2, keepdims=True)
        topics = {name: list(np.moveaxis(each, -1, 0)) for name, each in vectors.items()}
        clock = np.asarray(self.start + t, dtype=float)[..., None]
        scalars = {name: np.asarray(each) for name, each in self.parameters.items()} | {"t": clock}
        with np.errstate(all="ignore"):
            parts = own_terms.evaluated(formulas, scalars, topics, summed=summed)
        zeros = np.zeros(np.broadcast_shapes(clock.shape, x.shape[:-1]))
        return np.stack([(part + zeros).reshape(zeros.shape) for part in parts], axis=-1)

    @cached_property
    def knots(self) -> Array:
        """The times at which every mesh needs a break, because a term jumps or turns quickly."""
        if not self.moving:
            return np.zeros(0)
        means = np.array([self._xbar0, *self.hull])
        found = [
            evidence.knots(self.information, means, self.start, self.start + self.horizon)
            - self.start
        ]
        t = evidence.probes(0, self.horizon)
        x = np.array([self.x0, *[corner + 0 * self.x0 for corner in self.hull]])
        said = self.project(x)
        for term in self.given("drift", "running_cost"):
            seen = self.own_values(term, t[:, None], x, said, said)
            found.append(evidence.breaks(t, seen, self.own_kinks))
        for each in self.path_inequalities:
            found.append(evidence.breaks(t, self.excess(each, t[:, None], x, said), self.own_kinks))
        return evidence.apart(np.unique(np.concatenate(found)), 0, self.horizon)

    @cached_property
    def own_kinks(self) -> Array:
        """The times of the kinks and jumps in users' terms. Controls may jump with them."""
        if not self.moving:
            return np.zeros(0)
        found = self.kinks(("drift", "running", "path"), evidence.probes(0, self.horizon))
        return evidence.apart(found, 0, self.horizon)

    def kinks(self, terms: Sequence[str], t: Array) -> Array:
        """Where the `Terms.guards_in_time` of these terms change sign, between the times t."""

        def values(guards: Expression, inputs: dict[str, Array], t: Array) -> Array:
            return guards(inputs | {"t": self.start + t[:, None, None]})

        found: list[Array] = [np.zeros(0)]
        for k, kind in enumerate(self.terms.kinds):
            agents = np.flatnonzero(self.terms.kind_of == k)
            inputs = self.term_inputs(0.0, self.x0[agents], self.x0[agents], agents)
            for guards in (kind.guards_in_time(term) for term in terms):
                if guards.inputs:
                    found.append(evidence.sign_changes(partial(values, guards, inputs), t))
        return np.unique(np.concatenate(found))

    def at_own_kinks(self, t: Array) -> Any:
        return (np.abs(t[:, None] - self.own_kinks) < 1e-9 * self.horizon).any(axis=1)

    # The constraints.

    @property
    def constrained(self) -> bool:
        return bool(self.constraints or self.terminal_constraints) or self.rate_limit is not None

    @property
    def path_inequalities(self) -> tuple[Inequality, ...]:
        return inequalities(self.constraints, PATH)

    @property
    def terminal_inequalities(self) -> tuple[Inequality, ...]:
        return inequalities(self.terminal_constraints, TERMINAL)

    def excess(self, inequality: Inequality, t: Any, x: Array, omega: Array) -> Array:
        """The largest of the `excesses` over the topics."""
        return self.excesses(inequality, t, x, omega).max(axis=-1)

    def excesses(self, inequality: Inequality, t: Any, x: Array, omega: Array) -> Array:
        """Its left side less its bound, for arrays (…, N, d)."""
        mean = omega.mean(axis=-2, keepdims=True)
        values = self._values(inequality.formula, t, x, omega, mean, summed=False)
        return values - inequality.bound

    @property
    def unconstrained(self) -> "Game":
        return self._without_constraints if self.constrained else self

    @cached_property
    def _without_constraints(self) -> "Game":
        return self.varied(
            constraints=(), terminal_constraints=(), rate_limit=None, first_omega=None
        )

    def penalised(self, price: float) -> "Game":
        """An unconstrained game whose objectives pay this price for each squared excess.

        A rate limit is dropped, since no term sees the slope of ω.
        """
        changes: dict[str, Any] = {}
        for term, parts in (
            ("running_cost", self.path_inequalities),
            ("terminal_cost", self.terminal_inequalities),
        ):
            add = partial(penalised, parts=parts, price=_PRICE, topics=self.n_topics)
            old = getattr(self, term)
            changes[term] = add(old) if isinstance(old, Formula) else tuple(map(add, old))
        prices = {_PRICE: price / self.concept.own_weights}
        return self.unconstrained.varied(parameters=self.parameters | prices, **changes)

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
        """A box that holds every expressed judgment, and every true one that no drift carries off.

        `envelope.allowing_for_drift` widens it.
        """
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
