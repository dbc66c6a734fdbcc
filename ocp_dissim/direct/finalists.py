"""The search's best few optima of a team, finished by the NLP."""

from dataclasses import replace

from ..paths import Trajectory
from ..paths.settings import ACCEPTED_EPSILON
from ..search.multistart import Search
from ..search.optima import Candidate
from .handover import chatters, handed_over, resimulated
from .refinement import Refined, refine
from .workspace import Workspace

_RUNNERS_UP = 7
_CLOSER = 3  # how much finer the second mesh is, on which an optimum that was lost is tried again
# Shares of the scale: what a finalist must promise beyond the best so far; by how much the NLP may
# end above the search before it has lost the plan; and how far re-simulation may move a runner-up.
_PROMISE, _LOST, _HELD = 0.4 * ACCEPTED_EPSILON, 0.01, 0.05
# A better optimum may well have been missed if the best recurs so seldom, or there are so many.
_RARE, _MANY = 2, 20


def best_finalist(work: Workspace, search: Search) -> Refined | None:
    """Refine them for as long as one promises more than the best so far has kept."""
    finalists, best = search.finalists, None
    tries = [(versions, 1) for versions in finalists] + [
        (first, _CLOSER) for first in finalists[:1]
    ]
    for versions, closeness in tries:
        if best and (work.budget.spent or _excess(best, versions[0]) < closeness * _PROMISE):
            continue
        start = handed_over(
            work.players[0], versions, versions[0].own, None, work.budget, closeness=closeness
        )
        found = refine(work, *start, located=True)
        if (
            best is None
            or found.assessed.trajectory.weighted_cost < best.assessed.trajectory.weighted_cost
        ):
            best = found
    return best


def with_findings(work: Workspace, search: Search, found: Refined) -> Refined:
    """With the search's tally, and what it knows against the answer."""
    assessed, remarks = replace(found.assessed, search=search.tally), [found.remark]
    trajectory, first = (
        assessed.trajectory,
        next((versions[0] for versions in search.finalists), None),
    )
    if first and (excess := _excess(found, first)) > _LOST + first.blur:
        assessed = replace(assessed, subproblem_failed=True)
        remarks.append(
            f"the search met a plan about {excess:.0%} cheaper, which the NLP did not hold"
        )
    if search.unplayable is not None:
        cost, growth = search.unplayable
        if (excess := (_shifted_cost(trajectory) - cost) / trajectory.scale) > _LOST:
            remarks.append(
                f"a plan perhaps {excess:.0%} cheaper was set aside: it magnifies errors "
                f"1e{growth:.0f} times, so only feedback could play it"
            )
    if work.effort.distant and search.tally.recurrences <= _RARE < search.tally.optima:
        remarks.append("the best optimum seldom recurred, so more effort may find a better one")
    elif search.tally.optima >= _MANY:
        remarks.append("there are many local optima, so more effort may find a better one")
    elif work.budget.iterations.spent:
        remarks.append("small gains were left to save time, so more effort may do a little better")
    return Refined(assessed, "; ".join(filter(None, remarks)))


def runners_up(work: Workspace, search: Search) -> tuple[Trajectory, ...]:
    """Those that survive being played in open loop, best first."""
    pairs = [(resimulated(work.game, each), each) for each in search.runners_up(_RUNNERS_UP)]
    kept = [
        trajectory
        for trajectory, each in pairs
        if abs(_shifted_cost(trajectory) - each.cost) < _HELD * trajectory.scale
    ]
    return tuple(sorted(kept, key=_shifted_cost))


def _excess(found: Refined, candidate: Candidate) -> float:
    """By how much the search promised more."""
    trajectory = found.assessed.trajectory
    if chatters(trajectory.game, candidate):
        return 0.0
    return (_shifted_cost(trajectory) - candidate.cost) / trajectory.scale


def _shifted_cost(trajectory: Trajectory) -> float:
    return trajectory.objective(trajectory.game.concept.weights[0])
