"""The drivers under constraints: from starts to a refined solution, and through the last check.

For Nash, each player keeps her own movers' constraints against whatever the others say. That is a
generalised Nash equilibrium. A constraint that several share usually leaves many of those.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from ..paths import Assessment, Piecewise, Result, Status, Trajectory, integrate
from ..paths.settings import ACCEPTED_EPSILON
from ..paths.violation import allowed_violation
from ..search.effort import Effort
from ..search.profiles import PROFILES
from ..search.sweeps import CoarseGaussSeidel
from .best_response import LEAST_GAIN
from .constrained.levels import MOST_HULL_COST, Level, refined, solved
from .constrained.response import PenalisedSearch, may_beat, start_at
from .epsilon_constraint import player_for, violates_constraint
from .nlp.mesh import Mesh, fitting_breaks, for_guess, graded, jumps
from .workspace import Workspace


class _Tuning:
    max_deviations = 3  # that are followed from one start
    settled_step = 1e-3  # sweeps that stall at a longer step, in `Game.length`s, have not settled
    starts_share = 0.3  # of `Effort.nash_starts`, since sweeps of the NLP alone are dear
    step_density = 16  # of a controller's mesh, as `graded` counts


def solve_constrained(work: Workspace, start: Trajectory, guessed: bool) -> Result:
    """Unless it is a team's, go through the starts until one converges."""
    if work.game.concept.is_team:
        return _team(work, start)
    found: list[Result] = []
    for level in _nash_starts(work, start, guessed):
        found += _followed(work, level, work.effort)
        if any(each.finished for each in found) or work.budget.spent:
            break
    best = _best(work, found)
    if best.status in (Status.DEVIATION_FOUND, Status.SUBPROBLEM_FAILED):
        return replace(best, status=Status.NO_EQUILIBRIUM_FOUND)
    return best


def correct_constrained(work: Workspace, start: Trajectory) -> Result:
    """A controller's step. Unless the plan jumps, each has the same mesh, and so the same NLP."""
    game = work.game
    smooth = game.rate_limit is not None or not len(jumps(game, start.omega))
    mesh = Mesh(graded(game, _Tuning.step_density, 8)) if smooth else for_guess(game, start.omega)
    level = refined(_from(work, start, mesh), work.settings.tol, settle=False)
    return _result(work, level, _assessed(work, level))


def _team(work: Workspace, start: Trajectory) -> Result:
    """The best of the first solves is refined. The least violation counts before the cost."""
    tol, tally = work.settings.tol, None

    def rank(level: Level) -> tuple[bool, float, float]:
        infeasible = level.is_infeasible(tol) or not level.solved
        return not level.solved, level.violation if infeasible else 0, level.responses[0].nlp_cost

    best = _from(work, start)
    if work.effort.distant and not work.budget.spent:
        player = best.responses[0].sub.player
        found = PenalisedSearch(player, start, work.effort, work.rng, work.budget)
        tally = found.search.tally
        work.record("search", 1 - tally.recurrences / tally.starts, 0)
        for promise, each in found.starts():
            cost = best.trajectory.objective(player.lagrangian().weights)
            unsolved, violation, _ = rank(best)
            worthwhile = unsolved or violation or may_beat(promise, cost, start)
            if worthwhile and not work.budget.spent:
                best = min(best, solved([each], tol), key=rank)
    result = _best(work, list(_followed(work, best, work.effort.nearby())))
    if tally and work.game.rate_limit is not None:
        result = result.remarking("the global search does not see the rate limit")
    return replace(result, search=tally or result.search)


def _nash_starts(work: Workspace, start: Trajectory, guessed: bool) -> Iterator[Level]:
    """The guess as it is; then the search's sweeps, under the penalty, from it and from others."""
    game, effort = start.penalised.game, work.effort
    if guessed:
        yield _from(work, start)
    coarse = CoarseGaussSeidel(game, effort, work.rng, work.budget)
    rules = islice(cycle(effort.of(PROFILES)), int(_Tuning.starts_share * effort.nash_starts))
    for rule in (None, *rules):
        with np.errstate(all="ignore"):
            omega = rule(game, effort, work.rng, work.budget) if rule else start.omega
            presolved = omega and coarse.run(omega)
        if presolved:
            rough = presolved.trajectory
            work.record("search", presolved.gain, rough.omega.pieces)
            yield _from(work, rough, Mesh(fitting_breaks(game, rough.omega, 2)))


