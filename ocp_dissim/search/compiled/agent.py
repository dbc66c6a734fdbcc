"""The agents' terms of `model/terms.py` on tape, so that the loops can take any that a user writes.

A program's arguments are one agent's q = 4 d + 1 *variables*, followed by t and by her data:

    [ω | x | x̄ | her voices, or else ω̄ and an unused entry]

A cost's derivatives come as its gradient and its Hessian in the variables. A drift's come
as its Jacobian in (ω, x), and the Hessian of φ · drift, where the costate φ takes the place of x̄.
"""

from functools import lru_cache

import casadi as ca
import numpy as np

from ...base.native import Float2D, Int1D, Record, as_int64, clear, inlined, inner
from ...model.envelope import BLOWN
from ...model.terms import GLOBAL, Terms
from ...paths.scope import Scope
from .layout import Instant
from .tape import Tape, run, tape_of

# The programs of each kind of agent. Those that give derivatives leave out their zeros.
(
    DRIFT,
    RUNNING,
    TERMINAL,
    RUNNING_SLOPES,
    DRIFT_DERIVATIVES,
    RUNNING_DERIVATIVES,
    TERMINAL_DERIVATIVES,
) = range(7)
_PROGRAMS = 7


class AgentTerms(Record):
    tape: Tape
    kind: Int1D  # per tracked agent
    data: Float2D  # per tracked agent: x̄(0), and her row of `GameTerms.table`


_UNUSED = AgentTerms(tape_of(ca.SX.sym("none"), []), as_int64([]), np.zeros((0, 0)))


def agent_terms(scope: Scope, needed: bool) -> AgentTerms:
    if not needed:
        return _UNUSED
    game, terms = scope.game, scope.game.terms
    columns = tuple((name, each.shape[1]) for name, each in terms.data.items())
    rows = terms.table[scope.tracked]
    data = np.hstack([np.tile(game.x0.mean(axis=0), (len(rows), 1)), rows])
    limit = BLOWN * float(np.abs(game.hull).max() + game.length)
    tape = _tape(tuple(terms.kinds), columns, game.length, limit)
    return AgentTerms(tape, as_int64(terms.kind_of[scope.tracked]), data)


def instructions(terms: AgentTerms, program: int, agents: int) -> int:
    """How many it takes to run this program for the first so many agents."""
    return int(np.diff(terms.tape.starts)[_PROGRAMS * terms.kind[:agents] + program].sum())


@lru_cache(maxsize=8)
def _tape(
    kinds: tuple[Terms, ...],
    columns: tuple[tuple[str, int], ...],
    length: float,
    limit: float,
) -> Tape:
    """A drift sees x clipped to ±`limit`, so that a bad start stays finite."""
    d = kinds[0].form.topics
    variables = ca.SX.sym("variables", 4 * d + 1)
    fixed = {name: ca.SX.sym(name, size) for name, size in (("t", 1), ("xbar0", d), *columns)}
    omega, x, xbar, average = ca.vertsplit(length * variables[: 4 * d], d)
    values = fixed | {"omega": omega, "x": x, "xbar": xbar}
    if kinds[0].form.average == GLOBAL:
        values["omegabar"] = average
    else:
        values["voices"] = ca.vertcat(average, variables[4 * d])
    results, clipped = [], ca.fmin(ca.fmax(x, -limit), limit)
    for kind in kinds:
        drift = kind.drift.substituted(**values | {"x": clipped}) / length
        costs = [each.substituted(**values) / length**2 for each in (kind.running, kind.terminal)]
        own, costate = variables[: 2 * d], variables[2 * d : 3 * d]
        curvature = ca.hessian(ca.dot(costate, drift), own)[0]
        derivatives = [
            ca.gradient(costs[0], variables),
            ca.vertcat(ca.vec(ca.jacobian(drift, own).T), ca.vec(curvature)),
        ]
        for cost in costs:
            hessian, gradient = ca.hessian(cost, variables)
            derivatives.append(ca.vertcat(gradient, ca.vec(hessian)))
        results += [*map(ca.densify, (drift, *costs)), *map(ca.sparsify, derivatives)]
    return tape_of(ca.vertcat(variables, *fixed.values()), results)


@inlined
def load_own(at: Instant, agent: int, speaker: int, d: int) -> None:
    """Begin the arguments with the agent's x, and with her ω, which has the place `speaker`."""
    for t in range(d):
        at.arguments[t] = at.omega[speaker * d + t]
        at.arguments[d + t] = at.x[agent * d + t]


@inner
def run_term(terms: AgentTerms, at: Instant, agent: int, program: int, d: int) -> None:
    """Run a program on the variables in `at.arguments`, and leave what it gives in `at.outputs`."""
    at.arguments[4 * d + 1] = at.point[d]
    for k in range(terms.data.shape[1]):
        at.arguments[4 * d + 2 + k] = terms.data[agent, k]
    if program >= RUNNING_SLOPES:
        clear(at.outputs)
    program += _PROGRAMS * terms.kind[agent]
    run(terms.tape, program, at.registers, at.arguments, at.outputs)
