"""The Pareto driver, with or without an ε-constraint: search, refine, and check.

The global search gives its best few local optima, the finalists. `refine` solves the NLP from
each that may win. The best is checked, and refined again from any deviation that pays.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..paths import Assessment, Piecewise, Result, Status, Trajectory, integrate, truthful
from ..paths.chattering import chattering_remark
from ..paths.settings import ACCEPTED_EPSILON
from ..paths.trajectory import UNPLAYABLE, UNSTABLE
from ..search.effort import Effort
from ..search.multistart import Search
from ..search.optima import Candidate
from .descent import optimise_locally, refined_for_stability, warm_start
from .epsilon_constraint import player_for, violates_constraint
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import FINE_NODES, Mesh, fitting_breaks, for_guess, jumps, thinned
from .nlp.newton import find_stationary_point
from .nlp.player import Player
from .nlp.subproblem import Iterate, Subproblem
from .switching_times import optimise_switching_times
from .workspace import Workspace


class _Tuning:
    """Gains and differences in cost are shares of `Trajectory.scale`. A level is one mesh."""

    least_promise = 0.4 * ACCEPTED_EPSILON  # a finalist that promises less gain is not refined
    retry_fineness = 3  # the best finalist's second try has a mesh so many times finer
    lost_excess = 0.01  # an NLP that ends this far above the search has lost the search's plan
    chattering_rate = 0.15  # jumps per step of the search, above which its cost is too hopeful
    runners_up = 7  # other local optima that a result lists at most
    runner_up_drift = 0.05  # one whose cost moves further in re-simulation is left out
    few_recurrences = 2  # a best optimum met no more often than this earns a warning
    many_optima = 20  # and so does a search that meets this many optima

    max_levels = 12  # levels tried before `refine` gives up
    jump_levels = 4  # levels that may add intervals to locate jumps
    variations = 6  # strong variations on one level
    least_variation_gain = 2e-6  # a strong variation that gains less is not taken
    switch_steps = 5  # steps of the switching times on one level
    least_switch_gain = 5e-6  # a step of the switching times that promises less is not taken
    least_level_gain = 1e-5  # after a level that gains less, jumps are located no further
    switching_gain = 10 * least_level_gain  # switching times that gain more are moved again
    max_setbacks = 3  # levels that may fail to halve the re-simulated error

    max_checks = 5  # rounds of a last check and a refinement from its deviation
    fine_check = 2  # the round, from 0, whose deviation keeps its finer mesh in any case
    first_epsilon = ACCEPTED_EPSILON / 5  # the ε that ends those rounds at the first check
    later_epsilon = ACCEPTED_EPSILON / 2  # and later, or once the iteration budget is spent
    tiny_weight = 1e-5  # a θ below this share of the largest does not fix its agent's cost
    raised_weights = (1e-4, 1e-5)  # the shares that are tried in its place, in turn


class Refined(NamedTuple):
    assessed: Assessment
    remark: str  # what the result's message should add, if anything


def solve_pareto(work: Workspace, guess: Piecewise | Trajectory | None) -> Result:
    """A guess is refined first, and the search then follows as part of its last check."""
    if guess is not None or work.settings.cap is not None:
        return _result(work, _checked(work, _from_guess(work, guess), work.effort))
    search = Search(work.players[0], None, work.effort, work.rng, work.budget)
    work.record("search", 1 - search.tally.recurrences / search.tally.starts, 0)
    found = best_finalist(work, search) or _from_guess(work, None)
    found = _with_warnings(work, search, _checked(work, found, work.effort.nearby()))
    others = () if work.budget.spent else _runners_up(work, search)
    return replace(_result(work, found), local_optima=others)


def best_finalist(work: Workspace, search: Search) -> Refined | None:
    """Refine each finalist that promises a gain, and the first again if the NLP fell short."""
    finalists, best = search.finalists, None
    tries = [(finalist, 1) for finalist in finalists]
    tries += [(first, _Tuning.retry_fineness) for first in finalists[:1]]
    for finalist, fineness in tries:
        finest, wanted = finalist[0], fineness * _Tuning.least_promise
        if best and (work.budget.spent or _excess(best, finest) < wanted):
            continue
        sub, start = warm_start(work.players[0], finalist, finest.own, None, work.budget, fineness)
        found = refine(work, sub, start, jumps_on_breaks=True)
        cost = found.assessed.trajectory.weighted_cost
        if best is None or cost < best.assessed.trajectory.weighted_cost:
            best = found
    return best


def refine(work: Workspace, sub: Subproblem, start: Iterate, *, jumps_on_breaks: bool) -> Refined:
    """Solve and adapt the mesh in turn, and return the level of least re-simulated error.

    `jumps_on_breaks` says whether the first mesh has a break wherever the control should jump.
    """
    tol, cost, best = work.settings.tol, start.cost, None
    seek_jumps = True  # whether strong variations, and intervals that locate jumps, still pay
    move_switches = jumps_on_breaks  # whether this level optimises the switching times
    setbacks = 0
    work.rescale(DiscreteGame(work.players, sub.mesh, start.own, work.budget, start.x))
    for level in range(_Tuning.max_levels):
        variations = _Tuning.variations if seek_jumps and not work.settings.local else 0
        least = _Tuning.least_variation_gain * work.scale
        sub, iterate = optimise_locally(sub, start, least, variations)
        cost_before_switching = iterate.cost
        if move_switches:
            least = _Tuning.least_switch_gain * work.scale
            sub, iterate = optimise_switching_times(sub, iterate, least, _Tuning.switch_steps)
        discrete = _discretised(work, sub, iterate)
        gain, cost = abs(cost - iterate.cost) / work.scale, iterate.cost
        work.record("refine", gain, sub.mesh.size)
        if len(jumps(work.game, iterate.own)):
            switching_paid = cost_before_switching - cost > _Tuning.switching_gain * work.scale
            move_switches = switching_paid or (level == 0 and not jumps_on_breaks)
            seek_jumps &= level == 0 or gain > _Tuning.least_level_gain
            gap_levels = _Tuning.jump_levels
        else:
            move_switches = False
            gap_levels = _Tuning.jump_levels + 1
        seek_jumps &= not work.budget.iterations.spent
        for_gap = seek_jumps and level < gap_levels
        finer = work.refined(discrete, stationary=iterate.solved, for_gap=for_gap)
        last = work.budget.spent or level == _Tuning.max_levels - 1
        # Once the error estimates ask for nothing more, re-simulation measures the true error.
        if last or (finer is sub.mesh and not move_switches):
            if sub.player.cap is None and not work.budget.iterations.spent:
                # IPOPT's barrier holds a control off a bound that it only touches.
                find_stationary_point(discrete, work.newton_tol)
            assessed = replace(work.assess(discrete), subproblem_failed=not iterate.solved)
            setbacks += best is not None and not assessed.error < best.error / 2
            best = assessed if best is None or assessed.error < best.error else best
            instability = assessed.trajectory.instability
            hopeless = setbacks == _Tuning.max_setbacks or instability > UNPLAYABLE
            if last or hopeless or best.error <= tol:
                break
            seek_jumps = False
            finer = work.refined(discrete, stationary=iterate.solved, for_gap=False)
            if finer is sub.mesh or (instability > UNSTABLE and finer.nodes < FINE_NODES):
                finer = refined_for_stability(sub, iterate)
        sub = sub.on(finer)
        start = sub.interpolate(iterate)
    assert best is not None
    if best.error > tol and (instability := best.trajectory.instability) > UNSTABLE:
        remark = f"in open loop this plan magnifies an error up to 1e{instability:.0f} times"
        return Refined(best, f"{remark}, so finer meshes no longer paid")
    return Refined(best, chattering_remark(best.trajectory))


def _discretised(work: Workspace, sub: Subproblem, iterate: Iterate) -> DiscreteGame:
    """Under a cap, this also gives the game the weights that the cap's multiplier implies."""
    if iterate.cost_multipliers is not None:
        theta = sub.player.weights + iterate.cost_multipliers
        work.reweigh(theta / theta.sum())
    discrete = DiscreteGame(work.players, sub.mesh, iterate.own, work.budget, iterate.x)
    work.rescale(discrete)
    return discrete


