"""Local optimisation of one player's control: IPOPT and strong variations in turn.

A speaker pulls hardest from near the edge of the kernel's support, where the dynamics are unstable.
A rollout may then stray from the NLP's states, so the mesh is refined until it follows them.
An iterate's `cost` is that of the rollout, and its `nlp_cost` that of the NLP's own states.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game, stage_game
from ..paths.piecewise import Piecewise, merge, times_at
from ..search.optima import Candidate
from .nlp.mesh import FINE_NODES, MAX_JUMPS, Mesh, adapted, fitting_breaks, jumps
from .nlp.player import Player
from .nlp.subproblem import Iterate, Subproblem
from .variations import SAMPLES, Variations


class _Tuning:
    notable_gain = 50  # in `least_gain`s: a rollout that strays by so much earns a finer mesh
    stabilising_meshes = 4  # finer meshes that are tried on a rollout that strays
    most_added = 8  # intervals that each of those adds, where the states err most


def warm_start(
    player: Player,
    finalist: list[Candidate],
    omega: Piecewise,
    x: Piecewise | None,
    budget: Budget,
    kept: Array | None = None,
) -> Iterate:
    """A start for the NLP from an optimum of the search. The others play `omega`.

    `finalist` holds that optimum on each of the search's meshes, finest first, and the first with
    few enough jumps is taken. The NLP's mesh has the breaks `kept`.
    """
    usable = (c for c in finalist if len(jumps(player.game, c.own)) <= MAX_JUMPS)
    candidate = next(usable, finalist[-1])
    breaks = fitting_breaks(player.game, candidate.own, 1)
    mesh = Mesh(breaks if kept is None else merge(breaks, kept))
    rolled = Subproblem(player, mesh, omega, x, budget).nearest(candidate.own)
    # Its states and costates come along, since a rollout in open loop may stray from them.
    return replace(rolled, x=candidate.x.on(mesh.breaks, mesh.nodes), costates=candidate.costates)


def optimise_locally(
    start: Iterate, least_gain: float, rounds: int, cutoff: float = np.inf
) -> Iterate:
    """Solve, then make a strong variation and solve again, up to `rounds` times while that pays.

    Finer meshes and forced variations are spent only on what costs less than `cutoff`.
    """
    iterate = _solve_stably(start, least_gain, cutoff)
    for _ in range(rounds):
        wanted = min(cutoff, iterate.cost - _Tuning.notable_gain * least_gain)
        starts = _varied_starts(iterate, least_gain, cutoff)
        trials = (_solve_stably(each, least_gain, wanted) for each in starts)
        if not (better := next((t for t in trials if beats(t, iterate, least_gain)), None)):
            break
        iterate = better
    return iterate


def beats(trial: Iterate, iterate: Iterate, least_gain: float) -> bool:
    """An unfinished solve displaces a finished one only by a notable gain."""
    factor = _Tuning.notable_gain if iterate.solved and not trial.solved else 1
    return trial.cost < iterate.cost - least_gain * factor


def _notable_gain(least_gain: float, budget: Budget) -> float:
    return _Tuning.notable_gain * least_gain * budget.iterations.overrun


def variations_at(iterate: Iterate, fractions: Array = SAMPLES) -> Variations:
    """Under a cap, they are judged with its multiplier in the weights."""
    iterate = iterate.lagrangian()
    player, samples = iterate.sub.player, iterate.sub.sample(iterate, fractions)
    return Variations(iterate.own, player.movers, fractions, [(player, samples)], rounds=2)


def backtracked(iterate: Iterate, variations: Variations, least_gain: float) -> Iterate | None:
    """The strong variation that a rollout finds cheapest, if it saves more than `least_gain`."""
    best = here = iterate.lagrangian()
    for own, gain in variations.shrinking():
        if gain <= max(least_gain, here.cost - best.cost) or here.sub.budget.spent:
            break
        trial = here.sub.on(replace(here.sub.mesh, breaks=own.breaks)).nearest(own)
        if trial.cost < best.cost:
            best = trial
        elif best is not here:
            break
    if not best.cost < here.cost - least_gain:
        return None
    return best if here is iterate else iterate.sub.on(best.sub.mesh).at(best.control)


def _varied_starts(iterate: Iterate, least_gain: float, cutoff: float) -> Iterator[Iterate]:
    """Yield a variation that pays at once, and then one that is forced, whatever it costs now.

    That may pay once the later control has adapted, so it keeps the old states as its guess.
    """
    budget = iterate.sub.budget
    if budget.spent:
        return
    notable = _notable_gain(least_gain, budget)
    variations, saving = variations_at(iterate), budget.iterations.spent
    yield from filter(None, [backtracked(iterate, variations, notable if saving else least_gain)])
    for own, gain in islice(variations.shrinking(), 1):
        if gain > notable and iterate.cost < cutoff and not (saving or budget.spent):
            yield replace(iterate.on(own), cost=np.inf)


def _solve_stably(start: Iterate, least_gain: float, cutoff: float) -> Iterate:
    """Solve, on finer meshes while the rollout strays, and return the best control met."""
    best = iterate = start.sub.solve_with_switches(start)
    strayed = _notable_gain(least_gain, start.sub.budget)
    for _ in range(_Tuning.stabilising_meshes):
        if iterate.nlp_cost > min(cutoff, iterate.cost - strayed) or start.sub.budget.spent:
            break
        mesh, errors = iterate.sub.mesh, iterate.sub.defects(iterate)
        if mesh.nodes == FINE_NODES:
            mesh = adapted(mesh, mesh.size + _Tuning.most_added, (errors, errors.sum() / 10))
        iterate = iterate.on(iterate.own.on(mesh.breaks, mesh.degree), FINE_NODES)
        iterate = iterate.sub.solve_with_switches(iterate)
        best = iterate if beats(iterate, best, 0) else best
    # IPOPT follows slopes, so it may slide off a step in the cost and still report success.
    return start.sub.at(start.control) if best.cost > start.cost + strayed else best


def chattering(game: Game, breaks: Array, x: Piecewise) -> Piecewise:
    """A team that switches between the minima of its running cost, from each interval to the next.

    Where that cost is not convex, faster switching may pay although no single extra switch does.
    """
    options = np.stack(
        stage_game.minima(game, times_at(breaks, [0.5]), x.sample(breaks, [0.5])), axis=1
    )
    path = [options[0, 0]]
    for here in options:
        path.append(here[np.argmax(((here - path[-1]) ** 2).sum(axis=(1, 2, 3)))])
    return Piecewise(breaks, np.array(path[1:]))
