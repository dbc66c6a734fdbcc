"""The Pareto problem: refine the best local optimum until no deviation from it pays."""

from dataclasses import replace

from ..paths import Attempt, Piecewise, Status, integrate
from ..paths.settings import ACCEPTED_EPSILON
from .descent import descend
from .exploration import local_optima
from .nlp.joint import Joint
from .nlp.mesh import Mesh, for_guess, thinned
from .nlp.newton import newton
from .nlp.subproblem import Subproblem
from .search import Search
from .switches import slide, switches


def solve_pareto(search: Search, guess: Piecewise | None) -> Attempt:
    """A guess replaces the exploration; a thorough last check then tries distant starts."""
    optima = [guess] if guess is not None else local_optima(search)
    far = guess is not None and search.thorough
    omega, best, tol = optima[0], None, search.settings.tol
    mesh = for_guess(search.problem, omega)
    convex = search.players[0].concave_stakes is None
    for round_ in range(5):
        x = integrate(search.problem, omega)._x if round_ else None
        joint = _refine(search, mesh, omega, x)
        measured = search.measure(joint)
        if measured[1] > tol and not search.budget.spent:
            joint = _refine(search, joint.sub.mesh, joint.omega, joint.x)
            measured = search.measure(joint)
        candidate = search.check(joint, measured, far=far)
        wanted = ACCEPTED_EPSILON / (2 if round_ else 5)
        # Where one check found a way down, one may miss it.
        if round_ and candidate.epsilon <= wanted:
            candidate = search.check(joint, measured, far=False)
        settled = candidate.epsilon <= wanted and candidate.error <= tol
        done = settled and candidate.solved
        if (
            done
            or best is None
            or best.played._gain(candidate.played, search.players[0].weights) > 0
        ):
            best = candidate
        if done or (settled and round_) or candidate.deviation is None:
            break
        omega, far = candidate.deviation, False
        # It was found on a mesh twice as fine. One that chatters, or keeps coming back, needs that.
        whole = round_ == 2 or not convex
        mesh = Mesh(omega.breaks if whole else thinned(search.problem, omega), 2, 4)
    assert best is not None
    detail = f"the best of {len(optima)} local optima met" if optima[1:] else ""
    if search.rugged:
        detail += "; most starts ended well above it, so another seed may do better"
    return replace(
        search.attempt(best, Status.DEVIATION_FOUND), optima=tuple(optima[1:]), detail=detail
    )


def _refine(search: Search, mesh: Mesh, omega: Piecewise, x: Piecewise | None) -> Joint:
    """Solve and adapt the mesh in turn, until its estimated error is within tolerance.

    `x` is the path under `omega`, if the mesh may be too coarse to follow it.
    """
    # Switches slide once a mesh has located them, and again for as long as that pays.
    budget, slid, first_slide = search.budget, False, int(omega.degree != mesh.degree)
    joint, point = Joint(search.players, mesh, omega, budget, x), None
    search.rescale(joint)
    for level in range(8):
        if budget.spent:
            break
        sub = Subproblem(search.players[0], mesh, omega, None, budget)
        start = sub.along(omega, x or joint.x) if point is None else sub.carry(point)
        sub, point = descend(sub, start, 5e-6 * search.scale, rounds=6, tol=1e-8)
        if level >= first_slide and (level == first_slide or slid):
            before = point.cost
            sub, point = slide(sub, point, 2e-5 * search.scale, rounds=5)
            slid = before - point.cost > 1e-4 * search.scale
        mesh = sub.mesh
        joint = Joint(search.players, mesh, point.own, budget, point.x)
        search.rescale(joint)
        search.record("refine", abs(start.cost - point.cost) / search.scale, mesh)
        finer = search.refined(joint, stationary=point.solved, for_gap=level < 4)
        if finer is mesh and not slid and (level >= first_slide or not len(switches(sub, point))):
            break
        mesh = finer
    # IPOPT's barrier holds a control off a bound that it only touches; this puts it there.
    newton(joint, search.settings.tol / 1000)
    return joint
