"""The kinds of start. A start draws a fresh plan to descend from, regardless of the optima met."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .ddp import stabilised
from .discrete_problem import Plan
from .draws import GAINS, OWN_SPREAD, SHARED_SPREAD, Draws
from .grid import Grid

Start = Callable[[Draws], Plan | None]  # None if it does not apply, or is given up
_GRID_NODES = {1: 101, 2: 21}  # per axis, by the numbers in the state


class _Tuning:
    """Spreads are standard deviations."""

    nudge = 0.02  # in lengths: the spread of ω − x in `honest`, which leaves a symmetric saddle

    gather_spread = 0.3  # of the point of `gather`, as a share of the spread of x0
    gather_gains = np.array([0.5, 0, 0, 0.7])  # the medians of its rule's `GAINS`
    gather_gain_spreads = np.array([0.6, 0, 0, 0.1])  # its `SHARED_SPREAD`
    gather_tries = 3  # rules played, of which the cheapest is taken

    turning = (0.6, 1.2)  # when `waypoint` turns, in shares of the time in which all would meet

    generations = 6  # of the cross-entropy method in `split`
    population = 20  # rules per generation
    elite = 5  # the best rules, to which the next generation is fitted
    memory = 0.4  # the share of its spread that a generation passes on
    split_penalty = 0.3  # for tracking, without which an unfinished split would be bred out
    gathering_time = 0.5  # the crowd's median delay, in units of 1 / `Network.strongest_pull`
    goal_spread = 0.25  # as a share of the hull's width

    edge_shares = (0, 0.1, 0.3, 0.6)  # of their weight that edges between camps have, by stage
    x0_shares = (0, 0.3, 0.55, 0.75, 0.9)  # of the way from the goals to x0, by stage
    max_phases = 3  # of `random_policy`


def grid(draws: Draws) -> Plan | None:
    """The policy of dynamic programming on a grid, where the state is small enough."""
    problem = draws.problem
    if problem.states not in _GRID_NODES:
        return None
    return stabilised(problem, Grid(problem, _GRID_NODES[problem.states]).path())


def gather(draws: Draws) -> Plan:
    """Each mover's ω leads her judgment towards one point near the mean."""
    problem, game = draws.problem, draws.problem.scope.game
    x0 = game.x0 / game.length
    plans = []
    for _ in range(_Tuning.gather_tries):
        offset = _Tuning.gather_spread * x0.std(axis=0) * draws.rng.normal(size=game.n_topics)
        goals = np.tile(x0.mean(axis=0) + offset, (1, problem.movers, 1))
        gains = draws.gains(_Tuning.gather_gains, _Tuning.gather_gain_spreads)
        plans.append(problem.play(problem.rule(goals, gains)))
    return min(plans, key=lambda plan: plan.cost)


def honest(draws: Draws) -> Plan:
    """Each mover plays ω = x, but for a small constant."""
    path = draws.problem.constant_path()
    omega = draws.problem.omega_of(path)
    omega += _Tuning.nudge * draws.rng.normal(size=omega.shape[1:])
    return draws.problem.replay(path, open_loop=0.0)


def straight_line(draws: Draws) -> Plan | None:
    """All movers go straight to a destination."""
    goals = draws.destination().goals
    return draws.pushed(draws.straight(draws.problem.constant_path(), 0, goals, draws.speed()))


def tracking(draws: Draws) -> Plan:
    """The optimum of a problem in which each camp also pays for its distance from a goal."""
    rule = draws.rule()
    plan = draws.problem.play(rule) if draws.rng.integers(2) else gather(draws)
    return draws.detour(draws.penalised(rule.goal[0]), plan)


