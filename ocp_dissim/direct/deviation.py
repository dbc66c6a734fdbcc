"""The search for a profitable deviation: a best response that tries hard to be global."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..budget import Budget
from ..solution import Piecewise, Trajectory, integrate
from .adapt import adapted, indicators
from .joint import Joint
from .jumps import descend, explore
from .mesh import Mesh, following, graded
from .player import Player, players
from .starts import assorted, chattering, rallying
from .subproblem import Point, Subproblem
from .switches import slide

# A profile with more pieces is searched on a mesh that keeps its jumps but not its every break.
MOST_PIECES = 400


@dataclass(frozen=True, eq=False)
class Found:
    """The whole profile after a player's best deviation, and her gain by `Rollout`."""

    omega: Piecewise
    gain: float
    solved: bool  # whether IPOPT finished from the profile itself, or improved on it


class Check(NamedTuple):
    epsilon: float  # NaN if the budget ran out
    deviation: Found | None
    solved: bool


def last_check(
    played: Trajectory, concept: str, rng: np.random.Generator, budget: Budget, starts: int
) -> Check:
    """Let each player respond without damping, on a finer mesh."""
    team, scale, found = players(played.problem, concept), played._scale(concept), []
    for k, player in enumerate(team):
        if not budget.spent:
            budget.report("looking for a profitable deviation", k / len(team))
            found.append(best_deviation(player, played, scale, rng, budget, starts=starts))
    if budget.spent:
        return Check(np.nan, None, False)
    k = int(np.argmax([each.gain for each in found]))
    gain = found[k].gain
    if gain > 5e-5 * scale:  # a smaller gain cannot change the status
        gain = played._gain(integrate(played.problem, found[k].omega), team[k].weights)
    return Check(max(gain, 0.0) / scale, found[k], all(each.solved for each in found))


def best_deviation(
    player: Player,
    played: Trajectory,
    scale: float,
    rng: np.random.Generator,
    budget: Budget,
    *,
    starts: int,
    refinements: int = 0,
    hints: tuple[Piecewise, ...] = (),
) -> Found:
    """Descend from the profile itself and from `starts` distant ones, on a finer mesh than its own.

    `scale` is the size of a cost that matters. `refinements` adapt the mesh to the deviation.
    `hints` are more profiles to start from.
    """
    problem, omega, least_gain = player.problem, played._omega, 2e-6 * scale
    density = 6 if omega.pieces <= MOST_PIECES else MOST_PIECES / 8
    own = Mesh(following(problem, omega, density, MOST_PIECES), 2, 4)
    # On intervals half as long, a lower order does as well, unless the mesh is to be refined.
    mesh = Mesh(own.split(2).breaks, 2, 4 if refinements else 3)
    sub = Subproblem(player, mesh, omega, played._x, budget)
    base = sub.start()
    # The nudge leaves a saddle, on which IPOPT would report success at once.
    nudge = 1e-4 * problem._length * rng.normal(size=base.control.shape[2:])
    best = descend(sub, sub.at(sub.project(base.control + nudge)), least_gain, rounds=8, tol=1e-8)
    others = [*distant(sub, played._x, best, scale, rng, starts), *map(sub.start, hints)]
    halfway = Subproblem(player, own, omega, played._x, budget) if others else sub
    for far in others:  # most come to nothing, so they are tried on the profile's own mesh first
        trial = descend(halfway, halfway.carry(far), 5 * least_gain, rounds=4, tol=1e-6)
        if trial.cost < best.cost + 3e-4 * scale:
            trial = descend(sub, sub.carry(trial), least_gain, rounds=4, tol=1e-8)
            best = trial if trial.cost < best.cost - least_gain else best
    if player.concave_stakes:
        swings = sub.start(chattering(player.concave_stakes, mesh, played._x))
        warped, trial = slide(sub, sub.solve(swings), 10 * least_gain, rounds=12)
        if trial.cost < best.cost - least_gain:
            sub, best, mesh = warped, trial, warped.mesh
    if refinements and len(player.free) > 1:
        sub, best = slide(sub, best, 10 * least_gain, rounds=4)
        mesh = sub.mesh
    gain, solved = base.cost - best.cost, best.solved
    deviation = omega.spliced(player.free, Piecewise(mesh.breaks, best.control))

    for _ in range(refinements):
        if budget.spent:
            break
        found = indicators(Joint([player], mesh, deviation, budget))
        finer = adapted(mesh, found, 1e-6 * scale, 1e-5 * scale, mesh.size + 40, join=False)
        if finer is mesh:
            break
        mesh, sub = finer, Subproblem(player, finer, omega, played._x, budget)
        best = descend(sub, sub.start(deviation), least_gain, rounds=4, tol=1e-8)
        if (more := sub.start().cost - best.cost) > gain:
            gain, solved = more, solved or best.solved
            deviation = omega.spliced(player.free, Piecewise(mesh.breaks, best.control))
    return Found(deviation, gain, solved)


def distant(
    fine: Subproblem,
    x: Piecewise,
    near: Point,
    scale: float,
    rng: np.random.Generator,
    starts: int,
) -> list[Point]:
    """Explore on a coarse mesh; return the two optima most likely to beat `near` once refined."""
    player, problem, omega, budget = fine.player, fine.player.problem, fine.omega, fine.budget
    if not starts or budget.spent:
        return []
    coarse = Subproblem(player, Mesh(graded(problem, 12, 6), 1, 2), omega, x, budget)
    drawn = rallying(player, coarse.mesh, omega, rng, 32)
    # The cheapest draw and honesty; then, for one agent, draws spread from cheap to dear.
    if len(player.free) == 1:
        ranks = np.linspace(0, 1, max(starts - 1, 1))[1:] ** 2 * (len(drawn) - 1) * 0.6
        more = [drawn[int(rank)] for rank in ranks]
    else:
        more = [assorted(player, coarse.mesh, rng, k) for k in range(1, starts - 1)]
    profiles = [drawn[0], x, *more][:starts]
    seen, promising = [near], []
    for profile in profiles:
        if budget.spent:
            break
        point = fine.carry(explore(coarse, profile, 1e-4 * scale))
        apart = min(np.abs(point.x.coefficients - other.x.coefficients).max() for other in seen)
        if point.cost < near.cost or (
            point.cost < near.cost + 0.03 * scale and apart > 0.02 * problem._length
        ):
            seen.append(point)
            promising.append(point)
    return sorted(promising, key=lambda point: point.cost)[:2]
