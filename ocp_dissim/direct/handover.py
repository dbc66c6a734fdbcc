"""From an optimum of the search to a start for the NLP, on a mesh that holds it."""

import numpy as np

from ..base.arrays import Array, Indices
from ..base.budget import Budget
from ..model import Game
from ..paths import Trajectory, integrate
from ..paths.piecewise import JUMP, Piecewise, merge
from ..search.optima import Candidate
from .nlp.mesh import Mesh, graded
from .nlp.player import Player
from .nlp.subproblem import Iterate, Subproblem

_MOST_JUMPS, _MOST_SPLITS = 40, 30
_FLICKERING = 0.15  # jumps per step
_MISFIT = 0.01  # of the control, in `Game.length`s


def handed_over(
    player: Player,
    versions: list[Candidate],
    omega: Piecewise,
    x: Piecewise | None,
    budget: Budget,
    *,
    closeness: int = 1,
    kept: Array | None = None,
) -> tuple[Subproblem, Iterate]:
    """Of one optimum's `versions`, the first that does not chatter too fast for the NLP.

    The others play `omega`. The mesh has the breaks `kept`, and grows with `closeness`.
    """
    calm = (
        each for each in versions if len(_jumps(player.game, each.own)) <= closeness * _MOST_JUMPS
    )
    candidate = next(calm, versions[-1])
    breaks = fitting_breaks(player.game, candidate.own, closeness)
    mesh = Mesh(breaks if kept is None else merge(breaks, kept), 2, 4)
    sub = Subproblem(player, mesh, omega, x, budget)
    return sub, start_at(sub, candidate)


def chatters(game: Game, candidate: Candidate) -> bool:
    """Whether it switches nearly as fast as the search's steps allow, which flatters its cost."""
    return len(_jumps(game, candidate.own)) > _FLICKERING * candidate.own.pieces


def resimulated(game: Game, candidate: Candidate) -> Trajectory:
    """A team's optimum as it stands, with few pieces, re-simulated."""
    breaks = fitting_breaks(game, candidate.own, 1)
    return integrate(game, Mesh(breaks, 2, 4).interpolate(game, candidate.own))


def start_at(sub: Subproblem, candidate: Candidate) -> Iterate:
    mesh = sub.mesh
    control = sub.project(candidate.own.on(mesh.breaks, mesh.degree).coefficients)
    # Its states and costates come along, since a rollout in open loop may stray from them.
    states = candidate.x.on(mesh.breaks, mesh.nodes)
    return Iterate(control, states, sub.at(control).cost, candidate.costates)


def _jumps(game: Game, own: Piecewise) -> Indices:
    """The breaks at which it jumps, largest jump first."""
    sizes = own.jump_sizes() / game.length
    order = np.argsort(-sizes, kind="stable")
    return 1 + order[sizes[order] > JUMP]


def fitting_breaks(game: Game, own: Piecewise, closeness: int) -> Array:
    """Some of the search's own: its jumps, a graded few, and more where parabolas do not fit."""
    times = own.breaks
    jumps = _jumps(game, own)[: 2 * closeness * _MOST_JUMPS]
    base = np.searchsorted(times, graded(game, 6 * closeness, 4)[1:-1])
    base = base[np.abs(base[:, None] - jumps).min(axis=1, initial=own.pieces) > 2]
    chosen = np.union1d([0, own.pieces], np.append(jumps, base)).astype(int)
    most, middles = len(chosen) + closeness * _MOST_SPLITS, (times[1:] + times[:-1]) / 2
    while len(chosen) < most:
        misfit = np.abs(own.on(times[chosen], 2)(middles) - own(middles)).max(axis=(1, 2))
        worst = np.maximum.reduceat(misfit, chosen[:-1]) * (np.diff(chosen) > 3)
        order = np.argsort(-worst)[: most - len(chosen)]
        split = order[worst[order] > _MISFIT / closeness * game.length]
        if not len(split):
            break
        chosen = np.union1d(chosen, (chosen[split] + chosen[split + 1]) // 2)
    return times[chosen]
