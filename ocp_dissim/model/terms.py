"""The model, written once, as what one edge and one agent contribute::

    x_i' = Σ_j w_ij pull(ω_j − x_i) + drift(t, x_i, ω_i)
    J_i  = ∫ running_cost(t, x_i, ω_i, ω̄, x̄) dt + terminal_cost(T, x_i, x̄)

ω̄ is the mean of all ω, or else agent i's own average. That is a function of x_i and of her
`voices`, which are a sum over her edges just as the pulls are.

CasADi differentiates these terms, and both methods take every derivative from them. What a solver
may exploit, such as a cost that is quadratic, is found from the expressions too. The re-simulation
in `paths/rates.py` has the model written anew, so that a slip in either place shows as an error.

λ and the terminal formula are counted from their values at x̄(0), which no control can change.
Differences between costs then survive a large λ. `Game.cost_shifts` is what that leaves out.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import permutations
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..base.arrays import Array, Indices
from . import evidence, own_terms
from .expression import Expression
from .formula import SYMBOLIC, Formula
from .kernels import Kernel

AVERAGES = GLOBAL, NETWORK, LOCAL, KERNEL = "global", "network", "local", "kernel"
PARAMETERS = ("delta", "zeta")  # the fields of `Game` that the costs use, with one number per agent
SPEECH = ("omega", "omegabar", "voices")  # the variables that follow what is said
VARIABLES = ("x", "xbar", *SPEECH)


class Form(NamedTuple):
    """What one agent's terms are made of, but for the values of the `parameters`."""

    topics: int
    parameters: tuple[str, ...]
    average: str
    information: Formula
    terminal: Formula
    drift: Formula
    running_cost: Formula
    terminal_cost: Formula
    path: tuple[Formula, ...]  # of the inequalities that hold at all times
    final: tuple[Formula, ...]  # and of those at T


def pull(kernel: Kernel, z: ca.SX) -> ca.SX:
    """K(z): how fast an expressed judgment at the offset z moves its listener."""
    return kernel.strength_of(z) * z


def voice(kernel: Kernel, z: ca.SX) -> ca.SX:
    """What an edge adds to its listener's `voices`: the pull, and then the strength a(z)."""
    return ca.vertcat(pull(kernel, z), kernel.strength_of(z))


def average(kind: str, v: SimpleNamespace) -> ca.SX:
    """The ω̄ in an agent's cost. `Game.voices` says over which edges her voices are summed."""
    pulls, strength = v.voices[:-1], v.voices[-1]
    return {
        GLOBAL: v.omegabar,
        NETWORK: v.x + pulls,
        LOCAL: v.x + pulls / (1 + strength),
        KERNEL: strength * v.x + pulls,
    }[kind]


def drift(v: SimpleNamespace, form: Form) -> ca.SX:
    """`v` has t, the `VARIABLES`, xbar0 = x̄(0), and the agent's x0 and parameters."""
    return ca.vertcat(*_by_topic(form.drift, v)) + ca.SX.zeros(form.topics)


def running_cost(v: SimpleNamespace, form: Form) -> ca.SX:
    dissimulation = (1 - v.delta) / 2 * ca.sumsqr(v.omega - v.x)
    dissent = v.delta / 2 * ca.sumsqr(v.omegabar - v.x)
    own = sum(_by_topic(form.running_cost, v))
    return dissimulation + dissent + v.zeta * _counted_from_start(form.information, v) + own


def terminal_cost(v: SimpleNamespace, form: Form) -> ca.SX:
    return v.zeta * _counted_from_start(form.terminal, v) + sum(_by_topic(form.terminal_cost, v))


def _counted_from_start(formula: Formula, v: SimpleNamespace) -> ca.SX:
    now, start = (evidence.expression(formula, xbar, v.t, vars(v)) for xbar in (v.xbar, v.xbar0))
    return now - start


def _by_topic(formula: Formula, v: SimpleNamespace) -> list[ca.SX]:
    vectors = {name: ca.vertsplit(vars(v)[name]) for name in own_terms.VECTORS["running_cost"]}
    return own_terms.by_topic(formula, vars(v), vectors, SYMBOLIC)


def _stacked(formulas: Sequence[Formula], v: SimpleNamespace) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *[part for each in formulas for part in _by_topic(each, v)])


