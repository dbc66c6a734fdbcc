"""The paper's cost, written out by hand for speed, and all else that the search knows about costs.

The objective is Σ_i weight_i J_i over the movers, and its running cost is

    Σ_i (own_i |ω_i − x_i|² + group_i |ω̄ − x_i|² + penalty_i |x_i − goal_i|²) / 2
        + zeta (λ(x̄, t) − λ(x̄(0), t)),

and its terminal cost is zeta times the terminal formula at x̄(T), less that at x̄(0). The tracking
penalty is no part of the game: starts and hops use it to draw the movers to a goal.

Any other cost is `taped`. Only the penalty is then left here, and `objective.py` adds the rest.
`tests/test_compiled.py` compares both with the `Game`'s own costs.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...base.arrays import Array
from ...base.native import Float1D, Record, Topics, clear, inlined, inner
from ...model import Game, evidence
from ...model.formula import Formula
from ...model.stage_game import is_convex
from ...paths.scope import Scope
from .agent import AgentTerms, agent_terms
from .layout import CostToGo, Instant, Steps, evaluate
from .tape import Tape, record

_TERMINAL = 0  # the program of `Cost.tape` for the terminal formula; the next adds derivatives
_INFORMATION = 2  # the program for λ; the next adds derivatives

_WEIGHT_SPREAD = 0.8  # of the logarithm of the random factor on a mover's weight
_MOTIVE_SPREAD = 0.5  # of the logarithms of the random factors on ζ and on a negative δ
_SPREAD = 8  # points per topic, all over the action set, that are tried on a cost of unknown shape
_TRUTHFUL_WEIGHT = 10  # times the largest |ζ|: the extra weight of an agent with δ = ζ = 0


class Cost(Record):
    """The parameters of the module's formula."""

    topics: Topics
    movers: int
    tracked: int
    share: float  # 1 / N, one agent's share in a mean
    own: Float1D  # per mover, weight · (1 − δ)
    group: Float1D  # per mover, weight · δ
    zeta: float  # Σ weight · ζ, over the square of `Game.length`
    has_terminal: bool
    tape: Tape
    penalty: Float1D  # per mover
    goal: Float1D  # flat, like the control
    taped: bool
    terms: AgentTerms
    weights: Float1D  # per mover, as is the next
    unit: Float1D  # `Game.curvature`, if it is taped
    spread: int  # points all over the action set, among which another basin is looked for


def cost_of(scope: Scope) -> Cost:
    game, movers = scope.game, scope.movers
    steered = game.terms.uses("drift", "omega")
    taped = game.has_own_costs or game.voices is not None or steered
    weights = scope.weights[movers] * (not taped)
    shapeless = steered or (game.has_own_costs and not is_convex(game))
    return Cost(
        topics=game.n_topics,
        movers=len(movers),
        tracked=len(scope.tracked),
        share=1 / game.n_agents,
        own=weights * (1 - game.delta[movers]),
        group=weights * game.delta[movers],
        zeta=float(weights @ game.zeta[movers]) / game.length**2,
        has_terminal=(taped or scope.informed) and game.has_terminal_cost,
        tape=_tape((game.terminal, game.information), game.n_topics, game.length),
        penalty=np.zeros(len(movers)),
        goal=np.zeros(len(movers) * game.n_topics),
        taped=taped,
        terms=agent_terms(scope, taped),
        weights=scope.weights[movers],
        unit=taped * scope.weights[movers] * game.cost_curvatures[0][movers, 0],
        spread=shapeless * _SPREAD * game.n_topics,
    )


@lru_cache(maxsize=8)
def _tape(formulas: tuple[Formula, ...], topics: int, length: float) -> Tape:
    scaled = [lambda z, t, each=each: evidence.expression(each, length * z, t) for each in formulas]
    return record(scaled, topics)


def clock_of(game: Game, middles: Array) -> Array:
    """Per step, λ's own time and λ at x̄(0). A last row has both for the terminal formula."""
    clock = np.empty((len(middles) + 1, 2))
    clock[:-1, 0] = game.start + middles
    clock[:-1, 1] = game.lambda0(middles)
    clock[-1] = game.start + game.horizon, game.terminal0
    return clock


# The cost and its derivatives, for the compiled loops. The caller has filled `at`: its x, its ω
# with the context, and the end of its `point`, which holds t and λ(x̄(0), t).


