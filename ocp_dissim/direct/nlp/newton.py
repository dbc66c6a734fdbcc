"""Newton's method on all players' discrete optimality conditions at once.

Gauss–Seidel passes a change forward by about 1/N of a time unit per sweep, so its tail is slow.
Newton's method finishes it. It finds stationary points, so a sweep must confirm its answer.
Each switch adds its time to the unknowns, and the condition that H is the same on both sides.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ...base.arrays import Array
from ...base.budget import Budget
from ...model.derivatives import Derivatives
from ...model.hamiltonian import actors, switching_slopes
from ...paths.piecewise import LEAST_JUMP, bernstein, times_at
from .discrete_game import DiscreteGame, block_diagonal, block_matrix, factorised
from .mesh import LEAST_SHARE, jumps, movable, without_vanished


class _Tuning:
    max_steps = 40  # in one attempt
    max_setbacks = 6  # rejected steps; one that hardly lowers the residual counts as half
    radius = 0.02  # the longest step, in `Game.length`s, for which a kernel's linearisation holds
    # In each attempt, a step up to so many radii is cut short, and a longer one calls for damping.
    attempts = (20, 2)


def find_stationary_point(
    start: DiscreteGame, tol: float, budget: Budget
) -> tuple[DiscreteGame, float]:
    """A stationary point if one is near, or else the nearest to one that was met, and its residual.

    The residual is the root mean square of ω − P(ω − gradient / curvature), in `Game.length`s.
    Damping turns a step towards the players' own gradients, which can lead away from an
    equilibrium. So the first attempt has little. The second finds where the conditions almost hold.
    """
    best = first = _System(start, start.field_values)
    for longest in _Tuning.attempts:
        furthest = 0.0
        with suppress(RuntimeError):  # a singular matrix
            for system, radii in _steps(first, longest):
                best, furthest = system if system.size < best.size else best, max(furthest, radii)
                if best.size <= tol / 1000 or budget.spent:
                    break
        # After short steps alone, the next attempt would only repeat this one.
        if best.size <= tol or budget.spent or furthest <= _Tuning.attempts[-1]:
            break
    point = best.point
    return point.moved(point.mesh.breaks, point.rise, point.control), best.size


def _steps(system: "_System", longest: float) -> Iterator[tuple["_System", float]]:
    """Yield each iterate, with the length in radii that its step had before it was cut short.

    States, controls and costates all iterate, as in multiple shooting, for unstable dynamics.
    """
    game, rho, setbacks = system.point.game, 0.0, 0.0
    radius, speed = _Tuning.radius * game.length, game.network.strongest_pull * game.length
    yield system, 0.0
    for _ in range(_Tuning.max_steps):
        if setbacks >= _Tuning.max_setbacks:
            return
        rise, control, shifts, fields = system.step(rho)
        slow = np.abs(np.append(rise, shifts * speed)).max() / radius
        overshoot = max(slow, np.abs(control).max() / radius)
        if not np.isfinite(overshoot):
            return
        rho = max(rho * np.clip(1.2 * overshoot / longest, 0.1, 4), 0.2 * (overshoot > longest))
        if overshoot > longest:
            setbacks += 1
            continue
        # Where H is nearly flat a few coefficients go far, and must not hold up all the rest.
        share = 1 / max(slow, overshoot / 4, 1)
        control = np.clip(control, -radius / share, radius / share)
        before, system = system.size, system.after(rise, control, shifts, fields, share)
        setbacks += 0.5 * (system.size > 0.95 * before)
        yield system, overshoot


class _Switches:
    """The jumps that cross a ridge of H. Any other is a steep part that the mesh does not resolve.

    A delay is measured by how far a speaker moves a judgment in that time, so that it is a length
    like the other unknowns.
    """

    def __init__(self, point: DiscreteGame) -> None:
        game, mesh, self._point = point.game, point.mesh, point
        self._at = movable(game, mesh.breaks, jumps(game, point.omega, LEAST_JUMP))
        self._steps = point.omega.jumps()[self._at - 1]
        switch, agent = np.nonzero(actors(self._steps))
        self._pairs = np.unique([switch, game.concept.objective_of[agent]], axis=1)
        self._here = self._sides(mesh.breaks, point.rise, point.control, point.field_values)
        self._slopes, ridges = self._evaluate(self._here)
        self._kept = ridges > 0
        self.residuals = self._slopes[self._kept]

    def shifts(self, delays: Array) -> Array:
        """The time by which each break moves."""
        game, shifts = self._point.game, np.zeros_like(self._point.mesh.breaks)
        shifts[self._at[self._kept]] = delays / (game.network.strongest_pull * game.length)
        return shifts

    def change(self, shifts: Array, rise: Array, control: Array, fields: Array) -> Array:
        """The change in the `residuals` that follows from these small ones, by a difference."""
        if not self._kept.any():
            return np.zeros(0)
        changes = self._sides(shifts, rise, control, fields)
        step = 1e-7 * self._point.game.length / (np.abs(np.concatenate(changes, None)).max() or 1)
        moved = [value + step * each for value, each in zip(self._here, changes, strict=True)]
        return (self._evaluate(moved)[0] - self._slopes)[self._kept] / step

    def _sides(self, breaks: Array, rise: Array, control: Array, fields: Array) -> list[Array]:
        """At each switch: t, x − x0, ω before and after, and the fields from the shorter side."""
        at, mesh = self._at, self._point.mesh
        after = (mesh.widths[at] < mesh.widths[at - 1]).astype(int)
        ends = np.linalg.inv(bernstein(mesh.nodes - 1, mesh.fractions))[after - 1]
        nodes = (at - 1 + after)[:, None] * mesh.nodes + np.arange(mesh.nodes)
        fields = np.einsum("sn,snfjd->sfjd", ends, fields[nodes])
        return [breaks[at], rise[at * mesh.nodes - 1], control[at - 1, -1], control[at, 0], fields]

    def _evaluate(self, sides: list[Array]) -> Array:
        """Per switch, its actors' slope as a delay, and the height of the ridge."""
        game, (switch, objective) = self._point.game, self._pairs
        t, rise, before, after, fields = (each[switch] for each in sides)
        mix = self._point.fields.mix(objective[:, None], np.arange(game.n_agents))
        costates = np.einsum("fsj,sfjd->sjd", mix, fields)
        # The agents of other objectives who jump along count as halfway, as on a steep ramp.
        movers = (objective[:, None] == game.concept.objective_of)[..., None]
        before, after = np.where(movers, [before, after], (before + after) / 2)
        weights = game.concept.weights[objective]
        found = switching_slopes(game, weights, t, game.x0 + rise, before, after, costates)
        summed = np.array([np.bincount(switch, each, len(self._at)) for each in found])
        return summed * game.length / (game.curvature * self._steps**2).sum(axis=(1, 2))