class Terms:
    """The terms of agents whose parameters named in `zeros` are 0, and their properties."""

    def __init__(self, form: Form, zeros: tuple[str, ...]) -> None:
        d = form.topics
        sizes = dict.fromkeys((*VARIABLES, "xbar0", "x0"), d) | {"voices": d + 1}
        symbols = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
        symbols |= {name: ca.SX.sym(name) for name in ("t", *form.parameters)}
        # CasADi drops whatever it multiplies by 0.
        v = SimpleNamespace(**symbols | dict.fromkeys(zeros, ca.SX(0)))
        v.omegabar = average(form.average, v)
        self.form = form
        self.drift = Expression(drift(v, form), symbols, (d,))
        self.running = Expression(running_cost(v, form), symbols)
        self.terminal = Expression(terminal_cost(v, form), symbols)
        self._costs = (self.running, self.terminal)
        # The left sides of her inequalities. One of bare names has an entry per topic.
        self.path, self.final = (
            Expression(_stacked(formulas, v), symbols) for formulas in (form.path, form.final)
        )

    @property
    def depends_on_xbar(self) -> bool:
        return any(term.depends_on("xbar") for term in self._costs)

    @property
    def has_terminal_cost(self) -> bool:
        return self.terminal.depends_on(*VARIABLES) or own_terms.is_given(self.form.terminal_cost)

    @cached_property
    def rewards_dissimulation(self) -> bool:
        """Whether ω = x can fail to be the best control, whatever the others do."""
        x = self.running.symbols["x"]
        slopes = (self.running.derivative(name).substituted(omega=x) for name in VARIABLES)
        flat = all(slope.is_zero() for slope in slopes)
        return not flat or self.depends_on_xbar or self.has_terminal_cost

    @cached_property
    def smooth(self) -> bool:
        """Whether the terms have no kink in the `VARIABLES`. They may still jump in time."""
        return not any(term.guards.depends_on(*VARIABLES) for term in (self.drift, *self._costs))

    def guards_in_time(self, term: str) -> Expression:
        """Those `Expression.guards` of the user's own part of a term that depend on t alone."""
        return self._own_guards[term]

    @cached_property
    def _own_guards(self) -> dict[str, Expression]:
        symbols, form, found = self.running.symbols, self.form, {}
        own = {"drift": form.drift, "running": form.running_cost, "terminal": form.terminal_cost}
        for term, formulas in ({k: [v] for k, v in own.items()} | {"path": form.path}).items():
            value = _stacked(formulas, SimpleNamespace(**symbols))
            guards = ca.vertsplit(Expression(value, symbols).guards.value)
            single = (Expression(guard, symbols) for guard in guards)
            timed = [e.value for e in single if e.depends_on("t") and not e.depends_on(*VARIABLES)]
            found[term] = Expression(ca.vertcat(ca.SX(0, 1), *timed), symbols, (len(timed),))
        return found

    @cached_property
    def quadratic(self) -> bool:
        return all(term.is_quadratic(VARIABLES) for term in self._costs)

    @cached_property
    def quadratic_in_speech(self) -> bool:
        return self.running.is_quadratic(SPEECH)

    @cached_property
    def linear(self) -> bool:
        """Whether the drift is affine in x and ω."""
        slopes = (self.drift.derivative(name) for name in ("x", "omega"))
        return not any(each.depends_on(*VARIABLES) for each in (self.drift.guards, *slopes))

    def has_constant_curvature(self, name: str) -> bool:
        """Whether the running cost's second derivatives in this variable are fixed numbers."""
        hessian = self.running.derivative(name).derivative(name)
        return not (hessian.depends_on("t", *VARIABLES) or self.running.guards.depends_on(name))

    @cached_property
    def separates_the_mean(self) -> bool:
        """Whether others' ω enters only through the global ω̄, and in no product with her own."""
        pairs = permutations(("omega", "omegabar"))
        mixed = any(self.running.derivative(one).depends_on(other) for one, other in pairs)
        return not (mixed or self.running.depends_on("voices"))

    def xbar_factor(self, differing: tuple[str, ...]) -> str | None:
        """A parameter p such that every agent's slopes in x̄ are p_i times one common function.

        The agents differ in these parameters. If the slopes are the same for all, p is "".
        """
        slopes = [term.derivative("xbar") for term in self._costs]
        if any(each.depends_on("x", "omega", "voices", "x0") for each in slopes):
            return None
        used = [name for name in differing if any(each.depends_on(name) for each in slopes)]
        if not used:
            return ""
        name, *others = used
        bends = [part for each in slopes for part in (each.derivative(name), each.guards)]
        linear = not any(each.depends_on(name) for each in bends)
        through_zero = all(each.substituted(**{name: 0}).is_zero() for each in slopes)
        return name if linear and through_zero and not others else None


terms_of = lru_cache(maxsize=4096)(Terms)


