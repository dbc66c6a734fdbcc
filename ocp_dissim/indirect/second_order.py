"""The second variation of one objective, and its least eigenvalue by a Riccati recursion.

With ξ' = A ξ + B v and ξ(0) = 0, it is ∫ (ξ, v)ᵀ H'' (ξ, v) dt, plus the terminal cost's
curvature in ξ(T). The variation v is confined to the directions that active constraints leave free,
and measured by ∫ Σ_i curvature_i |v_i|², so that the eigenvalue is near 1 if no one listens.

Each switch is one more step of the recursion, of no length, whose control is its delay s. That
makes ξ jump by `state_jumps` s. The first variation gains `slopes` s, and the second gains `rates`
s² + 2 (`gradient_jumps` · ξ) s, with ξ halfway across its jump (Osmolovskii and Maurer).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ..base.arrays import Array, Indices
from ..model.derivatives import Instants
from ..paths import Piecewise
from .equations import Path
from .switches import Switches

_BLOCKED = 1e6  # stands in for the infinite curvature of a blocked direction


class _Tuning:
    """Slopes in a switching time are shares of the running cost of the jump."""

    weak_pressure = 1e-4  # a constraint pressed by fewer `Game.length`s is only weakly active
    locking_slope = 1e-2  # if the cost rises so steeply both ways, the switch is left out
    weak_slope = 1e-9  # if it rises by more than this, the switch may be held in place


@dataclass(frozen=True, eq=False)
class SecondVariation:
    """`legendre` is the least eigenvalue of H_ωω, and `eigenvalue` that of the second variation.

    Both are infinite if no direction is free, and NaN if a second derivative is missing.
    `direction`, together with the `delays` of the corners, has negative curvature if any has.
    """

    legendre: float
    eigenvalue: float
    weakly_active: bool
    flattest: float = np.nan  # the time at which H_ωω has that eigenvalue
    direction: Piecewise | None = None
    delays: Array | None = None


def second_variation(
    path: Path, index: int, *, constrained: bool = True, weak_blocks: bool = False
) -> SecondVariation:
    """The path must have three nodes per interval. v is constant on each, with the middle's data.

    A weakly active constraint blocks one way only. To block neither makes a positive eigenvalue
    safe, and `weak_blocks` a negative one. Without constraints, the switches stay in place too.
    """
    game, d = path.game, path.game.n_topics
    movers, weights = game.concept.objectives[index]
    tracked = game.tracked(movers)
    basis, extra, weak = _free_directions(path, movers, constrained, weak_blocks)
    a, b, hessian = _linear_quadratic(path, index, movers)
    if not (np.isfinite(hessian).all() and np.isfinite(a).all()):
        return SecondVariation(np.nan, np.nan, weak)
    states, h = a.shape[-1], path.grid.widths[:, None, None]
    # The implicit midpoint rule maps (ξ at the start, v) to ξ in the middle, and at the end.
    identity = np.broadcast_to(np.eye(states), a.shape)
    middle = np.linalg.solve(identity - h / 2 * a, np.concatenate([identity, h / 2 * b @ basis], 2))
    lift = np.concatenate([middle, np.pad(basis, ((0, 0), (0, 0), (states, 0)))], axis=1)
    stage = lift.swapaxes(1, 2) @ hessian @ lift
    stage[:, states:, states:] += extra
    step, stage = 2 * middle - np.eye(*middle.shape[1:]), h * stage
    each_row = np.tile(weights, (len(tracked), 1))
    terminal = path.terminal_cost.hessian("x", tracked, "x", tracked, each_row)
    stage[-1] += step[-1].T @ terminal @ step[-1]
    recursion = _Riccati(step, stage, path.grid.widths)
    found = corners(path, index)
    free = constrained & ~(weak_blocks & found.weak.astype(bool))
    recursion = recursion.across(found, free, tracked)
    weak = bool(weak or found.weak.any())

    pointwise = basis.swapaxes(1, 2) @ hessian[:, states:, states:] @ basis + extra
    lowest = np.linalg.eigvalsh(pointwise)[:, 0]
    legendre, when = float(lowest.min()), float(path.grid.times[lowest.argmin(), 1])
    legendre = np.inf if legendre > _BLOCKED / 2 else legendre
    if legendre == np.inf and not free.any():
        return SecondVariation(np.inf, np.inf, weak)
    least, variation = recursion.least_eigenvalue(min(legendre, _BLOCKED / 2))
    if least >= 0 or variation is None:
        return SecondVariation(legendre, least, weak, when)
    rows = found.at + np.arange(len(found.at))
    delays = free * variation[rows, 0] / np.sqrt(found.stiffness)
    values = np.zeros((len(a), 1, *game.x0.shape))
    v = basis @ np.delete(variation, rows, axis=0)[..., None]
    values[:, 0, movers] = v.reshape(len(a), -1, d)
    size = max(np.abs(values).max(), np.abs(delays).max(initial=0) * game.network.strongest_pull)
    return SecondVariation(
        legendre, least, weak, when, Piecewise(path.grid.breaks, values / size), delays / size
    )


def _free_directions(
    path: Path, movers: Indices, constrained: bool, weak_blocks: bool
) -> tuple[Array, Array, bool]:
    """Return a basis for v, the curvature that constraints add, and if any is weakly active."""
    game = path.game
    count, d = len(path.x), game.n_topics
    axes = np.broadcast_to(np.eye(d), (count, game.n_agents, d, d))
    added, weak = np.zeros((count, game.n_agents, d)), False
    if constrained:
        target = (path.omega - path.gradient() / game.curvature)[:, 1]
        nearest = game.project(target)
        axes, slopes, _ = np.linalg.svd(game.project_jacobian(target, _Tuning.weak_pressure))
        boundaries = np.array([action_set.curvature for action_set in game.actions])
        pressure = np.linalg.norm(target - nearest, axis=-1) * boundaries
        added = np.where(slopes > 1e-4, pressure[..., None], _BLOCKED)
        kinked = game.near_an_edge(target, _Tuning.weak_pressure)
        added[weak_blocks & kinked], weak = _BLOCKED, bool(kinked[:, movers].any())
    axes = np.where(added[:, :, None] < _BLOCKED, axes, 0) / np.sqrt(game.curvature)[..., None]
    size = len(movers) * d
    basis = np.einsum("kiab,ij->kiajb", axes[:, movers], np.eye(len(movers)))
    extra = added[:, movers].reshape(count, size, 1) * np.eye(size)
    return basis.reshape(count, size, size), extra, weak


def _linear_quadratic(path: Path, index: int, movers: Indices) -> tuple[Array, Array, Array]:
    """Return A, B and H's Hessian in (tracked x, movers' ω), at the intervals' middles."""
    at, tracked = path.at(slice(None), 1), path.game.tracked(movers)

    def block(first: str, rows: Indices, second: str, columns: Indices) -> Array:
        return at.hessian(first, rows, second, columns, np.full(len(rows), index), at.costates)

    mixed = block("x", tracked, "omega", movers)
    hessian = np.block(
        [
            [block("x", tracked, "x", tracked), mixed],
            [mixed.swapaxes(1, 2), block("omega", movers, "omega", movers)],
        ]
    )
    return at.jacobian(tracked, "x", tracked), at.jacobian(tracked, "omega", movers), hessian