class _System:
    """The conditions at `point`, and their derivative.

    They are the gradient of each agent's objective in her control's coefficients, and the slopes of
    the switches. Second derivatives are taken with `fields`, the iterate of the `CostateFields`.
    """

    def __init__(self, point: DiscreteGame, fields: Array) -> None:
        game, mesh, maps, network = point.game, point.mesh, point.maps, point.game.network
        self.point, self._game, self._network, self._fields = point, game, network, fields
        speakers = game.concept.objective_of[network.speaker]
        self._mix = point.fields.mix(speakers, network.listener)[..., None]
        at = self._at = Derivatives(game, point.at.t, point.at.x, point.at.omega)
        self._edge_costates, quadrature = self._on_edges(fields), point.quadrature[..., None]
        by_omega = block_diagonal(quadrature * at.control_hessian(self._edge_costates))
        self._by_control = maps.from_controls @ (by_omega @ maps.controls)
        widths = np.broadcast_to(mesh.widths[:, None, None, None], point.control.shape).ravel()
        self._mass = widths / (mesh.degree + 1)
        # One step length for all of an agent's topics, or the projection would turn the gradient.
        sharpest = np.abs(self._by_control.diagonal()).reshape(-1, game.n_topics).max(axis=1)
        self._step_lengths = 1 / np.maximum(sharpest.repeat(game.n_topics), 0.2 * self._mass)
        gradient = self._integrated(self._rates(at, point.field_values)[2])
        self._target = point.control - (self._step_lengths * gradient).reshape(point.control.shape)
        self._residual = (point.control - game.project(self._target)).ravel()
        self._switches = _Switches(point)
        worst = np.abs(np.append(point.defects, self._switches.residuals)).max()
        self.size = float(np.sqrt(widths @ self._residual**2 / widths.sum()) + worst) / game.length

    def after(
        self, rise: Array, control: Array, shifts: Array, fields: Array, share: float
    ) -> "_System":
        """The system after this share of a step, or after less if a switch closes an interval."""
        point, mesh = self.point, self.point.mesh
        share /= max(share * (-np.diff(shifts) / mesh.widths).max() / (1 - LEAST_SHARE), 1)
        control = self._game.project(point.control + share * control)
        point = point.moved(mesh.breaks + share * shifts, point.rise + share * rise, control, 0)
        if (omega := without_vanished(point.omega, mesh.breaks)).pieces == mesh.size:
            return _System(point, self._fields + share * (fields - self._fields))
        point = DiscreteGame(point.players, replace(mesh, breaks=omega.breaks), omega, point.x, 0)
        return _System(point, point.field_values)

    def step(self, rho: float) -> tuple[Array, Array, Array, Array]:
        """The changes in the states, the control and the breaks, and the new fields.

        GMRES finds them. Its preconditioner is the sparse system in which the costates, the means
        and the switches do not react, and `rho` weighs a proximal term.
        """
        point, maps, switches, at = self.point, self.point.maps, self._switches, self._at
        free = block_diagonal(self._game.project_jacobian(self._target))
        scaled = free @ sparse.diags_array(self._step_lengths)
        diagonal = scaled @ sparse.diags_array(rho * self._mass)
        diagonal += sparse.eye_array(len(self._residual)) - free
        pulls = self._by_edge(-point.widths[..., None] * at.control_jacobian)
        by_x = self._by_edge(point.quadrature[..., None] * at.mixed_hessian(self._edge_costates))
        by_state = maps.from_controls @ (by_x.T.tocsr() @ maps.states)
        rows = [
            [point.jacobian, pulls @ maps.controls],
            [scaled @ by_state, scaled @ self._by_control + diagonal],
        ]
        preconditioner = sparse.block_array(rows, format="csr")
        preconditioner.eliminate_zeros()
        factors = factorised(preconditioner.tocsc())

        def change(defects: Array, unknowns: Array) -> tuple[Array, ...]:
            """The change in the residuals, and then the step that makes it."""
            v, delays = np.split(unknowns, [point.control.size])
            shifts = switches.shifts(delays)
            velocity, sources, slopes = self._shifted(shifts) if len(delays) else (0.0, 0.0, 0.0)
            loads = np.append(point.widths * velocity - defects, v)
            rise, control = np.split(factors.solve(loads), [defects.size])
            gradient, fields = self._changes(rise, control, sources, slopes)
            step = rise.reshape(point.rise.shape), control.reshape(point.control.shape)
            times = switches.change(shifts, *step, fields) + rho * delays
            residuals = np.append(scaled @ gradient + diagonal @ control, times)
            return residuals, *step, shifts, point.field_values + fields

        residuals = np.append(self._residual, switches.residuals)
        wanted = -residuals - change(point.defects, 0 * residuals)[0]
        shape, linear = (len(wanted),) * 2, partial(change, 0 * point.defects)
        operator = LinearOperator(shape, lambda unknowns: linear(unknowns)[0], dtype=float)
        solution = gmres(operator, wanted, rtol=2e-3, restart=80, maxiter=1)[0]
        _, rise, control, shifts, fields = change(point.defects, solution)
        return rise, control, shifts, fields

    def _rates(self, at: Derivatives, fields: Array) -> list[Array]:
        """At the nodes: x', the fields' −φ', and the slope of each agent's H in her ω."""
        weights = self.point.fields.weights, self.point.fields.mean_weights
        return [
            at.velocity,
            at.cost_slopes.by_state(*weights) + at.dynamics_by_state(fields),
            at.cost_slopes.by_control() + at.dynamics_by_control(self._on_edges(fields)),
        ]

    @cached_property
    def _rates_in_time(self) -> list[tuple[Array, Array]]:
        """Each of the `_rates`, with its partial derivative in time."""
        at, step = self._at, 1e-8 * self._game.horizon
        later = Derivatives(self._game, at.t + step, at.x, at.omega, 1) if self._game.moving else at
        pairs = zip(self._rates(at, self._fields), self._rates(later, self._fields), strict=True)
        return [(now, (then - now) / step) for now, then in pairs]

    def _shifted(self, shifts: Array) -> list[Array]:
        """What shifts of the breaks add to the `_rates`, per unit of the unshifted time."""
        mesh = self.point.mesh
        stretch = np.repeat(np.diff(shifts) / mesh.widths, mesh.nodes)
        delay = times_at(shifts, mesh.fractions).ravel()
        return [(rate.T * stretch + slope.T * delay).T for rate, slope in self._rates_in_time]

    def _changes(
        self, rise: Array, control: Array, sources: Array | float, slopes: Array | float
    ) -> tuple[Array, Array]:
        """The changes in the gradient and in the fields that follow from these small changes."""
        point, maps = self.point, self.point.maps
        dx, domega = point.at_nodes(maps.states, rise), point.at_nodes(maps.controls, control)
        last = rise[-dx[0].size :].reshape(dx[0].shape)
        change, terminal = (
            self._at.change(dx, domega),
            point.terminal_cost.slopes_change(last, last),
        )
        sources = sources + change.dynamics_by_state(self._fields)
        fields = point.adjoint(change.cost_slopes, terminal, sources)
        slopes = slopes + change.cost_slopes.by_control()
        slopes += change.dynamics_by_control(self._edge_costates)
        slopes += self._at.dynamics_by_control(self._on_edges(fields))
        return self._integrated(slopes), fields

    def _on_edges(self, fields: Array) -> Array:
        """For each edge, the costate of its listener's judgment in its speaker's objective."""
        return (self._mix * fields.take(self._network.listener, axis=2)).sum(axis=1)

    def _integrated(self, slopes: Array) -> Array:
        """Integrate slopes at the nodes into a gradient by the control's coefficients."""
        return self.point.maps.from_controls @ (self.point.quadrature * slopes).ravel()

    def _by_edge(self, blocks: Array) -> sparse.csr_array:
        """Put each edge's block in its listener's row and its speaker's column, node by node."""
        network, n, nodes = self._network, self._game.n_agents, np.arange(len(blocks))[:, None]
        starts = np.searchsorted(network.listener, np.arange(n)) + len(network.weight) * nodes
        columns = (network.speaker + n * nodes).ravel()
        return block_matrix(blocks, columns, np.append(starts, len(columns)))
