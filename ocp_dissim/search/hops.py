"""Basin hopping. A hop changes a local optimum enough for a descent to end in another."""

from collections.abc import Callable

import numpy as np

from .compiled.cost import randomly_reweighted
from .discrete_problem import Plan
from .draws import Draws


class _Tuning:
    pace_spread = 0.3  # the standard deviation of the logarithm of a change of pace
    penalty_share = 0.4  # a hop's tracking penalty, as a share of a start's


def new_goal(draws: Draws, plan: Plan) -> Plan:
    """Draw one, a few or most of the movers to a goal."""
    rng, movers = draws.rng, draws.problem.movers
    goals = draws.destination().goals
    chosen = rng.random(movers) < rng.choice([0, 0, 0.3, 0.8])
    chosen[rng.integers(movers)] = True
    return draws.detour(draws.penalised(goals, _Tuning.penalty_share * chosen), plan)


def new_weights(draws: Draws, plan: Plan) -> Plan:
    """Follow the optimum to a cost with other weights."""
    cost = randomly_reweighted(draws.problem.model.cost, draws.rng)
    return draws.detour(draws.problem.with_model(cost=cost), plan)


def new_pace(draws: Draws, plan: Plan) -> Plan:
    """Play one part faster or slower, which moves the switches after it."""
    problem, rng = draws.problem, draws.rng
    widths = problem.steps.widths.copy()
    widths[_random_interval(draws, plan)] *= np.exp(rng.normal(0, _Tuning.pace_spread))
    times = np.cumsum(widths) - widths / 2
    if rng.integers(2):  # half of the time, the result is fitted to the horizon
        times *= problem.breaks[-1] / widths.sum()
    path = plan.path[np.searchsorted(problem.breaks[1:-1], times)]
    return problem.replay(path, open_loop=float(rng.integers(2)))


def _random_interval(draws: Draws, plan: Plan) -> slice:
    """The whole horizon, its beginning, its end, or most often a part where ω changes much."""
    rng, steps = draws.rng, draws.problem.size
    kind = rng.integers(8)
    length = 1 + int(rng.random() ** 3 * steps)
    changes = np.abs(np.diff(draws.problem.omega_of(plan.path), axis=0)).sum(axis=(1, 2)) + 1e-9
    busy = rng.choice(len(changes), p=changes / changes.sum()) + 1 - rng.integers(length + 1)
    if kind == 0:
        return slice(steps)
    if kind == 1:
        return slice(length)
    begin = max(steps - length if kind == 2 else int(busy), 0)
    return slice(begin, begin + length)


# These take turns.
HOPS: dict[str, Callable[[Draws, Plan], Plan]] = {
    hop.__name__: hop for hop in (new_goal, new_pace, new_weights)
}
