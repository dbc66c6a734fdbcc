"""The Pareto driver, with or without an ε-constraint: search, refine, and check.

The global search gives its best few local optima, the finalists. `refine` solves the NLP from
each that may win. The best is checked, and refined again from any deviation that pays.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..paths import Assessment, Piecewise, Result, Status, Trajectory, integrate, truthful
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import Effort
from ..search.multistart import Search
from ..search.optima import Candidate
from .best_response import LEAST_GAIN
from .descent import beats, optimise_locally, warm_start
from .epsilon_constraint import player_for, violates_constraint
from .nlp.discrete_game import DiscreteGame
from .nlp.ipopt import affordable
from .nlp.mesh import Mesh, fitting_breaks, for_guess, jumps
from .nlp.player import Player, players
from .nlp.subproblem import Iterate, Subproblem
from .refinement import Level, refine
from .workspace import Workspace


class _Tuning:
    """Gains and differences in cost are shares of `Trajectory.scale`."""

    least_promise = 0.4 * ACCEPTED_EPSILON  # a finalist that promises less gain is not refined
    lost_excess = 0.01  # an NLP that ends this far above the search has lost the search's plan
    chattering_rate = 0.15  # jumps per step of the search, above which its cost is too hopeful
    runners_up = 7  # other local optima that a result lists at most
    runner_up_drift = 0.05  # one whose cost moves further in re-simulation is left out
    variations = 6  # strong variations on the first mesh
    max_checks = 5  # rounds of a last check and a refinement from its deviation
    late_epsilon = ACCEPTED_EPSILON / 2  # the ε that ends those rounds once one has been made
    tiny_weight = 1e-5  # a θ below this share of the largest does not fix its agent's cost
    raised_weights = (1e-4, 1e-5)  # the shares that are tried in its place, in turn


def solve_pareto(work: Workspace, guess: Piecewise | Trajectory | None) -> Result:
    """A guess is refined first, and the search then follows as part of its last check."""
    game = work.game
    if guess is not None or work.settings.cap is not None:
        start = integrate(game, guess) if isinstance(guess, Piecewise) else guess or truthful(game)
        return _result(work, _checked(work, _from(work, replace(start, game=game)), work.effort))
    search = Search(players(game)[0], None, work.effort, work.rng, work.budget)
    work.record("search", 1 - search.tally.recurrences / search.tally.starts, 0)
    if work.budget.spent and search.finalists:
        return work.result(_as_searched(search))
    found = best_finalist(work, search) or _from(work, truthful(game))
    found = _with_warnings(work, search, _checked(work, found, work.effort.nearby()))
    if work.budget.spent and np.isnan(found.epsilon):
        found = _as_searched(search, found)
    others = () if work.budget.spent else _runners_up(work, search)
    return replace(_result(work, found), local_optima=others)


def best_finalist(work: Workspace, search: Search) -> Assessment | None:
    """Refine each finalist that promises a gain."""
    player, best = players(work.game)[0], None
    for finalist in search.finalists:
        spent = work.budget.spent or work.budget.iterations.spent
        if best and (spent or _excess(best, finalist[0]) < _Tuning.least_promise):
            continue
        found = _refined(work, warm_start(player, finalist, finalist[0].own, None, work.budget))
        if best is None or found.trajectory.weighted_cost < best.trajectory.weighted_cost:
            best = found
    return best


def _from(work: Workspace, start: Trajectory) -> Assessment:
    mesh = for_guess(start.game, start.omega)
    sub = Subproblem(_player(work, start), mesh, start.omega, None, work.budget)
    return _refined(work, sub.along(start.omega, start.x))


def _refined(work: Workspace, start: Iterate) -> Assessment:
    player = start.sub.player
    scale = DiscreteGame(players(player.game), start.sub.mesh, start.own, start.x).trajectory.scale
    variations = 0 if work.settings.local else _Tuning.variations
    end = optimise_locally(start, LEAST_GAIN * scale, variations)
    # Switches that have been held to save time move once, since no later step will move them.
    if not (affordable(end.sub.nlp, work.budget) or work.budget.spent) and len(
        end.sub.switches_of(end)
    ):
        moved = end.sub.solve_with_switches(end, regardless=True)
        end = moved if beats(moved, end, LEAST_GAIN * scale) else end
    return refine(work, _level(work, start, end), partial(_solved_again, work, player))


def _solved_again(
    work: Workspace, player: Player, level: Level, mesh: Mesh, omega: Piecewise
) -> Level | None:
    """The states and costates come along, since a rollout in open loop may stray from them."""
    before, sub = level.discrete, Subproblem(player, mesh, omega, None, work.budget)
    fields = before.costates
    costates = Piecewise(fields.breaks, before.fields.costates(fields.coefficients)[:, :, 0])
    start = sub.along(omega, before.x)
    missed = abs(start.cost - _shifted_cost(before.trajectory)) / before.trajectory.scale
    if work.budget.iterations.spent and missed < _Tuning.late_epsilon and player.cap is None:
        # Another NLP could gain little more than that, so only the states get the finer mesh.
        return replace(level, discrete=DiscreteGame(before.players, mesh, omega, before.x))
    start = replace(start, costates=costates, cost_multipliers=level.multipliers)
    # Single costs feel IPOPT's residual at first order, and its barrier even more.
    tol = max(work.settings.tol / 1e4, 1e-12)
    return _level(work, start, sub.solve_with_switches(start, tol=tol))


def _level(work: Workspace, start: Iterate, end: Iterate) -> Level:
    """Under a cap, the level's game has the weights that the cap's multiplier implies."""
    player, mesh = end.sub.player, end.sub.mesh
    if player.cap is not None:
        theta = player.lagrangian(end.cost_multipliers).weights
        (player,) = players(player.game.as_pareto(theta / theta.sum()))
    discrete = DiscreteGame([player], mesh, end.own, end.x)
    work.record("refine", abs(start.cost - end.cost) / discrete.trajectory.scale, mesh.size)
    return Level(discrete, end.solved, end.cost_multipliers)


def _checked(work: Workspace, found: Assessment, effort: Effort) -> Assessment:
    """Check it, and go on from any deviation that pays. Only the first check searches globally."""
    best = latest = work.check(found, effort)
    tally, tol = best.search, work.settings.tol
    epsilon = _Tuning.late_epsilon if work.budget.iterations.spent else max(tol, LEAST_GAIN)
    for round_ in range(_Tuning.max_checks - 1):
        overdrawn = round_ > 0 and work.budget.iterations.spent
        if _passes(latest, epsilon, tol) or latest.deviation is None or overdrawn:
            break
        latest = _from(work, integrate(latest.trajectory.game, latest.deviation))
        latest, epsilon = work.check(latest, effort.nearby()), _Tuning.late_epsilon
        rescues = _passes(latest, epsilon, tol) and not _passes(best, epsilon, tol)
        best = latest if rescues or _cheaper(work, latest, best) else best
    return replace(best, search=tally)


def _passes(checked: Assessment, epsilon: float, tol: float) -> bool:
    return checked.epsilon <= epsilon and checked.error <= tol and not checked.subproblem_failed


def _result(work: Workspace, found: Assessment) -> Result:
    result = work.result(_with_tiny_weights_raised(work, found))
    if violates_constraint(result.trajectory, work.settings):
        return replace(result, status=Status.SUBPROBLEM_FAILED, detail="the cap is not met")
    return result


def _with_tiny_weights_raised(work: Workspace, old: Assessment) -> Assessment:
    """Solve again with any tiny θ raised, and keep that if θ·J stays the same to within `tol`.

    Such an agent's cost is lost in the tolerance of θ·J, so the point could be dominated.
    """
    game, tol, theta = work.game, work.settings.tol, work.game.concept.weights[0]
    tiny = theta < _Tuning.tiny_weight * theta.max()
    if not tiny.any() or work.settings.cap is not None:
        return old
    whose = f"θ of agent {game.names[int(tiny.argmax())]}"
    for share in _Tuning.raised_weights:
        if work.budget.spent:
            break
        raised = np.where(tiny, share * theta.max(), theta)
        new = _from(work, replace(old.trajectory, game=game.as_pareto(raised / raised.sum())))
        loss = new.trajectory.gain(old.trajectory, theta) / old.trajectory.scale
        if loss <= tol and new.error <= tol and not new.subproblem_failed:
            trajectory, epsilon = replace(new.trajectory, game=game), old.epsilon + max(loss, 0)
            kept = replace(
                old, trajectory=trajectory, costates=new.costates, error=new.error, epsilon=epsilon
            )
            return kept.remarking(f"{whose} is so small that her own cost is only locally optimal")
    return old.remarking(f"{whose} is too small to fix her cost, so this point may be dominated")


def _with_warnings(work: Workspace, search: Search, found: Assessment) -> Assessment:
    """Add the search's tally, and any sign from the search that a better optimum exists."""
    tally, trajectory, remarks = search.tally, found.trajectory, []
    for first, *_ in search.finalists[:1]:
        if (excess := _excess(found, first)) > _Tuning.lost_excess + first.discretisation_error:
            found = replace(found, subproblem_failed=True)
            remarks.append(
                f"the search met a plan about {excess:.0%} cheaper, which the NLP did not hold"
            )
    if search.unplayable is not None:
        cost, growth = search.unplayable
        if (excess := (_shifted_cost(trajectory) - cost) / trajectory.scale) > _Tuning.lost_excess:
            remarks.append(
                f"a plan perhaps {excess:.0%} cheaper was set aside: it magnifies errors "
                f"1e{growth:.0f} times, so only feedback could play it"
            )
    if work.budget.iterations.spent:
        remarks.append("small gains were left to save time, so more effort may do a little better")
    return replace(found, search=tally).remarking(*remarks)