def _from(work: Workspace, start: Trajectory, mesh: Mesh | None = None) -> Level:
    game, settings = work.game, work.settings
    start, mesh = replace(start, game=game), mesh or for_guess(game, start.omega)
    players = (player_for(start, each, settings.cap) for each in game.concept.objectives)
    level = solved([start_at(each, start, mesh, work.budget) for each in players], settings.tol)
    work.record("refine" if game.concept.is_team else "sweep", level.step, level.mesh.size)
    return level


def _followed(work: Workspace, level: Level, effort: Effort) -> Iterator[Result]:
    """Refine and check it, and go on from each deviation that pays."""
    tol = work.settings.tol
    for _ in range(1 + _Tuning.max_deviations):
        if level.step < _Tuning.settled_step:
            level = refined(level, tol, settle=not level.is_infeasible(tol))
            work.record("refine", np.nan_to_num(level.doubt, posinf=0), level.mesh.size)
        found = _assessed(work, level)
        if not level.is_infeasible(tol):
            found = work.check(found, effort)
        yield _result(work, level, found)
        enough = max(tol, LEAST_GAIN) if work.game.concept.is_team else ACCEPTED_EPSILON
        if found.deviation is None or found.epsilon <= enough or work.budget.spent:
            return
        level = _from(work, integrate(work.game, found.deviation))


def _assessed(work: Workspace, level: Level) -> Assessment:
    """Under a cap, its game has the weights that the cap's multiplier implies."""
    game, trajectory, mesh = work.game, level.trajectory, level.mesh
    costates = np.zeros((mesh.size, mesh.nodes, len(level.responses), *game.x0.shape))
    for k, each in enumerate(level.responses):
        player = each.sub.player
        costates[:, :, k, player.tracked] = each.sub.costates(each).coefficients
        if player.cap is not None:
            theta = player.lagrangian(each.cost_multipliers).weights
            trajectory = replace(trajectory, game=game.as_pareto(theta / theta.sum()))
            costates /= theta.sum()
    # An unsolved NLP has no cost of its own to compare.
    error = level.error if level.solved else 0.0
    if not level.is_infeasible(work.settings.tol):
        error = max(error, level.violation / allowed_violation(game, 1))
        error = max(error, level.hull_cost * (level.hull_cost > MOST_HULL_COST))
    # Without a second mesh, or with switches held fixed, nothing measures each agent's error.
    # That is of first order in the control's error, and a gain is of second order, so take the
    # square root of the least gain that a check notices.
    doubt = max(level.step, level.doubt)
    if doubt == np.inf or (len(level.responses) > 1 and len(jumps(game, level.omega))):
        doubt = max(np.nan_to_num(doubt, posinf=0), LEAST_GAIN**0.5)
    return Assessment(trajectory, Piecewise(mesh.breaks, costates), error, doubt=doubt)


def _result(work: Workspace, level: Level, found: Assessment) -> Result:
    failed = not level.solved or level.step > _Tuning.settled_step
    failed |= violates_constraint(found.trajectory, work.settings)
    result = work.result(replace(found, subproblem_failed=failed or found.subproblem_failed))
    infeasible = level.is_infeasible(work.settings.tol)
    return replace(result, status=Status.INFEASIBLE) if infeasible else result


def _best(work: Workspace, results: list[Result]) -> Result:
    """One that has finished; or else a feasible one of least ε; or else the least violation."""

    def rank(result: Result) -> tuple[bool, float, float]:
        trajectory, allowed = result.trajectory, allowed_violation(work.game, work.settings.tol)
        epsilon = np.nan_to_num(result.epsilon, nan=np.inf)
        return not result.finished, max(trajectory.violation, allowed), epsilon

    return replace(min(results, key=rank), history=results[-1].history)
