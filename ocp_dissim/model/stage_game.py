"""The stage game: a single instant, in which the judgments stand still.

Agents are then coupled only through the averages in their costs. With `Game.closed_form`, the
running cost is quadratic in ω with the curvatures `Game.curvature` and `Game.coupling`. Any other
instant is solved by Newton's method. Arrays are (…, agent, topic), at times (…).
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from ..base.arrays import Array
from .costs import Cost
from .derivatives import Instants
from .game import Game
from .hamiltonian import Hamiltonian, Sampled, hamiltonian_gaps
from .minimiser import ControlStep, minimised

_MOST_STEPS = 200  # of Newton's method for ω̄
_LEAST_EIGENVALUE = 1e-3  # of its Jacobian, which is the identity where agents are not coupled
_PROBES = 64  # random instants at which convexity is tested
_CHORD_POINTS = 9  # on a line through the action set, at each of those instants
_MOST_ENTRIES = 4e6  # of the Hessians at all instants together


def gradient(game: Game, t: Any, x: Array, omega: Array) -> Array:
    """For each agent, the slope of her objective's running cost in her own ω."""
    return Cost.running(game, t, x, omega).slopes.by_control()


def joint_step(
    game: Game, omega: Array, slopes: Array, curvature: Array, first: Array | float = 0.0
) -> Array:
    """A projected gradient step for everyone, in which each foresees the change m in ω̄::

        ω_i ← P_i(ω_i − (slopes_i + coupling_i m) / curvature_i)

    That is one equation for m, which Newton's method solves from `first`. It is the gradient
    of a potential, so a step that overshoots along its own direction is halved.
    """
    free, response, before = omega - slopes / curvature, game.coupling / curvature, _mean(omega)
    change, step = np.zeros_like(before) + first, np.zeros_like(before)
    slope = np.ones_like(before[..., :1])
    precision = 1e-14 * (game.length + np.abs(before).max()) * (1 + np.abs(response).max())
    for _ in range(_MOST_STEPS):
        target = free - response * change
        moved = game.project(target)
        miss = before + change - _mean(moved)
        if not np.abs(miss).max() > precision:
            break
        overshot = -(miss * step).sum(axis=-1, keepdims=True) > 0.5 * slope
        jacobian = (response[..., None] * game.project_jacobian(target)).mean(axis=-3)
        newton = _descent(np.eye(game.n_topics) + jacobian, miss[..., 0, :])[..., None, :]
        step = np.where(overshot, step / 2, newton)
        change += np.where(overshot, step, -step)
        slope = np.where(overshot, slope / 2, (miss * step).sum(axis=-1, keepdims=True))
    return moved


def myopic(game: Game, t: Any, x: Array) -> Array:
    """The ω of agents who do not look ahead at all."""
    if game.closed_form:
        return joint_step(game, x, gradient(game, t, x, x), game.curvature)
    omega = _descended(game, t, x, x)
    if is_convex(game):
        return omega
    # The cost may have several basins, so each agent moves to her best.
    t, shape = np.broadcast_to(t, x.shape[:-2]).ravel(), x.shape
    x, omega = (each.reshape(-1, *game.x0.shape) for each in (x, omega))
    best = omega.copy()
    for agent, hamiltonian in _hamiltonians(game, t, x, omega):
        found, gap = hamiltonian.minimum(rounds=0)
        best[gap > 0, agent] = found[gap > 0]
    return (omega if np.array_equal(best, omega) else _descended(game, t, x, best)).reshape(shape)


def own_steps(game: Game, t: Array, x: Array, omega: Array) -> Array:
    """Each agent's projected Newton step, if the others stand still."""
    if game.closed_form:
        return game.project(omega - gradient(game, t, x, omega) / game.curvature) - omega
    step = ControlStep(Instants(game, t, x, omega, _no_costates(game, x))).alone
    return game.project(omega + np.nan_to_num(step)) - omega


def _hamiltonians(
    game: Game, t: Array, x: Array, omega: Array
) -> Iterator[tuple[int, Hamiltonian]]:
    """Each agent, with her objective's running cost as a function of her ω."""
    for movers, weights in game.concept.objectives:
        at = Sampled.of(game, movers, t, x, omega, np.broadcast_to(0.0, x.shape))
        yield from zip(movers, Hamiltonian.of_each(game, weights, at), strict=True)


def _no_costates(game: Game, x: Array) -> Array:
    return np.broadcast_to(0.0, (*x.shape[:-2], len(game.concept.weights), *x.shape[-2:]))


def _descended(game: Game, t: Any, x: Array, omega: Array) -> Array:
    t = np.broadcast_to(t, x.shape[:-2])
    return minimised(game, t, x, omega, _no_costates(game, x), 0.0, game.length)