def waypoint(draws: Draws) -> Plan | None:
    """All go part of the way with one who leaves the crowd, and then to their own goals."""
    problem, rng = draws.problem, draws.rng
    speed = draws.speed()
    camps, goals = draws.destination()
    camps = camps[: problem.movers]
    leaver = rng.choice(np.flatnonzero(camps == camps.max()))
    path = problem.constant_path()
    x0 = problem.x_of(path)[0]
    point = x0.mean(axis=0) + rng.random(x0.shape[1]) ** 0.5 * (goals[leaver] - x0.mean(axis=0))
    meeting = np.linalg.norm(point - x0, axis=1).max() / speed * rng.uniform(*_Tuning.turning)
    turn = min(int(np.searchsorted(problem.breaks, meeting)), problem.size // 2)
    path = draws.straight(path, 0, point, speed)
    return draws.pushed(draws.straight(path, turn, goals, speed))


def split(draws: Draws) -> Plan:
    """Some leave at once, while the crowd gathers before it sets off.

    The cross-entropy method tunes this rule. A sample has one row that all movers share, and one
    row for each. Its columns, standard normal at first, vary the gains, the delay and the goal.
    """
    problem, rng, scope = draws.problem, draws.rng, draws.problem.scope
    camps, goals = draws.destination()
    leaves = camps[: problem.movers, None] > 0
    penalty = _Tuning.split_penalty * scope.weights[scope.movers]
    penalised = problem.with_tracking_penalty(penalty, goals)
    delay_column = len(GAINS)
    median_delays = _Tuning.gathering_time * (1 / scope.game.network.strongest_pull) * ~leaves[:, 0]
    goal_spread = _Tuning.goal_spread * (problem.hull[1] - problem.hull[0])
    mean = best = np.zeros((1 + problem.movers, delay_column + 1 + problem.model.topics))
    spread = np.ones_like(mean)
    for _ in range(_Tuning.generations):
        samples = mean + spread * rng.normal(size=(_Tuning.population, *mean.shape))
        samples[0] = best
        shared, own = samples[:, :1], samples[:, 1:]
        gains = GAINS * np.exp(
            SHARED_SPREAD * shared[..., :delay_column] + OWN_SPREAD * own[..., :delay_column]
        )
        gains[..., :1] *= 1 + leaves
        delays = median_delays * np.exp(shared[..., delay_column] + own[..., delay_column] / 3)
        aims = goals + goal_spread * (shared * (1 - 2 * leaves) + own / 2)[..., delay_column + 1 :]
        # Each rule has two phases. The first has no attraction to the goal.
        rules = problem.rule(
            np.repeat(aims, 2, axis=0),
            np.concatenate(np.stack([gains * [0, 1, 1, 1], gains], axis=1)),
            camps,
            np.searchsorted(problem.breaks, np.concatenate(np.stack([0 * delays, delays], axis=1))),
        )
        plans = penalised.play_each(rules, _Tuning.population, problem.constant_path(), 0.0)
        order = np.argsort([plan.cost for plan in plans])
        elite = samples[order[: _Tuning.elite]]
        elite_spread = np.sqrt(((elite - mean) ** 2).mean(axis=0))
        spread = _Tuning.memory * spread + (1 - _Tuning.memory) * elite_spread
        mean, best = elite.mean(axis=0), elite[0]
    return problem.replay(plans[order[0]].path)


def edge_homotopy(draws: Draws) -> Plan:
    """Camps that cannot hear each other part with ease. Then the edges between them return."""
    problem, scope = draws.problem, draws.problem.scope
    camps, goals = draws.destination()
    penalised = draws.penalised(goals)
    camp_of = np.zeros(scope.game.n_agents, int)
    camp_of[np.append(scope.movers, scope.heard)] = camps
    between = camp_of[scope.tracked[scope.listener]] != camps[scope.speaker]
    stages = [
        penalised.with_model(weight=problem.model.weight * np.where(between, share, 1))
        for share in _Tuning.edge_shares
    ]
    return draws.homotopy(stages, problem.rule(goals[None], draws.gains(), camps))


def x0_homotopy(draws: Draws) -> Plan:
    """The movers begin at a destination, and their initial judgments are drawn back to x0."""
    problem, x0 = draws.problem, draws.problem.model.x0
    goals = draws.destination().goals
    penalised = draws.penalised(goals)
    there = np.append(goals, x0[problem.controls :])
    stages = [penalised.with_model(x0=there + share * (x0 - there)) for share in _Tuning.x0_shares]
    return draws.homotopy(stages, problem.rule(goals[None], draws.gains() * [1, 0, 0, 1]))


def random_policy(draws: Draws) -> Plan:
    """Up to three random feedback rules, one after the other, with nothing tuned."""
    problem, rng = draws.problem, draws.rng
    plan = problem.play(draws.rule())
    switches = 1 + rng.integers(_Tuning.max_phases - 1)
    for begin in np.sort(rng.random(switches) ** 2 * problem.size / 2):
        rule = draws.rule()
        (plan,) = problem.play_each(replace(rule, begin=rule.begin + int(begin)), 1, plan.path, 1.0)
    return plan


# These have little chance in them. Each is tried once, at the beginning of a population.
OPENING_STARTS: tuple[Start, ...] = grid, gather, honest
# These then take turns. `split` is the quickest, so it has two.
STARTS: tuple[Start, ...] = straight_line, split, waypoint, tracking, split
# Only `verify` uses these, so that it does not share a solve's blind spots.
VERIFY_STARTS: tuple[Start, ...] = edge_homotopy, x0_homotopy, random_policy
