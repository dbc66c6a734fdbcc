"""Newton's method on all players' discrete optimality conditions at once.

Gauss–Seidel passes a change forward by about 1/N of a time unit per sweep, so its tail is slow.
Newton's method finishes it. It finds stationary points, so a sweep must confirm its answer.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ...base.arrays import Array
from ...model.derivatives import Derivatives
from .discrete_game import DiscreteGame, Linearised, block_diagonal, block_matrix, factorised


class _Tuning:
    max_steps = 30  # Newton steps in one call
    max_setbacks = 8  # rejected steps; one that hardly lowers the residual counts as a quarter
    radius = 0.02  # the longest step, in `Game.length`s, for which a kernel's linearisation holds


def find_stationary_point(discrete: DiscreteGame, tol: float) -> float:
    """Move `discrete.state` to a stationary point if one is near, and return the residual.

    The residual is the root mean square of ω − P(ω − gradient / curvature), in `Game.length`s.
    States, controls and costates all iterate, as in multiple shooting, since the dynamics may be
    unstable. A proximal weight ρ shortens steps that come out too long.
    """
    state, game, system = discrete.state, discrete.game, _System(discrete)
    exact = fields = system.first_fields
    first = least = size = system.size(state, exact)
    best, rho, setbacks = state, 0.0, 0.0
    with suppress(RuntimeError):  # a singular matrix
        for _ in range(_Tuning.max_steps):
            if least <= tol or setbacks >= _Tuning.max_setbacks or discrete.budget.spent:
                break
            rise, control, predicted = system.step(state, exact, rho, fields)
            longest = max(np.abs(rise).max(), np.abs(control).max())
            overshoot = longest / (_Tuning.radius * game.length)
            if not np.isfinite(overshoot):
                break
            rho = max(rho * np.clip(0.6 * overshoot, 0.1, 4), 0.2 * (overshoot > 2))
            if overshoot > 2:
                setbacks += 1
                continue
            share = 1 / max(overshoot, 1)
            moved = state.rise + share * rise, game.project(state.control + share * control)
            state = discrete.linearise(*moved, corrections=0)
            exact, fields = discrete.costate_fields(state), fields + share * (predicted - fields)
            before, size = size, system.size(state, exact)
            setbacks += 0.25 * (size > 0.95 * before)
            if size < least:
                best, least = state, size
    if least > max(first / 3, tol):
        return first
    discrete.state = discrete.linearise(best.rise, best.control)
    return least


class _System:
    """The gradient of each agent's objective in her control's coefficients, and its derivative.

    `fields` are the `CostateFields` at the nodes, as (node, field, agent, topic).
    """

    def __init__(self, discrete: DiscreteGame) -> None:
        self._discrete, self._maps = discrete, discrete.maps
        game, mesh, state = discrete.game, discrete.mesh, discrete.state
        network = game.network
        self._game, self._network, self._gather = game, network, discrete.maps.controls.T.tocsr()
        self.first_fields = discrete.costate_fields(state)
        speakers = game.concept.objective_of[network.speaker]
        self._mix = discrete.fields.mix(speakers, network.listener)[..., None]
        widths = np.broadcast_to(mesh.widths[:, None, None, None], state.control.shape).ravel()
        self._shares, self._mass = widths / widths.sum(), widths / (mesh.degree + 1)
        self._linearise(state, self.first_fields)
        # One step length for all of an agent's topics, or the projection would turn the gradient.
        sharpest = np.abs(self._by_control.diagonal()).reshape(-1, game.n_topics).max(axis=1)
        self._step_lengths = 1 / np.maximum(sharpest.repeat(game.n_topics), 0.2 * self._mass)

    def size(self, state: Linearised, fields: Array) -> float:
        residual = np.sqrt(self._shares @ self._residual(state, fields)[0] ** 2)
        return float(residual + np.abs(state.defects).max()) / self._game.length

    def step(
        self, state: Linearised, exact: Array, rho: float, fields: Array
    ) -> tuple[Array, Array, Array]:
        """The changes in the states and the control, and the new fields.

        GMRES finds them. Its preconditioner is the sparse system in which the costates and the
        means do not react, and `rho` weighs a proximal term.
        """
        if state is not self._state:
            self._linearise(state, fields)
        discrete, maps = self._discrete, self._maps
        residual, target = self._residual(state, exact)
        free = block_diagonal(self._game.project_jacobian(target))
        scaled = free @ sparse.diags_array(self._step_lengths)
        diagonal = scaled @ sparse.diags_array(rho * self._mass)
        diagonal += sparse.eye_array(len(residual)) - free
        pulls = self._by_edge(-discrete.widths[..., None] * state.at.control_jacobian)
        rows = [
            [state.jacobian, pulls @ maps.controls],
            [scaled @ self._by_state, scaled @ self._by_control + diagonal],
        ]
        preconditioner = sparse.block_array(rows, format="csr")
        preconditioner.eliminate_zeros()
        factors = factorised(preconditioner.tocsc())

        def move(defects: Array, v: Array) -> list[Array]:
            return np.split(factors.solve(np.concatenate([-defects.ravel(), v])), [defects.size])

        def residual_change(defects: Array, v: Array) -> Array:
            rise, control = move(defects, v)
            return scaled @ self._changes(rise, control)[0] + diagonal @ control

        product = partial(residual_change, 0 * state.defects)
        operator = LinearOperator((len(residual),) * 2, product, dtype=float)
        wanted = -residual - residual_change(state.defects, 0 * residual)
        solution = gmres(operator, wanted, rtol=1e-4, restart=80, maxiter=1)[0]
        rise, control = move(state.defects, solution)
        predicted = exact + self._changes(rise, control)[1]
        return rise.reshape(state.rise.shape), control.reshape(state.control.shape), predicted

    def _residual(self, state: Linearised, fields: Array) -> tuple[Array, Array]:
        """ω − P(target) and the target, which is one gradient step from ω."""
        at = state.at
        slopes = at.cost_slopes.by_control() + at.dynamics_by_control(self._on_edges(fields))
        step = self._step_lengths * self._integrated(slopes)
        target = state.control - step.reshape(state.control.shape)
        return (state.control - self._game.project(target)).ravel(), target

    def _changes(self, rise: Array, control: Array) -> tuple[Array, Array]:
        """The changes in the gradient and in the fields that follow from these small changes."""
        discrete, maps = self._discrete, self._maps
        dx, domega = discrete.at_nodes(maps.states, rise), discrete.at_nodes(maps.controls, control)
        last = rise[-dx[0].size :].reshape(dx[0].shape)
        change, terminal = self._at.change(dx, domega), self._terminal.slopes_change(last, last)
        sources = change.dynamics_by_state(self._fields)
        fields = discrete.adjoint(self._state, change.cost_slopes, terminal, sources)
        slopes = change.dynamics_by_control(self._edge_costates) + change.cost_slopes.by_control()
        slopes += self._at.dynamics_by_control(self._on_edges(fields))
        return self._integrated(slopes), fields

    def _on_edges(self, fields: Array) -> Array:
        """For each edge, the costate of its listener's judgment in its speaker's objective."""
        return (self._mix * fields.take(self._network.listener, axis=2)).sum(axis=1)

    def _integrated(self, slopes: Array) -> Array:
        """Integrate slopes at the nodes into a gradient by the control's coefficients."""
        return self._gather @ (self._discrete.quadrature * slopes).ravel()

    def _by_edge(self, blocks: Array) -> sparse.csr_array:
        """Put each edge's block in its listener's row and its speaker's column, node by node."""
        network, n, nodes = self._network, self._game.n_agents, np.arange(len(blocks))[:, None]
        starts = np.searchsorted(network.listener, np.arange(n)) + len(network.weight) * nodes
        columns = (network.speaker + n * nodes).ravel()
        return block_matrix(blocks, columns, np.append(starts, len(columns)))

    def _linearise(self, state: Linearised, fields: Array) -> None:
        """Take second derivatives, and form the gradient's Jacobians by control and by state."""
        discrete, maps = self._discrete, self._maps
        at = self._at = Derivatives(self._game, discrete.times, state.at.x, state.at.omega)
        self._state, self._fields, self._terminal = state, fields, discrete.terminal_cost(state)
        self._edge_costates, quadrature = self._on_edges(fields), discrete.quadrature[..., None]
        by_omega = block_diagonal(quadrature * at.control_hessian(self._edge_costates))
        by_x = self._by_edge(quadrature * at.mixed_hessian(self._edge_costates)).T.tocsr()
        self._by_control = self._gather @ (by_omega @ maps.controls)
        self._by_state = self._gather @ (by_x @ maps.states)
