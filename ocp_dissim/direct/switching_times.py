"""Switching-time optimisation: moving the times at which a team's controls jump.

When one agent switches a little later, the team's later control must adapt, or the cost
rises. A strong variation holds that control fixed, and so stops short. Here the mesh itself is
warped and the NLP solved again. The slope of the cost in a switching time is the Hamiltonian
just before it, less the Hamiltonian just after.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Indices
from ..model.hamiltonian import whole_hamiltonian
from ..paths.piecewise import Piecewise
from .nlp.mesh import Mesh, jumps
from .nlp.subproblem import Iterate, Subproblem


class _Tuning:
    """A switch moves by a share of the shorter arc beside it, within a trust region."""

    first_share = 0.05  # about the size of the first step
    max_share = 0.35  # the largest trust region
    growth = 3  # the factor by which the trust region grows or shrinks
    late_gain = 20  # the factor on `least_gain` once the iteration budget is spent


def optimise_switching_times(
    sub: Subproblem, iterate: Iterate, least_gain: float, rounds: int
) -> tuple[Subproblem, Iterate]:
    """Take up to `rounds` steps of the BFGS method, while a step promises `least_gain`."""
    at = jumps(sub.player.game, iterate.own)
    pinned = np.flatnonzero(sub.player.game.at_own_kinks(sub.mesh.breaks))  # the game jumps there
    at = np.setdiff1d(at, pinned)
    if not (len(at) and iterate.solved):
        return sub, iterate
    anchors, slopes = np.union1d([0, sub.mesh.size], [*at, *pinned]), _slopes(sub, iterate, at)
    free, inverse = np.searchsorted(anchors, at), None
    for _ in range(rounds):
        breaks = sub.mesh.breaks
        spans = np.diff(breaks[anchors])
        shorter_arc = np.minimum(spans[free], spans[free - 1])
        if inverse is None:
            steepness = np.abs(slopes) + 0.1 * np.abs(slopes).max() + 1e-300
            inverse = np.diag(_Tuning.first_share * shorter_arc / steepness)
            trusted = _Tuning.growth * _Tuning.first_share
        moves = np.clip(-inverse @ slopes, -trusted * shorter_arc, trusted * shorter_arc)
        # An arc that is being squeezed out must keep some width.
        thin = np.minimum.reduceat(sub.mesh.widths, anchors[:-1]) < 1e-6 * breaks[-1]
        moves[np.where(moves > 0, thin[free], thin[free - 1])] = 0
        wanted = least_gain * (_Tuning.late_gain if sub.budget.iterations.spent else 1)
        if -slopes @ moves < wanted or sub.budget.spent:
            break
        warped = breaks + np.interp(breaks, breaks[anchors], np.bincount(free, moves, len(anchors)))
        moved = sub.on(Mesh(warped, sub.mesh.degree, sub.mesh.nodes))
        # The states and costates come along, since a rollout of the warped control may stray.
        x = Piecewise(warped, iterate.x.coefficients)
        costates = Piecewise(warped, sub.costates(iterate).coefficients)
        trial = moved.solve(replace(iterate, x=x, cost=np.inf, costates=costates), tol=1e-6)
        if trial.solved:
            later = _slopes(moved, trial, at)
            inverse = _updated(inverse, moves, later - slopes)
        if trial.solved and trial.cost < iterate.cost:
            sub, iterate, slopes = moved, trial, later
            trusted = min(_Tuning.growth * trusted, _Tuning.max_share)
        else:
            trusted = np.abs(moves / shorter_arc).max() / _Tuning.growth
    return sub, iterate


def _updated(inverse: Array, moves: Array, change: Array) -> Array:
    """Update the inverse Hessian. Where the cost does not curve upwards, steps simply grow."""
    curvature = moves @ change
    if not curvature > 0:
        return _Tuning.growth * inverse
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
