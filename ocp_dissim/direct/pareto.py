"""The Pareto problem: refine the best local optimum until no deviation from it pays."""

from dataclasses import replace

from ..solution import Attempt, Piecewise, Status
from ..solution.settings import ACCEPTED_EPSILON
from .exploration import local_optima
from .joint import Joint
from .jumps import descend
from .mesh import Mesh, for_guess
from .newton import newton
from .search import Search
from .subproblem import Subproblem
from .switches import slide, switches


def solve_pareto(search: Search, guess: Piecewise | None) -> Attempt:
    """A guess replaces the exploration; a thorough last check then tries distant starts."""
    optima = [guess] if guess is not None else local_optima(search)
    far = guess is not None and search.thorough
    omega, best, tol = optima[0], None, search.settings.tol
    mesh = for_guess(search.problem, omega)
    convex = search.players[0].concave_stakes is None
    for round_ in range(5):
        joint = _refine(search, mesh, omega)
        measured = search.measure(joint)
        if measured[1] > tol and not search.budget.spent:
            joint = _refine(search, joint.sub.mesh, joint.omega)
            measured = search.measure(joint)
        candidate = search.check(joint, measured, far=far)
        wanted = ACCEPTED_EPSILON / (2 if round_ else 5)
        if (
            round_ and candidate.epsilon <= wanted
        ):  # where one check found a way down, one may miss it
            candidate = search.check(joint, measured, far=False)
        done = candidate.epsilon <= wanted and candidate.error <= tol and candidate.solved
        if (
            done
            or best is None
            or best.played._gain(candidate.played, search.players[0].weights) > 0
        ):
            best = candidate
        if done or candidate.deviation is None:
            break
        omega, far = candidate.deviation, False
        # Most deviations fit this mesh. One that chatters, or keeps coming back, needs its own.
        mesh = Mesh(omega.breaks, 2, 4) if round_ == 2 or not convex else joint.sub.mesh
    assert best is not None
    detail = f"the best of {len(optima)} local optima met" if optima[1:] else ""
    return replace(
        search.attempt(best, Status.DEVIATION_FOUND), optima=tuple(optima[1:]), detail=detail
    )


def _refine(search: Search, mesh: Mesh, omega: Piecewise) -> Joint:
    """Solve and adapt the mesh in turn, until its estimated error is within tolerance."""
    # Switches slide once a mesh has located them, and again for as long as that pays.
    budget, slid, first_slide = search.budget, False, int(omega.degree != mesh.degree)
    joint = Joint(search.players, mesh, omega, budget)
    search.rescale(joint)
    for level in range(8):
        if budget.spent:
            break
        sub = Subproblem(search.players[0], mesh, joint.omega, None, budget)
        start = sub.start()
        point = descend(sub, start, 5e-6 * search.scale, rounds=6, tol=1e-8)
        if level >= first_slide and (level == first_slide or slid):
            before = point.cost
            sub, point = slide(sub, point, 2e-5 * search.scale, rounds=5)
            mesh, slid = sub.mesh, before - point.cost > 1e-4 * search.scale
        joint = Joint(search.players, mesh, Piecewise(mesh.breaks, point.control), budget)
        search.rescale(joint)
        search.record("refine", abs(start.cost - point.cost) / search.scale, mesh)
        finer = search.refined(joint, stationary=point.solved, for_gap=level < 4)
        if finer is mesh and not slid and (level >= first_slide or not len(switches(sub, point))):
            break
        mesh = finer
    # IPOPT's barrier holds a control off a bound that it only touches; this puts it there.
    newton(joint, search.settings.tol / 1000)
    return joint