def _as_searched(search: Search, found: Assessment | None = None) -> Assessment:
    """The search's best plan, played as it is, unless an NLP that was cut short has done better."""
    for best, *_ in search.finalists:
        least = _shifted_cost(found.trajectory) if found else np.inf
        if best.cost < least:
            game, own = search.game, best.own
            played = integrate(game, Piecewise(own.breaks, game.project(own.coefficients)))
            if _shifted_cost(played) < least:
                costates = Piecewise(own.breaks, best.costates.coefficients[:, :, None])
                found = Assessment(played, costates, np.nan, search=search.tally)
    assert found is not None
    return found


def _runners_up(work: Workspace, search: Search) -> tuple[Trajectory, ...]:
    """The search's other optima that keep their cost in an open-loop simulation, best first."""
    game, kept = work.game, []
    for each in search.runners_up(_Tuning.runners_up):
        omega = Mesh(fitting_breaks(game, each.own, 1)).interpolate(game, each.own)
        trajectory = integrate(game, omega)
        if abs(_shifted_cost(trajectory) - each.cost) < _Tuning.runner_up_drift * trajectory.scale:
            kept.append(trajectory)
    return tuple(sorted(kept, key=_shifted_cost))


def _excess(found: Assessment, candidate: Candidate) -> float:
    """How far `found` lies above the search's cost, or 0 if chattering makes that unreliable."""
    trajectory, own = found.trajectory, candidate.own
    if len(jumps(trajectory.game, own)) > _Tuning.chattering_rate * own.pieces:
        return 0.0
    return (_shifted_cost(trajectory) - candidate.cost) / trajectory.scale


def _shifted_cost(trajectory: Trajectory) -> float:
    return trajectory.objective(trajectory.game.concept.weights[0])


def _cheaper(work: Workspace, one: Assessment, other: Assessment) -> bool:
    merit = _player(work, one.trajectory).merit
    return merit(one.trajectory.shifted_costs) < merit(other.trajectory.shifted_costs)


def _player(work: Workspace, trajectory: Trajectory) -> Player:
    return player_for(trajectory, trajectory.game.concept.objectives[0], work.settings.cap)