class Corners(NamedTuple):
    """One objective's switches. `slopes` has the one-sided slope that descends, or else 0."""

    at: Indices
    agents: Indices  # who jumps furthest
    stiffness: Array
    slopes: Array
    rates: Array
    state_jumps: Array  # (switch, agent, topic), as is the next
    gradient_jumps: Array  # ∂H/∂x before less ∂H/∂x after
    weak: Array  # whether a slight kink in the cost may hold it in place


def corners(path: Path, index: int) -> Corners:
    """Find the jumps that cross a ridge of H. Others are mesh errors, or follow another's jump.

    Where other agents jump too, the cost has a kink, with one slope `early` and another `late`.
    """
    game = path.game
    mine = (game.concept.objective_of == index)[:, None]
    switches = Switches(path, among=mine)
    if not len(switches):
        none, empty = np.zeros(0), np.zeros((0, *game.x0.shape))
        return Corners(switches.at, switches.at, none, none, none, empty, empty, none)
    before, after = switches.sides

    def sides(others: Array) -> list[Instants]:
        omegas = (np.where(mine, side.omega, others) for side in (before, after))
        return [Instants(game, before.t, before.x, omega, before.costates) for omega in omegas]

    early, late = (
        np.subtract(*(side.hamiltonians[:, index] for side in sides(others.omega)))
        for others in (before, after)
    )
    halfway = (before.omega + after.omega) / 2
    old, new = sides(halfway)
    ridge = Instants(game, before.t, before.x, halfway, before.costates).hamiltonians
    barrier = (2 * ridge > old.hamiltonians + new.hamiltonians)[:, index]
    state_jumps, steps = old.velocity - new.velocity, mine * switches.steps
    gradient_jumps = (old.state_gradient - new.state_gradient)[:, index]
    # H before less H after changes in time through x and φ, through the others' ω, and by itself.
    slope = path.grid.fit(path.omega).derivative().coefficients
    others = ~mine * (slope[switches.at - 1, -1] + slope[switches.at, 0]) / 2
    weights = game.concept.weights[index]
    by_omega = old.cost_slopes.by_every_control(weights) - new.cost_slopes.by_every_control(weights)
    rates = gradient_jumps * old.velocity - state_jumps * old.state_gradient[:, index]
    rates = (rates + by_omega * others).sum(axis=(1, 2))
    rates += (old.hamiltonians_by_time - new.hamiltonians_by_time)[:, index]
    size = (game.curvature * steps**2).sum(axis=(1, 2))
    rise = np.minimum(-early, late)
    found = Corners(
        switches.at,
        np.abs(steps).max(axis=2).argmax(axis=1),
        size * game.network.strongest_pull,
        np.where(rise >= 0, 0, np.where(early > -late, early, late)),
        rates,
        state_jumps,
        gradient_jumps,
        rise > _Tuning.weak_slope * size,
    )
    return Corners(*(field[barrier & (rise < _Tuning.locking_slope * size)] for field in found))