@inner
def running_cost(cost: Cost, at: Instant) -> float:
    d = cost.topics
    total = 0.0
    set_means(cost, at)
    for i in range(cost.movers):
        for t in range(d):
            x = at.x[i * d + t]
            to_omega = at.omega[i * d + t] - x
            to_mean = at.omega_mean[t] - x
            to_goal = cost.goal[i * d + t] - x
            total += (
                cost.own[i] * to_omega * to_omega
                + cost.group[i] * to_mean * to_mean
                + cost.penalty[i] * to_goal * to_goal
            )
    if cost.zeta == 0:
        return total / 2
    evaluate(cost.tape, at, _INFORMATION, at.point, d)
    return total / 2 + cost.zeta * (at.result[0] - at.point[d + 1])


@inner
def add_running_derivatives(cost: Cost, at: Instant, to_go: CostToGo, width: float) -> None:
    """Enter `width` times the derivatives by ω, from place 0 on, and by x, from place m on.

    The movers' part of the gradient is overwritten. Only the upper triangle of the Hessian counts,
    and it is empty in a backward pass of first order.
    """
    d, m, share = cost.topics, len(cost.goal), cost.share
    gradient, hessian = to_go.gradient, to_go.hessian
    dense = len(hessian) > 0
    set_means(cost, at)
    for t in range(d):
        by_mean = total_group = 0.0
        for i in range(cost.movers):
            by_mean += width * cost.group[i] * (at.omega_mean[t] - at.x[i * d + t])
            total_group += width * cost.group[i]
        for i in range(cost.movers):
            a = i * d + t  # the place of her ω; that of her x is m + a
            x = at.x[a]
            own = width * cost.own[i]
            group = width * cost.group[i]
            penalty = width * cost.penalty[i]
            by_own = own * (at.omega[a] - x)
            gradient[a] = by_own + share * by_mean
            gradient[m + a] = penalty * (x - cost.goal[a]) - by_own - group * (at.omega_mean[t] - x)
            if dense:
                hessian[a, a] += own
                hessian[a, m + a] -= own
                hessian[m + a, m + a] += own + group + penalty
                for j in range(cost.movers):
                    hessian[j * d + t, a] += share * share * total_group
                    hessian[j * d + t, m + a] -= share * group
    if cost.zeta != 0:
        evaluate(cost.tape, at, _INFORMATION + 1, at.point, d)
        _add_formula_derivatives(cost, at, to_go, m, width)


@inner
def set_final_point(cost: Cost, steps: Steps, at: Instant) -> None:
    """Set `at.point` to x̄(T) and T, from `at.x`. The untracked judgments are extrapolated to T."""
    d, context = cost.topics, steps.context
    last = len(steps.widths) - 1  # a mesh has a dozen steps at least
    ahead = steps.widths[last] / (steps.widths[last] + steps.widths[last - 1])
    for t in range(d):
        rest = context.shape[1] - d + t
        x_sum = context[last, rest] + ahead * (context[last, rest] - context[last - 1, rest])
        for i in range(cost.tracked):
            x_sum += at.x[i * d + t]
        at.point[t] = cost.share * x_sum
    at.point[d] = steps.clock[last + 1, 0]


@inner
def terminal_cost(cost: Cost, steps: Steps, at: Instant, derivatives: bool) -> float:
    evaluate(cost.tape, at, _TERMINAL + derivatives, at.point, cost.topics)
    return cost.zeta * (at.result[0] - steps.clock[len(steps.widths), 1])


@inner
def add_terminal_derivatives(
    cost: Cost, steps: Steps, at: Instant, to_go: CostToGo, first: int
) -> None:
    """Add the derivatives by x(T), which has the places from `first` on."""
    terminal_cost(cost, steps, at, True)
    _add_formula_derivatives(cost, at, to_go, first, 1.0)


@inner
def _add_formula_derivatives(
    cost: Cost, at: Instant, to_go: CostToGo, first: int, weight: float
) -> None:
    """Turn the derivatives by x̄, in `at.result`, into those by the judgments from `first` on."""
    d, agents = cost.topics, cost.tracked
    factor = weight * cost.zeta * cost.share
    for s in range(d):
        for i in range(agents):
            to_go.gradient[first + i * d + s] += factor * at.result[1 + s]
        for t in range(d):
            curvature = factor * cost.share * at.result[1 + d + s * d + t]
            for i in range(agents if len(to_go.hessian) > 0 and curvature != 0 else 0):
                for j in range(agents):
                    to_go.hessian[first + i * d + s, first + j * d + t] += curvature


