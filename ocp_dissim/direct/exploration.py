"""The local optima of a Pareto problem, explored on a coarse mesh."""

import numpy as np

from ..solution import Piecewise, truthful
from .adapt import adapted, indicators
from .joint import Joint
from .jumps import descend, explore
from .mesh import Mesh, graded
from .search import Search
from .starts import assorted, rallying
from .subproblem import Point, Subproblem

_HITS, _MOST_KEPT, _MOST_KICKS = 3, 8, 20
_EFFORT = 4000  # kernel terms on the mesh × starts
# The coarse mesh cannot rank optima that lie closer than this share of the cost.
_BLUR = 0.02


def first_start(search: Search) -> tuple[Mesh, Piecewise]:
    mesh = Mesh(graded(search.problem, 10, 4), 1, 2)
    return mesh, mesh.carry(
        search.problem, rallying(search.players[0], mesh, None, search.rng, 48)[0]
    )


def local_optima(search: Search) -> list[Piecewise]:
    """The distinct ones met, best first."""
    problem, (player,), budget = search.problem, search.players, search.budget
    mesh, first = first_start(search)
    search.rescale(Joint([player], mesh, first, budget))
    sub = Subproblem(player, mesh, first, None, budget)
    # A small game can afford many more starts than a large one, and may need them as much.
    affordable = int(
        np.clip(_EFFORT / (mesh.size * (1 + len(player.shape.edges)) * problem.n_topics**2), 4, 24)
    )
    points: list[Point] = []
    costs: list[float] = []
    while not (
        costs
        and (budget.spent or not search.thorough or _enough(search, costs, len(points), affordable))
    ):
        if len(costs) == 3:  # honesty may be best where rallying is not worth its cost
            start = truthful(problem)._omega
        else:
            start = assorted(player, mesh, search.rng, len(costs)) if costs else first
        point = _descended(search, sub, start, "start")
        costs.append(point.cost)
        if not any(_same(search, point, other) for other in points):
            points.append(point)
    points.sort(key=lambda point: point.cost)
    search.rescale(Joint([player], mesh, Piecewise(mesh.breaks, points[0].control), budget))
    # If few starts come near the best, the landscape is rugged and more of the same will not do.
    if (
        len(points) > 1
        and sum(cost < points[0].cost + _BLUR * search.scale for cost in costs) < _HITS
    ):
        points[0] = _kicked(search, sub, points)
    optima = [Piecewise(mesh.breaks, point.control) for point in points]
    excess = (
        np.array([point.cost - points[0].cost for point in points[: 2 + affordable // 4]])
        / search.scale
    )
    close = int(np.sum(excess < _BLUR))
    if excess[close - 1] > _BLUR / 20:  # nearer still, they are variants of one optimum
        ranked = sorted(
            (_sharpened(search, mesh, each) for each in optima[:close]), key=lambda p: p[0]
        )
        optima[:close] = [omega for _, omega in ranked]
    return optima[:_MOST_KEPT]


def _enough(search: Search, costs: list[float], distinct: int, affordable: int) -> bool:
    """Whether no new optimum is to be expected, or the best recurs and the effort is used up."""
    if len(costs) >= 2 * distinct**2 + 3 * distinct + 2:  # Boender and Rinnooy Kan's estimate
        return True
    hits = sum(cost < min(costs) + _BLUR / 4 * search.scale for cost in costs)
    return len(costs) >= (affordable if hits >= _HITS else max(2 * affordable, 12))


def _descended(search: Search, sub: Subproblem, start: Piecewise, stage: str) -> Point:
    point = explore(sub, start, 2e-5 * search.scale)
    search.record(stage, abs(sub.start(start).cost - point.cost) / search.scale, sub.mesh)
    return point


def _kicked(search: Search, sub: Subproblem, points: list[Point]) -> Point:
    """Give one agent her part in another optimum, or make her honest, and descend again."""
    best, rng, mesh, agents = points[0], search.rng, sub.mesh, search.problem.n_agents
    order, misses = rng.permutation(agents), 0
    for k in range(_MOST_KICKS):
        if misses >= min(2 * agents, 8) or search.budget.spent:
            break
        honest = best.x.on(mesh.breaks, mesh.degree).coefficients
        donor = honest if k % 2 else points[rng.integers(1, len(points))].control
        agent, control = order[k // 2 % agents], best.control.copy()
        control[:, :, agent] = donor[:, :, agent]
        trial = _descended(search, sub, Piecewise(mesh.breaks, control), "kick")
        misses = 0 if trial.cost < best.cost - _BLUR / 4 * search.scale else misses + 1
        best = min(best, trial, key=lambda point: point.cost)
    return best


def _same(search: Search, one: Point, other: Point) -> bool:
    apart = np.abs(one.x.coefficients - other.x.coefficients).max() / search.problem._length
    return bool(apart < 0.005 and abs(one.cost - other.cost) < 1e-3 * search.scale)


def _sharpened(search: Search, mesh: Mesh, omega: Piecewise) -> tuple[float, Piecewise]:
    """One refinement, enough to compare costs."""
    found = indicators(Joint(search.players, mesh, omega, search.budget))
    mesh = adapted(mesh, found, 2e-4 * search.scale, 5e-4 * search.scale, 2 * mesh.size)
    sub = Subproblem(search.players[0], mesh, omega, None, search.budget)
    start = sub.start()
    point = descend(sub, start, 1e-5 * search.scale, rounds=6, tol=1e-5)
    search.record("finalist", abs(start.cost - point.cost) / search.scale, mesh)
    return point.cost, Piecewise(mesh.breaks, point.control)
