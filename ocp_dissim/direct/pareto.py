"""The Pareto problem, with or without an ε-constraint: search, refine, and check."""

from dataclasses import replace

from ..paths import Assessment, Piecewise, Result, Status, Trajectory, integrate, truthful
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import Effort
from ..search.multistart import Search
from .epsilon_constraint import player_for, violates_constraint
from .faint_weights import with_ties_broken
from .finalists import best_finalist, runners_up, with_findings
from .nlp.mesh import Mesh, for_guess, thinned
from .nlp.player import Player
from .nlp.subproblem import Subproblem
from .refinement import Refined, refine
from .workspace import Workspace

_MOST_ROUNDS = 5
# The ε that ends the rounds: at the first check; and later, or once the ration is spent.
_SETTLED = (ACCEPTED_EPSILON / 5, ACCEPTED_EPSILON / 2)


def solve_pareto(work: Workspace, guess: Piecewise | Trajectory | None) -> Result:
    """A guess is refined first, and the search follows as part of its last check."""
    if guess is not None or work.settings.cap is not None:
        return _result(work, _checked(work, _from_guess(work, guess), work.effort))
    search = Search(work.players[0], None, work.effort, work.rng, work.budget)
    work.record("search", 1 - search.tally.recurrences / search.tally.starts, 0)
    found = best_finalist(work, search) or _from_guess(work, None)
    found = with_findings(work, search, _checked(work, found, work.effort.nearby()))
    others = () if work.budget.spent else runners_up(work, search)
    return replace(_result(work, found), local_optima=others)


def _result(work: Workspace, found: Refined) -> Result:
    found = with_ties_broken(work, found, _from_guess)
    result = replace(work.result(found.assessed), detail=found.remark)
    if violates_constraint(result.trajectory, work.settings):
        return replace(result, status=Status.SUBPROBLEM_FAILED, detail="the cap is not met")
    return result


def _from_guess(work: Workspace, guess: Piecewise | Trajectory | None) -> Refined:
    if isinstance(guess, Trajectory):
        trajectory = replace(guess, game=work.game)
    else:
        trajectory = truthful(work.game) if guess is None else integrate(work.game, guess)
    mesh = for_guess(work.game, trajectory.omega)
    return _from_profile(work, trajectory, mesh, located=trajectory.omega.degree == mesh.degree)


def _from_profile(work: Workspace, trajectory: Trajectory, mesh: Mesh, *, located: bool) -> Refined:
    sub = Subproblem(_player(work, trajectory), mesh, trajectory.omega, None, work.budget)
    return refine(work, sub, sub.along(trajectory.omega, trajectory.x), located=located)


def _checked(work: Workspace, found: Refined, effort: Effort) -> Refined:
    """Check it, and go on from any deviation that pays. Only the first check searches."""
    best = found = found._replace(assessed=work.check(found.assessed, effort))
    tally, convex = found.assessed.search, work.players[0].nonconvex_game is None
    for round_ in range(_MOST_ROUNDS):
        checked = found.assessed
        lenient = round_ > 0 or work.budget.iterations.spent
        settled = checked.epsilon <= _SETTLED[lenient] and checked.error <= work.settings.tol
        done = settled and not checked.subproblem_failed
        if done or _cheaper(work, checked, best.assessed):
            best = found
        if done or (settled and round_) or checked.deviation is None or round_ == _MOST_ROUNDS - 1:
            break
        # It was found on a mesh twice as fine. One that chatters, or keeps coming back, needs that.
        omega, whole = checked.deviation, round_ == 2 or not convex
        mesh = Mesh(omega.breaks if whole else thinned(work.game, omega), 2, 4)
        found = _from_profile(work, integrate(work.game, omega), mesh, located=True)
        found = found._replace(assessed=work.check(found.assessed, effort.nearby()))
    return best._replace(assessed=replace(best.assessed, search=tally))


def _cheaper(work: Workspace, one: Assessment, other: Assessment) -> bool:
    merit = _player(work, one.trajectory).merit
    return merit(one.trajectory.shifted_costs) < merit(other.trajectory.shifted_costs)


def _player(work: Workspace, trajectory: Trajectory) -> Player:
    return player_for(trajectory, work.game.concept.objectives[0], work.settings.cap)