@dataclass(frozen=True, eq=False)
class _Riccati:
    """The quadratic form Σ_k (ξ_k, v_k)ᵀ stage_k (ξ_k, v_k), with ξ_(k+1) = step_k (ξ_k, v_k)."""

    step: Array
    stage: Array
    widths: Array

    def across(self, found: Corners, free: Any, tracked: Indices) -> "_Riccati":
        """Insert a step at each corner. Its first control is the delay, times √stiffness."""
        count, (states, size) = len(found.at), self.step.shape[1:]
        unit = free / np.sqrt(found.stiffness)
        state_jumps, gradient_jumps = (
            unit[:, None] * each[:, tracked].reshape(count, states)
            for each in (found.state_jumps, found.gradient_jumps)
        )
        step = np.tile(np.eye(states, size), (count, 1, 1))
        stage = np.tile(np.diag(_BLOCKED * (np.arange(size) >= states)), (count, 1, 1))
        step[:, :, states] = state_jumps
        stage[:, :states, states] = stage[:, states, :states] = gradient_jumps
        by_delay = unit**2 * found.rates + (state_jumps * gradient_jumps).sum(axis=1)
        stage[:, states, states] = np.where(free, by_delay, _BLOCKED)
        parts = zip(
            (self.step, self.stage, self.widths), (step, stage, np.ones(count)), strict=True
        )
        return _Riccati(*(np.insert(old, found.at, new, axis=0) for old, new in parts))

    def least_eigenvalue(self, ceiling: float) -> tuple[float, Array | None]:
        """Bisect for the largest shift that leaves the form positive, and give a v just past it."""
        high, variation = ceiling, self._negative(ceiling + 1e-9 * (1 + abs(ceiling)))
        if variation is None:
            return ceiling, None
        low = min(ceiling, 0) - 1
        while (found := self._negative(low)) is not None and low > -1e12:
            high, low, variation = low, 8 * low, found
        while high - low > max(1e-5, 2e-3 * min(abs(high), abs(low))):
            shift = (low + high) / 2
            if (found := self._negative(shift)) is None:
                low = shift
            else:
                high, variation = shift, found
        return (low + high) / 2, variation

    def _negative(self, shift: float) -> Array | None:
        """Return a v on which the form, less shift · |v|², is not positive, if there is one."""
        count, states, size = self.step.shape
        value, gains = np.zeros((states, states)), np.zeros((count, size - states, states))
        stage = self.stage.copy()
        stage[:, states:, states:] -= shift * self.widths[:, None, None] * np.eye(size - states)
        for k in reversed(range(count)):
            step = self.step[k]
            form = stage[k] + step.T @ value @ step
            _, gain, indefinite = dposv(form[states:, states:], -form[states:, :states])
            if indefinite:
                push = np.linalg.eigh(np.nan_to_num(form[states:, states:]))[1][:, 0]
                return self._follow(k, push, gains)
            gains[k], value = gain, form[:states, :states] + form[:states, states:] @ gain
            value = (value + value.T) / 2
        return None

    def _follow(self, first: int, push: Array, gains: Array) -> Array:
        """Push at one step, and go on by the optimal feedback."""
        variation, state = np.zeros(gains.shape[:2]), np.zeros(gains.shape[2])
        for k in range(first, len(gains)):
            variation[k] = push if k == first else gains[k] @ state
            state = self.step[k] @ np.append(state, variation[k])
        return variation