class GameTerms:
    """The terms of all agents. Those of one `Form` are one kind, and are evaluated together.

    `data` has a row per agent, for x0 and for each parameter. It holds no CasADi symbol, since
    those cannot be sent to another process.
    """

    def __init__(self, forms: list[Form], kind_of: Indices, data: dict[str, Array]) -> None:
        self.kind_of, self.data, self._forms = kind_of, data, forms
        self._keys = [self._key(np.flatnonzero(kind_of == k)) for k in range(len(forms))]
        self._by_agent: dict[str, Any] = {}

    @property
    def kinds(self) -> list[Terms]:
        return [terms_of(*key) for key in self._keys]

    @property
    def lasting_kinds(self) -> list[Terms]:
        """The kinds with every parameter of the user's, so that they outlast a change in one."""
        return [
            terms_of(form, tuple(name for name in zeros if name in PARAMETERS))
            for form, zeros in self._keys
        ]

    @cached_property
    def table(self) -> Array:
        """All `data`, side by side."""
        return np.hstack([*self.data.values()])

    def among(self, agents: Indices) -> list[Terms]:
        """The kinds of these agents, with all parameters dropped that are 0 for them."""
        kinds = self.kind_of[agents]
        return [terms_of(*self._key(agents[kinds == k])) for k in np.unique(kinds)]

    def by_agent(self, name: str) -> Any:
        """Per agent, the property of `Terms` that has this name."""
        if name not in self._by_agent:
            own = (self._key(agent) for agent in np.arange(len(self.kind_of))[:, None])
            self._by_agent[name] = np.array([getattr(terms_of(*key), name) for key in own])
        return self._by_agent[name]

    def expressions(self, term: str, *by: str) -> list[Expression]:
        """Each kind's "drift", "running" or "terminal" term, differentiated by these symbols."""
        found = [getattr(each, term) for each in self.kinds]
        for name in by:
            found = [each.derivative(name) for each in found]
        return found

    def values(
        self, term: str, by: tuple[str, ...], inputs: Mapping[str, Array], agents: Any = slice(None)
    ) -> Array:
        """Evaluate `expressions` as (…, agent, …). The inputs are for these agents, or shared."""
        expressions, kinds = self.expressions(term, *by), self.kind_of[agents]
        if len(expressions) == 1:
            return expressions[0](inputs, kinds.shape)
        lead = np.broadcast_shapes(*[each.shape[:-1] for each in inputs.values()])
        result = np.empty((len(kinds), *lead[:-1], *expressions[0].shape))
        for kind in np.unique(kinds):
            theirs = np.flatnonzero(kinds == kind)
            own = {
                name: each.take(theirs, -2) if each.shape[-2:-1] == kinds.shape else each
                for name, each in inputs.items()
            }
            found = expressions[kind](own, (*lead[:-1], len(theirs)))
            result[theirs] = np.moveaxis(found, len(lead) - 1, 0)
        return np.moveaxis(result, 0, len(lead) - 1)

    def uses(self, term: str, *names: str) -> bool:
        return any(each.depends_on(*names) for each in self.expressions(term))

    @cached_property
    def xbar_factors(self) -> Array | None:
        """Per agent, a factor p_i such that her slopes in x̄ are p_i times one common function."""
        if len(self._keys) > 1 or not self.kinds[0].depends_on_xbar:
            return None
        differing = tuple(name for name in self._forms[0].parameters if np.ptp(self.data[name]))
        # Saved costate fields count on ζ as the factor, also where it is the same for all.
        name = self.kinds[0].xbar_factor(tuple({"zeta", *differing}))
        name = name or self.kinds[0].xbar_factor(differing)
        if name is None:
            return None
        return self.data[name][:, 0] if name else np.ones(len(self.kind_of))

    def _key(self, agents: Indices) -> tuple[Form, tuple[str, ...]]:
        """The arguments of `Terms` for some agents of one kind."""
        form = self._forms[self.kind_of[agents[0]]]
        return form, tuple(name for name in form.parameters if not self.data[name][agents].any())


@lru_cache(maxsize=256)
def edge_derivatives(
    term: Callable[[Kernel, ca.SX], ca.SX], kernel: Kernel, topics: int, order: int
) -> Expression:
    """`pull` or `voice` and its derivatives up to this order, end to end. They share their work."""
    symbols = {"z": ca.SX.sym("z", topics)}
    value = term(kernel, symbols["z"])
    parts = [Expression(value, symbols, (value.numel(),))]
    for _ in range(order):
        parts.append(parts[-1].derivative("z"))
    joined = ca.vertcat(*[part.value for part in parts])
    return Expression(joined, symbols, (joined.numel(),))