def margins(game: Game, t: Array, x: Array, omega: Array) -> Array:
    """Each objective's least eigenvalue of its Hessian in ω at these instants, in `curvature`s."""
    objectives = game.concept.objectives
    if game.closed_form:  # the Hessian is the identity plus a matrix of rank one
        shifts = (
            (game.concept.weights != 0) @ (game.coupling / game.curvature)[:, 0] / game.n_agents
        )
        alone = np.array([len(each.movers) == 1 for each in objectives])
        return 1 + np.where(alone, shifts, np.minimum(shifts, 0))
    size = max(len(each.movers) for each in objectives) * game.n_topics
    some = slice(
        None, None, 1 + int(len(t) * (size**2 + len(game.network.weight)) // _MOST_ENTRIES)
    )
    cost, least = Cost.running(game, t[some], x[some], omega[some]), []
    for movers, weights in objectives:
        hessian = cost.hessian("omega", movers, "omega", movers, np.tile(weights, (len(movers), 1)))
        unit = np.sqrt(game.curvature[movers].repeat(game.n_topics))
        least.append(np.linalg.eigvalsh(np.nan_to_num(hessian) / np.outer(unit, unit)).min())
    return np.array(least)


@lru_cache(maxsize=8)
def is_convex(game: Game) -> bool:
    """Whether each objective's running cost is convex in its movers' ω, at random instants."""
    rng = np.random.default_rng(0)
    count = 1 if game.closed_form else _PROBES
    x, omega = rng.uniform(*game.hull, (2, count, *game.x0.shape))
    t, omega = rng.uniform(0, game.horizon, count), game.project(omega)
    if not margins(game, t, x, omega).min() > 0:
        return False
    if game.closed_form or not game.has_own_costs:
        return True
    # Hessians do not see a kink or a step, but the values along a chord do.
    way = np.linspace(0, 1, _CHORD_POINTS)[:, None, None]
    chords = omega[:, None] + way * (np.roll(omega, 1, axis=0) - omega)[:, None]
    for agent, hamiltonian in _hamiltonians(game, t, x, omega):
        values = np.nan_to_num(hamiltonian(chords[:, :, agent]), posinf=0, neginf=0)
        if np.diff(values, 2).min() < -1e-9 * np.abs(values).max():
            return False
    return True


def _pushes(game: Game) -> Array:
    """Shifts of everyone's ω. If an instant is not convex, it pays to push ω̄ far, some way."""
    if is_convex(game):
        return np.zeros((1, game.n_topics))
    ways = np.vstack([np.eye(game.n_topics), np.ones(game.n_topics)])
    return np.unique([0 * ways[0], *ways, *-ways], axis=0) * np.ptp(game.hull, axis=0)


def minima(game: Game, t: Any, x: Array) -> list[Array]:
    """An instant's local solutions."""
    firsts = _pushes(game)
    if not game.closed_form:
        return [_descended(game, t, x, x + first) for first in firsts]
    slopes = gradient(game, t, x, x)
    return [joint_step(game, x, slopes, game.curvature, first) for first in firsts]


def regrets(game: Game, t: Array, x: Array, omega: Array) -> tuple[Array, Array]:
    """What the best move found saves: (instant, agent) alone, and (instant, objective) jointly."""
    alone = hamiltonian_gaps(game, t, x, omega, _no_costates(game, x)).clip(0)
    if not game.closed_form:  # that search is too coarse for a narrow valley
        moves = np.stack([omega, omega + own_steps(game, t, x, omega)], axis=1)
        for agent, hamiltonian in _hamiltonians(game, t, x, omega):
            alone[:, agent] = np.fmax(alone[:, agent], hamiltonian(moves[:, :, agent]) @ [1, -1])
    objectives = game.concept.objectives
    saved = np.column_stack([alone[:, movers].max(axis=1) for movers, _ in objectives])
    groups = [k for k, each in enumerate(objectives) if len(each.movers) > 1]
    if groups:
        costs = game.running_costs(x, omega, t)
        options = [*minima(game, t, x), *[game.project(x + push) for push in _pushes(game)]]
        for k, option in product(groups, options):
            (movers, weights), moved = objectives[k], omega.copy()
            moved[:, movers] = option[:, movers]
            saved[:, k] = np.fmax(saved[:, k], (costs - game.running_costs(x, moved, t)) @ weights)
    return alone, saved


def convex_gaps(game: Game, t: Array, x: Array, omega: Array, moduli: Array) -> Array:
    """The most that each objective can save at each instant, if its `margins` hold for every ω."""
    curvature = moduli[game.concept.objective_of, None] * game.curvature
    saved = most_saved(game, omega, gradient(game, t, x, omega), curvature)
    return saved @ (game.concept.weights != 0).T


def most_saved(game: Game, omega: Array, slope: Array, curvature: Array) -> Array:
    """Per agent, how far a cost can fall that lies above its tangent at ω plus this parabola."""
    step = game.project(omega - slope / curvature) - omega
    return -(step * (slope + curvature / 2 * step)).sum(axis=-1)


def _mean(values: Array) -> Array:
    return values.sum(axis=-2, keepdims=True) / values.shape[-2]


def _descent(matrix: Array, vector: Array) -> Array:
    """matrix⁻¹ vector, with the eigenvalues made positive."""
    if matrix.shape[-1] == 1:
        return vector / np.maximum(np.abs(matrix[..., 0]), _LEAST_EIGENVALUE)
    values, axes = np.linalg.eigh(matrix)
    along = np.einsum("...ij,...i->...j", axes, vector)
    return np.einsum(
        "...ij,...j->...i", axes, along / np.maximum(np.abs(values), _LEAST_EIGENVALUE)
    )
