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

# Of the shorter stretch beside a switch: its first move and its longest; and how fast that changes.
_FIRST_SHARE, _MOST_SHARE, _TRUST = 0.05, 0.35, 3
_THRIFT = 20  # times the least gain, once the ration is spent


def switches(sub: Subproblem, iterate: Iterate) -> Indices:
    """The breaks at which the control jumps."""
    steps = iterate.own.jump_sizes()
    return 1 + np.flatnonzero(steps > JUMP * sub.player.game.length)


def optimise_switching_times(
    sub: Subproblem, iterate: Iterate, least_gain: float, rounds: int
) -> tuple[Subproblem, Iterate]:
    """By the BFGS method, with each move kept within a share of the stretches beside it."""
    at = switches(sub, iterate)
    if not (len(at) and iterate.solved):
        return sub, iterate
    anchors, slopes = np.concatenate([[0], at, [sub.mesh.size]]), _slopes(sub, iterate, at)
    inverse = None
    for _ in range(rounds):
        breaks = sub.mesh.breaks
        spans = np.diff(breaks[anchors])
        room = np.minimum(spans[1:], spans[:-1])
        if inverse is None:
            inverse = np.diag(
                _FIRST_SHARE * room / (np.abs(slopes) + 0.1 * np.abs(slopes).max() + 1e-300)
            )
            trusted = _TRUST * _FIRST_SHARE
        moves = np.clip(-inverse @ slopes, -trusted * room, trusted * room)
        # A stretch that is being squeezed out must keep some width.
        thin = np.minimum.reduceat(sub.mesh.widths, anchors[:-1]) < 1e-6 * breaks[-1]
        moves[np.where(moves > 0, thin[1:], thin[:-1])] = 0
        wanted = least_gain * (_THRIFT if sub.budget.iterations.spent else 1)
        if -slopes @ moves < wanted or sub.budget.spent:
            break
        warped = breaks + np.interp(breaks, breaks[anchors], np.pad(moves, 1))
        moved = sub.on(Mesh(warped, sub.mesh.degree, sub.mesh.nodes))
        # The states and costates come along, since a rollout of the warped control may stray.
        x, costates = (
            Piecewise(warped, path.coefficients) for path in (iterate.x, sub.costates(iterate))
        )
        trial = moved.solve(replace(iterate, x=x, cost=np.inf, costates=costates), tol=1e-6)
        if trial.solved:
            later = _slopes(moved, trial, at)
            inverse = _updated(inverse, moves, later - slopes)
        if trial.solved and trial.cost < iterate.cost:
            sub, iterate, slopes = moved, trial, later
            trusted = min(_TRUST * trusted, _MOST_SHARE)
        else:
            trusted = np.abs(moves / room).max() / _TRUST
    return sub, iterate


def _updated(inverse: Array, moves: Array, change: Array) -> Array:
    """The inverse Hessian. Where the cost does not curve upwards, steps simply grow."""
    curvature = moves @ change
    if not curvature > 0:
        return _TRUST * inverse
    turn = np.eye(len(moves)) - np.outer(moves, change) / curvature
    return turn @ inverse @ turn.T + np.outer(moves, moves) / curvature


def _slopes(sub: Subproblem, iterate: Iterate, at: Indices) -> Array:
    game, costates = sub.player.game, sub.costates(iterate).coefficients
    weights = sub.player.lagrangian(iterate.cost_multipliers).weights
    x = iterate.x.coefficients[at, 0]
    costate = (costates[at - 1, -1] + costates[at, 0]) / 2
    before, after = (
        whole_hamiltonian(game, weights, sub.mesh.breaks[at], x, omega, costate)
        for omega in (iterate.control[at - 1, -1], iterate.control[at, 0])
    )
    return before - after
