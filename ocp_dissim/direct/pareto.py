"""The Pareto problem: explore from many starts on a coarse mesh, and refine the best."""

import numpy as np

from ..solution import Attempt, Piecewise, Status, truthful
from ..solution.settings import ACCEPTED_EPSILON
from .adapt import adapted, indicators
from .joint import Joint
from .jumps import descend, explore
from .mesh import Mesh, following, graded
from .newton import newton
from .search import Search
from .starts import rallying
from .subproblem import Point, Subproblem

_LEAST_STARTS, _MOST_STARTS, _FINALISTS = 3, 8, 3


def solve_pareto(search: Search, guess: Piecewise | None) -> Attempt:
    """A guess replaces the exploration; a thorough last check then tries distant starts."""
    optima = [guess] if guess is not None else _explore(search)
    starts = 4 if guess is not None and search.thorough else 0
    omega, best, tol = optima[0], None, search.settings.tol
    mesh = Mesh(following(search.problem, omega, 12 if omega.degree < 2 else 4, 300), 2, 4)
    for round_ in range(5):
        joint = _refine(search, mesh, omega)
        measured = search.measure(joint)
        if measured[1] > tol and not search.budget.spent:
            joint = _refine(search, joint.sub.mesh, joint.omega)
            measured = search.measure(joint)
        candidate = search.check(joint, measured, starts)
        wanted = ACCEPTED_EPSILON / (2 if round_ else 5)
        done = candidate.epsilon <= wanted and candidate.error <= tol and candidate.solved
        if (
            done
            or best is None
            or best.played._gain(candidate.played, search.players[0].weights) > 0
        ):
            best = candidate
        if done or candidate.deviation is None:
            break
        omega, starts = candidate.deviation.omega, 0
        # Most deviations fit this mesh; one that keeps coming back needs its own, finer one.
        mesh = Mesh(omega.breaks, 2, 4) if round_ == 2 else joint.sub.mesh
    assert best is not None
    return search.attempt(best, Status.DEVIATION_FOUND, tuple(optima[1:]))


def _explore(search: Search) -> list[Piecewise]:
    """The distinct local optima met, best first."""
    problem, (player,), budget = search.problem, search.players, search.budget
    mesh = Mesh(graded(problem, 10, 4), 1, 2)
    first = mesh.carry(problem, rallying(player, mesh, None, search.rng, 48)[0])
    search.rescale(Joint([player], mesh, first, budget))
    sub = Subproblem(player, mesh, first, None, budget)
    points: list[Point] = []
    for k in range(_MOST_STARTS):
        if k == 2:  # honesty may be best where rallying is not worth its cost
            start = truthful(problem)._omega
        else:
            start = rallying(player, mesh, None, search.rng, 48)[k % 2 * k // 2] if k else first
        point = explore(sub, start, 2e-5 * search.scale)
        search.record("start", point.cost, mesh)
        if not any(_same(search, point, other) for other in points):
            points.append(point)
        if budget.spent or (k + 1 >= _LEAST_STARTS and len(points) == 1) or not search.thorough:
            break
    points.sort(key=lambda point: point.cost)
    optima = [(point.cost, Piecewise(mesh.breaks, point.control)) for point in points]
    search.rescale(Joint([player], mesh, optima[0][1], budget))
    # The coarse mesh cannot rank optima that lie within a few percent.
    close = [
        omega for cost, omega in optima[:_FINALISTS] if cost < optima[0][0] + 0.02 * search.scale
    ]
    if len(close) > 1:
        optima[: len(close)] = sorted(
            (_sharpen(search, mesh, omega) for omega in close), key=lambda pair: pair[0]
        )
    return [omega for _, omega in optima]


def _same(search: Search, one: Point, other: Point) -> bool:
    apart = np.abs(one.x.coefficients - other.x.coefficients).max()
    return bool(
        apart < 0.005 * search.problem._length and abs(one.cost - other.cost) < 1e-3 * search.scale
    )


def _sharpen(search: Search, mesh: Mesh, omega: Piecewise) -> tuple[float, Piecewise]:
    """One refinement, enough to compare costs."""
    found = indicators(Joint(search.players, mesh, omega, search.budget))
    mesh = adapted(mesh, found, 2e-4 * search.scale, 5e-4 * search.scale, 2 * mesh.size)
    sub = Subproblem(search.players[0], mesh, omega, None, search.budget)
    point = descend(sub, sub.start(), 1e-5 * search.scale, rounds=6, tol=1e-5)
    search.record("finalist", point.cost, mesh)
    return point.cost, Piecewise(mesh.breaks, point.control)


def _refine(search: Search, mesh: Mesh, omega: Piecewise) -> Joint:
    """Solve and adapt the mesh in turn, until its estimated error is within tolerance."""
    budget = search.budget
    joint = Joint(search.players, mesh, omega, budget)
    search.rescale(joint)
    for level in range(8):
        if budget.spent:
            break
        sub = Subproblem(search.players[0], mesh, joint.omega, None, budget)
        point = descend(sub, sub.start(), 5e-6 * search.scale, rounds=6, tol=1e-8)
        joint = Joint(search.players, mesh, Piecewise(mesh.breaks, point.control), budget)
        search.rescale(joint)
        search.record("refine", point.cost, mesh)
        finer = search.refined(joint, stationary=point.solved, for_gap=level < 4)
        if finer is mesh:
            break
        mesh = finer
    # IPOPT's barrier holds a control off a bound that it only touches; this puts it there.
    newton(joint, search.settings.tol / 1000)
    return joint