@inlined
def set_means(cost: Cost, at: Instant) -> None:
    """Set `at.omega_mean` to ω̄, and `at.point` to x̄."""
    d = cost.topics
    others = len(at.omega) - 2 * d  # the context ends in the sums of all others' ω and x
    for t in range(d):
        omega_sum, x_sum = at.omega[others + t], at.omega[others + d + t]
        for i in range(cost.movers):
            omega_sum += at.omega[i * d + t]
        for i in range(cost.tracked):
            x_sum += at.x[i * d + t]
        at.omega_mean[t], at.point[t] = cost.share * omega_sum, cost.share * x_sum


@inlined
def set_shared_slope(cost: Cost, at: Instant, slope: Array) -> float:
    """Set the slope that the terms in ω̄ have in any mover's ω, and return their curvature."""
    d = cost.topics
    curvature = 0.0
    set_means(cost, at)
    clear(slope)
    for i in range(cost.movers):
        curvature += cost.share**2 * cost.group[i]
        for t in range(d):
            slope[t] += cost.share * cost.group[i] * (at.omega_mean[t] - at.x[i * d + t])
    return curvature


@inlined
def set_myopic(
    cost: Cost, at: Instant, mover: int, slope: Array, shared: float, myopic: Array
) -> float:
    """Write the running cost as c/2 |ω − myopic|² + constant in this mover's ω, and return c.

    `slope` and the curvature `shared` come from `set_shared_slope`.
    """
    d = cost.topics
    curvature = shared + cost.own[mover]
    curvature = curvature if abs(curvature) > 1e-9 else 1e-9
    for t in range(d):
        omega = at.omega[mover * d + t]
        own_slope = cost.own[mover] * (omega - at.x[mover * d + t])
        myopic[t] = omega - (own_slope + slope[t]) / curvature
    return curvature


@inlined
def curvature_scale(cost: Cost, mover: int) -> float:
    """A positive measure of the running cost's curvature in the mover's ω: the unit of damping."""
    return abs(cost.own[mover]) + cost.share * abs(cost.group[mover]) + cost.unit[mover] + 1e-9


# What the starts and hops, which are plain Python, need of the cost.


def randomly_reweighted(cost: Cost, rng: Generator) -> Cost:
    """A cost with other weights on the movers and on the evidence, and keener conformers."""
    weights = np.exp(rng.normal(0, _WEIGHT_SPREAD, cost.movers))
    weights /= weights.mean()
    if cost.taped:  # each column of the data but x̄(0) gets a factor
        factors = np.exp(_MOTIVE_SPREAD * rng.normal(size=cost.terms.data.shape[1]))
        factors[: cost.topics] = 1
        terms = replace(cost.terms, data=cost.terms.data * factors)
        return replace(cost, terms=terms, weights=cost.weights * weights, unit=cost.unit * weights)
    on_evidence, on_conformers = np.exp(_MOTIVE_SPREAD * rng.normal(loc=[0, 1])).tolist()
    group = cost.group * weights * np.where(cost.group < 0, on_conformers, 1)
    return replace(cost, own=cost.own * weights, group=group, zeta=cost.zeta * on_evidence)


def gains_by_leaving(scope: Scope) -> NDArray[np.bool_]:
    """Per mover, whether her cost may fall as she moves away from the others, as with δ < 0."""
    return (scope.game.delta[scope.movers] < 0) | scope.game.has_own_costs


def near_team_weights(game: Game) -> Array | None:
    """The weights of a team whose optimum may lie near a Nash equilibrium, if there is one.

    Agents who care about the same evidence are nearly a team. One with δ = ζ = 0 is truthful in
    any equilibrium, so her cost weighs heavily.
    """
    if not (game.has_information_cost or game.cares_about_xbar.any()):
        return None
    heavy = 1 + _TRUTHFUL_WEIGHT * max(np.abs(game.zeta).max(), game.has_own_costs)
    return np.where(game.motivated, 1, heavy) / game.n_agents