def _from_guess(work: Workspace, guess: Piecewise | Trajectory | None) -> Refined:
    if isinstance(guess, Trajectory):
        trajectory = replace(guess, game=work.game)
    else:
        trajectory = truthful(work.game) if guess is None else integrate(work.game, guess)
    mesh = for_guess(work.game, trajectory.omega)
    from_a_solve = trajectory.omega.degree == mesh.degree
    return refine(work, *_start_at(work, trajectory, mesh), jumps_on_breaks=from_a_solve)


def _start_at(work: Workspace, trajectory: Trajectory, mesh: Mesh) -> tuple[Subproblem, Iterate]:
    sub = Subproblem(_player(work, trajectory), mesh, trajectory.omega, None, work.budget)
    return sub, sub.along(trajectory.omega, trajectory.x)


def _checked(work: Workspace, found: Refined, effort: Effort) -> Refined:
    """Check it, and go on from any deviation that pays. Only the first check searches globally."""
    best = found = found._replace(assessed=work.check(found.assessed, effort))
    tally, convex = found.assessed.search, work.players[0].nonconvex_game is None
    for round_ in range(_Tuning.max_checks):
        checked = found.assessed
        lenient = round_ > 0 or work.budget.iterations.spent
        epsilon = _Tuning.later_epsilon if lenient else _Tuning.first_epsilon
        settled = checked.epsilon <= epsilon and checked.error <= work.settings.tol
        done = settled and not checked.subproblem_failed
        if done or _cheaper(work, checked, best.assessed):
            best = found
        last = round_ == _Tuning.max_checks - 1
        if done or last or (settled and round_ > 0) or checked.deviation is None:
            break
        # The deviation has a mesh twice as fine, which it keeps if it may chatter or has recurred.
        omega, keep_mesh = checked.deviation, round_ == _Tuning.fine_check or not convex
        mesh = Mesh(omega.breaks if keep_mesh else thinned(work.game, omega))
        sub, start = _start_at(work, integrate(work.game, omega), mesh)
        found = refine(work, sub, start, jumps_on_breaks=True)
        found = found._replace(assessed=work.check(found.assessed, effort.nearby()))
    return best._replace(assessed=replace(best.assessed, search=tally))


