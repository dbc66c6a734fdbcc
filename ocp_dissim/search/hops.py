"""Basin hopping. A hop changes a local optimum enough for a descent to end in another."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Array, Indices
from .compiled.cost import randomly_reweighted
from .destinations import resting_costs
from .discrete_problem import Plan
from .draws import Draws, random_rank

Hop = Callable[..., Plan | None]  # of `draws` and a `plan`; None if it is given up


class _Tuning:
    pace_spread = 0.3  # the standard deviation of the logarithm of a change of pace
    camp_size = 0.12  # in lengths: movers who end this close together are in one camp
    moves = 64  # random changes of the camps, from which a hop picks one
    rank_bias = 1.0  # the k-th most promising has a chance in proportion to k^−bias
    swap_share = 0.2  # of the `join`s
    # The time in which movers go over to new paths is log-normal, in units of the inverse of
    # `Network.strongest_pull`. These are the mean and the standard deviation of its logarithm.
    going_over = (-0.9, 0.8)


def join(draws: Draws, plan: Plan, rank: int | None = None) -> Plan | None:
    """One mover leaves her camp for another's path. Now and then the two change places.

    With a `rank`, a team makes the move that is so many places behind the most promising.
    """
    rng, problem, end = draws.rng, draws.problem, _end(draws, plan)
    camps = _same_camp(end)
    pairs = rng.permutation(np.argwhere(~camps))
    if not len(pairs):
        return leave(draws, plan)
    # Of the members of a camp, one is enough to lead her there.
    moves = np.c_[pairs[:, 0], camps.argmax(axis=1)[pairs[:, 1]]]
    pairs = pairs[np.sort(np.unique(moves, axis=0, return_index=True)[1])][: _Tuning.moves]
    ends = np.repeat(end[None], len(pairs), axis=0)
    ends[np.arange(len(pairs)), pairs[:, 0]] = end[pairs[:, 1]]
    one, other = pairs[_promising(draws, ends, rank)]
    paths_of = np.arange(problem.movers)
    swap = rank is None and rng.random() < _Tuning.swap_share
    paths_of[[one, other]] = other, one if swap else other
    return _onto_paths(draws, plan, paths_of)


def leave(draws: Draws, plan: Plan) -> Plan | None:
    """One mover goes straight to a new goal."""
    return _to_new_goal(draws, plan, np.eye(draws.problem.movers, dtype=bool))


def move_camp(draws: Draws, plan: Plan) -> Plan | None:
    """A whole camp does."""
    return _to_new_goal(draws, plan, _same_camp(_end(draws, plan)))


def reroute(draws: Draws, plan: Plan) -> Plan | None:
    """Some or all of the movers go straight to where they end now."""
    rng, movers = draws.rng, draws.problem.movers
    going = rng.permutation(movers)[: rng.choice([(movers + 1) // 2, movers])]
    return _straight_to(draws, plan, _end(draws, plan), going)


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


def _end(draws: Draws, plan: Plan) -> Array:
    """Where the movers end."""
    return draws.problem.x_of(plan.path)[-1, : draws.problem.movers]


def _same_camp(end: Array) -> NDArray[np.bool_]:
    return np.abs(end[:, None] - end).max(axis=-1) < _Tuning.camp_size


def _promising(draws: Draws, ends: Array, rank: int | None = None) -> int:
    """One of these random ends. A team most likely gets one at which it can rest cheaply."""
    if draws.ranked is None:
        return 0
    if rank is None or rank >= len(ends):
        rank = random_rank(draws.rng, len(ends), _Tuning.rank_bias)
    return int(np.argsort(resting_costs(draws.problem.scope, ends))[rank])


def _to_new_goal(draws: Draws, plan: Plan, parties: NDArray[np.bool_]) -> Plan | None:
    """Send a mover and her party, which is her row of `parties`, to a point of their own."""
    end, game = _end(draws, plan), draws.problem.scope.game
    going = parties[draws.rng.integers(len(end), size=_Tuning.moves)]
    ends = np.where(going[..., None], draws.points(_Tuning.moves)[:, None], end)
    ends = game.project(game.length * ends, draws.problem.scope.movers) / game.length
    stays = np.abs(ends - end).max(axis=(1, 2)) < 2 * _Tuning.camp_size
    ends, going = (each[~stays | stays.all()] for each in (ends, going))
    k = _promising(draws, ends)
    return _straight_to(draws, plan, ends[k], np.flatnonzero(going[k]))


def _straight_to(draws: Draws, plan: Plan, goals: Array, going: Indices) -> Plan | None:
    """The movers `going` make straight for their goals, and the others keep to the plan."""
    problem, path = draws.problem, plan.path.copy()
    straight = draws.straight(path, 0, goals, draws.speed())
    for part in problem.omega_of, problem.x_of, problem.x_at_starts:
        part(path)[:, going] = part(straight)[:, going]
    return draws.pushed(path)


def _onto_paths(draws: Draws, plan: Plan, paths_of: Indices) -> Plan | None:
    """Each mover i sets out on the plan, and soon goes over to the path of mover paths_of[i]."""
    problem, path = draws.problem, plan.path.copy()
    duration = draws.rng.lognormal(*_Tuning.going_over) / problem.scope.game.network.strongest_pull
    share = np.minimum(problem.middles / duration, 1)[:, None, None]
    for part in problem.omega_of, problem.x_of, problem.x_at_starts:
        values = part(path)[:, : problem.movers]
        values += share * (values[:, paths_of] - values)
    return draws.pushed(path)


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
HOPS: tuple[Hop, ...] = (join, new_weights, leave, new_pace, move_camp, reroute)
