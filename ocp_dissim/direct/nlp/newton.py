"""Newton's method on all players' discrete optimality conditions at once.

Gauss–Seidel passes a change forward by about 1/N of a time unit per sweep, so its tail is slow.
Newton's method finishes it. It finds stationary points, so a sweep must confirm its answer.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ...base.arrays import Array
from .derivatives import lambda_derivative, pull_derivative, terminal_derivative
from .discrete_game import DiscreteGame, Linearised, block_diagonal, block_matrix, factorised

# The longest step, in `Game.length`s: a kernel's linearisation is good only so far.
_RADIUS = 0.02
_MOST_STEPS, _MOST_SETBACKS = 30, 8  # along a flat valley the residual rises before it falls


def newton(discrete: DiscreteGame, tol: float) -> float:
    """Move `discrete.state` to a stationary point if one is within reach, and return the residual.

    The residual is the root mean square of ω − P(ω − gradient / curvature), in `Game.length`s.
    States, controls and costates all iterate, as in multiple shooting, since an agent near the rim
    of a kernel makes the dynamics unstable. A proximal weight tames steps that come out too long.
    """
    state, game, system = discrete.state, discrete.game, _System(discrete)
    exact = fields = system.first_fields
    first = least = size = system.size(state, exact)
    best, rho, setbacks = state, 0.0, 0.0
    with suppress(RuntimeError):  # a singular matrix
        for _ in range(_MOST_STEPS):
            if least <= tol or setbacks >= _MOST_SETBACKS or discrete.budget.spent:
                break
            rise, control, predicted = system.step(state, exact, rho, fields)
            overshoot = max(np.abs(rise).max(), np.abs(control).max()) / (_RADIUS * game.length)
            if not np.isfinite(overshoot):
                break
            rho = max(rho * np.clip(0.6 * overshoot, 0.1, 4), 0.2 * (overshoot > 2))
            if overshoot > 2:
                setbacks += 1
                continue
            share = 1 / max(overshoot, 1)
            moved = state.rise + share * rise, game.project(state.control + share * control)
            state = discrete.linearise(*moved, corrections=0)
            exact, fields = discrete.fields(state), fields + share * (predicted - fields)
            before, size = size, system.size(state, exact)
            setbacks += 0.25 * (size > 0.95 * before)
            if size < least:
                best, least = state, size
    if least > max(first / 3, tol):
        return first
    discrete.state = discrete.linearise(best.rise, best.control)
    return least


class _System:
    """Values at the nodes are (node, agent or edge, topic); `fields` has the costates' two."""

    def __init__(self, discrete: DiscreteGame) -> None:
        self._discrete, self._maps = discrete, discrete.maps
        game, mesh, state = discrete.game, discrete.mesh, discrete.state
        network, n = game.network, game.n_agents
        self._game, self._network, self._gather = game, network, discrete.maps.controls.T.tocsr()
        self._owner = np.arange(n) % len(discrete.players)
        self._group = sparse.csr_array(discrete.weights * game.delta / n)
        self._own = (discrete.weights[self._owner, np.arange(n)] * (1 - game.delta))[:, None]
        self.first_fields = discrete.fields(state)
        # How much each edge's speaker minds each field of her listener.
        speakers = self._owner[network.speaker]
        heed = (
            discrete.weights[speakers, network.listener],
            (discrete.weights @ game.zeta)[speakers],
        )
        self._heed = np.array(heed)[: len(self.first_fields), None, :, None]
        widths = np.broadcast_to(mesh.widths[:, None, None, None], state.control.shape).ravel()
        self._shares, self._mass = widths / widths.sum(), widths / (mesh.degree + 1)
        self._linearise(state, self.first_fields)
        # One step length for all of an agent's topics, or the projection would bend the gradient.
        sharpest = np.abs(self._by_control.diagonal()).reshape(-1, game.n_topics).max(axis=1)
        self._reach = 1 / np.maximum(sharpest.repeat(game.n_topics), 0.2 * self._mass)

    def size(self, state: Linearised, fields: Array) -> float:
        residual = np.sqrt(self._shares @ self._residual(state, fields)[0] ** 2)
        return float(residual + np.abs(state.defects).max()) / self._game.length

    def step(
        self, state: Linearised, exact: Array, rho: float, fields: Array
    ) -> tuple[Array, Array, Array]:
        """The changes in the states and the control, and the new fields.

        By GMRES, preconditioned by the system in which the costates and the means do not react.
        """
        if state is not self._at:
            self._linearise(state, fields)
        discrete, maps = self._discrete, self._maps
        residual, target = self._residual(state, exact)
        free = block_diagonal(self._game.project_jacobian(target))
        scaled = free @ sparse.diags_array(self._reach)
        by_control = scaled @ (self._by_control + sparse.diags_array(rho * self._mass))
        by_control += sparse.eye_array(len(residual)) - free
        pulls = self._by_edge(-discrete.widths[..., None] * state.pull_slopes) @ maps.controls
        rows = [[state.jacobian, pulls], [scaled @ self._by_state, by_control]]
        myopic = sparse.block_array(rows, format="csr")
        myopic.eliminate_zeros()
        factors = factorised(myopic.tocsc())

        def move(defects: Array, v: Array) -> list[Array]:
            return np.split(factors.solve(np.concatenate([-defects.ravel(), v])), [defects.size])

        def at_nodes(rise: Array, control: Array) -> tuple[Array, Array]:
            return discrete.at_nodes(maps.states, rise), discrete.at_nodes(maps.controls, control)

        def reaction(defects: Array, v: Array) -> Array:
            rise, control = move(defects, v)
            change = at_nodes(rise, control)
            return scaled @ self._integrated(self._shared(*change, self._reacting(*change, rise)))

        none = 0 * state.defects
        operator = LinearOperator(
            (len(residual),) * 2, lambda v: v + reaction(none, v), dtype=float
        )
        wanted = -residual - reaction(state.defects, 0 * residual)
        rise, control = move(
            state.defects, gmres(operator, wanted, rtol=1e-4, restart=80, maxiter=1)[0]
        )
        predicted = exact + self._reacting(*at_nodes(rise, control), rise)
        return rise.reshape(state.rise.shape), control.reshape(state.control.shape), predicted

    def _residual(self, state: Linearised, fields: Array) -> tuple[Array, Array]:
        slopes = self._own * (state.omega - state.x)
        slopes += self._shared(state.x, state.omega, fields, state.pull_slopes)
        step = self._reach * self._integrated(slopes)
        target = state.control - step.reshape(state.control.shape)
        return (state.control - self._game.project(target)).ravel(), target

    def _shared(self, x: Array, omega: Array, fields: Array, slopes: Array | None = None) -> Array:
        """The Hamiltonians' slopes in ω by way of ω̄ and the pulls. They are linear in the three."""
        gaps = (omega.mean(axis=1, keepdims=True) - x).swapaxes(0, 1)
        group = (self._group @ gaps.reshape(len(gaps), -1))[self._owner].reshape(gaps.shape)
        slopes = self._at.pull_slopes if slopes is None else slopes
        pulls = np.einsum("qeab,qea->qeb", slopes, self._heeded(fields))
        return group.swapaxes(0, 1) + self._network.sum_by_speaker(pulls, axis=1)

    def _reacting(self, x: Array, omega: Array, rise: Array) -> Array:
        """The change in the fields that follows from these changes."""
        network = self._network
        bends = np.einsum("fqeab,qeb->fqea", self._bends, network.offsets(x, omega))
        sources = -network.sum_by_listener(bends, axis=2)
        sources[0] += self._discrete.own_slopes(x, omega)
        if len(sources) > 1:
            sources[1] += np.einsum("qab,qb->qa", self._lambda_bends, x.mean(axis=1))[:, None]
        game, end = self._game, None
        if game.has_terminal_cost:
            end = self._terminal_bend @ rise[-game.x0.size :].reshape(game.x0.shape).mean(axis=0)
        return self._discrete.adjoint(self._at, sources, end)

    def _heeded(self, fields: Array) -> Array:
        """Per edge, its speaker's costate of its listener's judgment."""
        return (self._heed * fields.take(self._network.listener, axis=2)).sum(axis=0)

    def _integrated(self, slopes: Array) -> Array:
        """From the nodes to the control's coefficients."""
        return self._gather @ (self._discrete.quadrature * slopes).ravel()

    def _by_edge(self, blocks: Array) -> sparse.csr_array:
        """With each edge's block in its listener's row and its speaker's column, node by node."""
        network, n, nodes = self._network, self._game.n_agents, np.arange(len(blocks))[:, None]
        starts = np.searchsorted(network.listener, np.arange(n)) + len(network.weight) * nodes
        columns = (network.speaker + n * nodes).ravel()
        return block_matrix(blocks, columns, np.append(starts, len(columns)))

    def _linearise(self, state: Linearised, fields: Array) -> None:
        """The second derivatives; as matrices, those of a gradient by its own control and by x."""
        game, network, maps = self._game, self._network, self._maps
        second = pull_derivative(game, network.offsets(state.x, state.omega), 2)
        self._bends = np.einsum("qeabc,fqea->fqebc", second, fields.take(network.listener, axis=2))
        if len(fields) > 1:
            means, times = state.x.mean(axis=1), self._discrete.times
            self._lambda_bends = lambda_derivative(game, means, times, 2) / game.n_agents
        if game.has_terminal_cost:
            mean = self._discrete.last(state).mean(axis=0)
            self._terminal_bend = terminal_derivative(game, mean, 2) / game.n_agents
        quadrature = self._discrete.quadrature[..., None]
        has_information_cost = quadrature * (self._heed[..., None] * self._bends).sum(axis=0)
        own = quadrature * self._own[..., None] * np.eye(game.n_topics)
        by_omega = block_diagonal(own + network.sum_by_speaker(has_information_cost, axis=1))
        self._by_control = self._gather @ (by_omega @ maps.controls)
        by_x = -(self._by_edge(has_information_cost).T.tocsr() + block_diagonal(own))
        self._by_state, self._at = self._gather @ (by_x @ maps.states), state
