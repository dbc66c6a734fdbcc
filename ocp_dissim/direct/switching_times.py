"""Switching-time optimisation: moving the times at which a team's controls jump.

When one agent switches a little later, the whole team's later play must follow, or the cost
rises. A strong variation holds that play fixed, and so stops short. Here the mesh itself is
warped and the NLP solved again. The slope of the cost in a switching time is the Hamiltonian
just before it, less the Hamiltonian just after.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Indices
from ..model.hamiltonian import whole_hamiltonian
from ..paths.piecewise import JUMP, Piecewise
from .nlp.mesh import Mesh
from .nlp.subproblem import Iterate, Subproblem


def switches(sub: Subproblem, iterate: Iterate) -> Indices:
    """The breaks at which the control jumps."""
    steps = iterate.own.jump_sizes()
    return 1 + np.flatnonzero(steps > JUMP * sub.player.game.length)


def optimise_switching_times(
    sub: Subproblem, iterate: Iterate, least_gain: float, rounds: int
) -> tuple[Subproblem, Iterate]:
    """Each switch has its own step, which grows while its slope keeps its sign."""
    at = switches(sub, iterate)
    if not (len(at) and iterate.solved):
        return sub, iterate
    anchors = np.concatenate([[0], at, [sub.mesh.size]])
    slopes, shares = _slopes(sub, iterate, at), np.full(len(at), 0.05)
    for _ in range(rounds):
        breaks = sub.mesh.breaks
        spans = np.diff(breaks[anchors])
        moves = -np.sign(slopes) * shares * np.minimum(spans[1:], spans[:-1])
        # A stretch that is being squeezed out must keep some width.
        thin = np.minimum.reduceat(sub.mesh.widths, anchors[:-1]) < 1e-6 * breaks[-1]
        moves[np.where(moves > 0, thin[1:], thin[:-1])] = 0
        if -slopes @ moves < least_gain or sub.budget.spent:
            break
        warped = breaks + np.interp(breaks, breaks[anchors], np.pad(moves, 1))
        mesh = Mesh(warped, sub.mesh.degree, sub.mesh.nodes)
        moved = sub.on(mesh)
        # The states and costates come along, since a rollout of the warped control may stray.
        x, costates = (
            Piecewise(warped, path.coefficients) for path in (iterate.x, sub.costates(iterate))
        )
        trial = moved.solve(replace(iterate, x=x, cost=np.inf, costates=costates), tol=1e-6)
        if not trial.solved:
            shares /= 3
            continue
        later = _slopes(moved, trial, at)
        overshot = later * slopes < 0
        if trial.cost < iterate.cost:
            shares = np.minimum(shares * np.where(overshot, 0.4, 2), 0.35)
            sub, iterate, slopes = moved, trial, later
        else:
            shares *= np.where(overshot, 0.25, 0.6)
    return sub, iterate


def _slopes(sub: Subproblem, iterate: Iterate, at: Indices) -> Array:
    game, costates = sub.player.game, sub.costates(iterate).coefficients
    weights = sub.player.lagrangian(iterate.cost_multipliers).weights
    x = iterate.x.coefficients[at, 0]
    costate = (costates[at - 1, -1] + costates[at, 0]) / 2
    before, after = (
        whole_hamiltonian(game, weights, x, said, costate)
        for said in (iterate.control[at - 1, -1], iterate.control[at, 0])
    )
    return before - after
