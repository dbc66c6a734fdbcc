"""The Pareto problem: refine the best local optimum until no deviation from it pays."""

from dataclasses import replace

from ..paths import Piecewise, Result, integrate
from ..paths.settings import ACCEPTED_EPSILON
from .descent import descend
from .multistart import local_optima
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, for_guess, thinned
from .nlp.newton import newton
from .nlp.subproblem import Subproblem
from .switching_times import optimise_switching_times, switches
from .workspace import Workspace


def solve_pareto(work: Workspace, guess: Piecewise | None) -> Result:
    """A guess replaces the multistart; a thorough last check then tries distant starts."""
    optima = [guess] if guess is not None else local_optima(work)
    far = guess is not None and work.thorough
    omega, best, tol = optima[0], None, work.settings.tol
    mesh = for_guess(work.game, omega)
    convex = work.players[0].nonconvex_stage_game is None
    for round_ in range(5):
        x = integrate(work.game, omega).x if round_ else None
        discrete = _refine(work, mesh, omega, x)
        assessed = work.assess(discrete)
        if assessed.error > tol and not work.budget.spent:
            discrete = _refine(work, discrete.sub.mesh, discrete.omega, discrete.x)
            assessed = work.assess(discrete)
        candidate = work.check(assessed, far=far)
        wanted = ACCEPTED_EPSILON / (2 if round_ else 5)
        # Where one check found a way down, one may miss it.
        if round_ and candidate.epsilon <= wanted:
            candidate = work.check(assessed, far=False)
        settled = candidate.epsilon <= wanted and candidate.error <= tol
        done = settled and not candidate.subproblem_failed
        if done or best is None or best.played.gain(candidate.played, work.players[0].weights) > 0:
            best = candidate
        if done or (settled and round_) or candidate.deviation is None:
            break
        omega, far = candidate.deviation, False
        # It was found on a mesh twice as fine. One that chatters, or keeps coming back, needs that.
        whole = round_ == 2 or not convex
        mesh = Mesh(omega.breaks if whole else thinned(work.game, omega), 2, 4)
    assert best is not None
    detail = f"the best of {len(optima)} local optima met" if optima[1:] else ""
    if work.multimodal:
        detail += "; most starts ended well above it, so another seed may do better"
    others = tuple(integrate(work.game, each) for each in optima[1:] if not work.budget.interrupted)
    return replace(work.result(best), local_optima=others, detail=detail)


def _refine(work: Workspace, mesh: Mesh, omega: Piecewise, x: Piecewise | None) -> DiscreteGame:
    """Solve and adapt the mesh in turn, until its estimated error is within tolerance.

    `x` is the path under `omega`, if the mesh may be too coarse to follow it.
    """
    # Switching times are optimised once a mesh has located them, and again while that pays.
    budget, switches_moved, switch_level = work.budget, False, int(omega.degree != mesh.degree)
    discrete, iterate = DiscreteGame(work.players, mesh, omega, budget, x), None
    work.rescale(discrete)
    for level in range(8):
        if budget.spent:
            break
        sub = Subproblem(work.players[0], mesh, omega, None, budget)
        start = sub.along(omega, x or discrete.x) if iterate is None else sub.interpolate(iterate)
        sub, iterate = descend(sub, start, 5e-6 * work.scale, rounds=6, tol=1e-8)
        if level >= switch_level and (level == switch_level or switches_moved):
            before = iterate.cost
            sub, iterate = optimise_switching_times(sub, iterate, 2e-5 * work.scale, rounds=5)
            switches_moved = before - iterate.cost > 1e-4 * work.scale
        mesh = sub.mesh
        discrete = DiscreteGame(work.players, mesh, iterate.own, budget, iterate.x)
        work.rescale(discrete)
        work.record("refine", abs(start.cost - iterate.cost) / work.scale, mesh.size)
        finer = work.refined(discrete, stationary=iterate.solved, for_gap=level < 4)
        if (
            finer is mesh
            and not switches_moved
            and (level >= switch_level or not len(switches(sub, iterate)))
        ):
            break
        mesh = finer
    # IPOPT's barrier holds a control off a bound that it only touches; this puts it there.
    newton(discrete, work.settings.tol / 1000)
    return discrete