def _result(work: Workspace, found: Refined) -> Result:
    found = _with_tiny_weights_raised(work, found)
    result = replace(work.result(found.assessed), detail=found.remark)
    if violates_constraint(result.trajectory, work.settings):
        return replace(result, status=Status.SUBPROBLEM_FAILED, detail="the cap is not met")
    return result


def _with_tiny_weights_raised(work: Workspace, found: Refined) -> Refined:
    """Solve again with any tiny θ raised, and keep that if θ·J stays the same to within `tol`.

    Such an agent's cost is lost in the tolerance of θ·J, so the point could be dominated.
    """
    game, tol, old = work.game, work.settings.tol, found.assessed
    theta = game.concept.weights[0]
    tiny = theta < _Tuning.tiny_weight * theta.max()
    if not tiny.any() or work.settings.cap is not None:
        return found
    agent = game.names[int(tiny.argmax())]
    remark = f"θ of agent {agent} is too small to fix her cost, so this point may be dominated"
    for share in _Tuning.raised_weights:
        if work.budget.spent:
            break
        raised = np.where(tiny, share * theta.max(), theta)
        work.reweigh(raised / raised.sum())
        new = _from_guess(work, old.trajectory.omega).assessed
        work.reweigh(theta)
        loss = new.trajectory.gain(old.trajectory, theta) / old.trajectory.scale
        if loss <= tol and new.error <= tol and not new.subproblem_failed:
            trajectory, epsilon = replace(new.trajectory, game=game), old.epsilon + max(loss, 0)
            old = replace(
                old, trajectory=trajectory, costates=new.costates, error=new.error, epsilon=epsilon
            )
            remark = f"θ of agent {agent} is so small that her own cost is only locally optimal"
            break
    return Refined(old, "; ".join(filter(None, [found.remark, remark])))


def _with_warnings(work: Workspace, search: Search, found: Refined) -> Refined:
    """Add the search's tally, and any sign from the search that a better optimum exists."""
    tally, trajectory, remarks = search.tally, found.assessed.trajectory, [found.remark]
    assessed = replace(found.assessed, search=tally)
    first = next((finalist[0] for finalist in search.finalists), None)
    if (
        first
        and (excess := _excess(found, first)) > _Tuning.lost_excess + first.discretisation_error
    ):
        assessed = replace(assessed, subproblem_failed=True)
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
    if work.effort.distant and tally.recurrences <= _Tuning.few_recurrences < tally.optima:
        remarks.append("the best optimum seldom recurred, so more effort may find a better one")
    elif tally.optima >= _Tuning.many_optima:
        remarks.append("there are many local optima, so more effort may find a better one")
    elif work.budget.iterations.spent:
        remarks.append("small gains were left to save time, so more effort may do a little better")
    return Refined(assessed, "; ".join(filter(None, remarks)))


def _runners_up(work: Workspace, search: Search) -> tuple[Trajectory, ...]:
    """The search's other optima that keep their cost in an open-loop simulation, best first."""
    game, kept = work.game, []
    for each in search.runners_up(_Tuning.runners_up):
        omega = Mesh(fitting_breaks(game, each.own, 1)).interpolate(game, each.own)
        trajectory = integrate(game, omega)
        if abs(_shifted_cost(trajectory) - each.cost) < _Tuning.runner_up_drift * trajectory.scale:
            kept.append(trajectory)
    return tuple(sorted(kept, key=_shifted_cost))


def _excess(found: Refined, candidate: Candidate) -> float:
    """How far `found` lies above the search's cost, or 0 if chattering makes that unreliable."""
    trajectory, own = found.assessed.trajectory, candidate.own
    if len(jumps(trajectory.game, own)) > _Tuning.chattering_rate * own.pieces:
        return 0.0
    return (_shifted_cost(trajectory) - candidate.cost) / trajectory.scale


def _shifted_cost(trajectory: Trajectory) -> float:
    return trajectory.objective(trajectory.game.concept.weights[0])


def _cheaper(work: Workspace, one: Assessment, other: Assessment) -> bool:
    merit = _player(work, one.trajectory).merit
    return merit(one.trajectory.shifted_costs) < merit(other.trajectory.shifted_costs)


def _player(work: Workspace, trajectory: Trajectory) -> Player:
    return player_for(trajectory, work.game.concept.objectives[0], work.settings.cap)
