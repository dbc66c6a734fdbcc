"""Newton's method on all players' discrete optimality conditions at once.

Gauss–Seidel passes a change forward by about 1/N of a time unit per sweep, so its tail is slow.
Newton's method finishes it. It finds stationary points, so a sweep must confirm its answer.
"""

from contextlib import suppress
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ...base.arrays import Array
from .discrete_game import DiscreteGame, Linearised, evaluate, factorised
from .player import Shape
from .transcription import block_diagonal, node_terms

# The longest step, in `Game.length`s: a kernel's linearisation is good only so far.
_RADIUS = 0.05


def newton(discrete: DiscreteGame, tol: float) -> float:
    """Move `discrete.state` to a stationary point if one is within reach, and return the residual.

    The residual is the root mean square of ω − P(ω − gradient / curvature), in `Game.length`s.
    States, controls and costates all iterate, as in multiple shooting, since an agent near the rim
    of a kernel makes the dynamics unstable. A proximal weight tames steps that come out too long.
    """
    state, multipliers = discrete.state, discrete.state.multipliers
    system = _System(discrete)
    first = least = size = system.size(state)
    best, rho, setbacks = state, 0.0, 0.0
    with suppress(RuntimeError):  # a singular matrix
        for _ in range(30):
            if least <= tol or setbacks >= 4 or discrete.sub.budget.spent:
                break
            step, predicted = system.step(state, rho, multipliers)
            overshoot = np.abs(step).max() / _RADIUS
            if not np.isfinite(overshoot):
                break
            rho = max(rho * np.clip(0.6 * overshoot, 0.1, 4), 0.2 * (overshoot > 2))
            if overshoot > 2:
                setbacks += 1
                continue
            share = 1 / max(overshoot, 1)
            state = discrete.linearise(system.admissible(state.w + share * step), corrections=0)
            multipliers = multipliers + share * (predicted - multipliers)
            before, size = size, system.size(state)
            setbacks += 0.5 * (size > 0.95 * before)
            if size < least:
                best, least = state, size
    if least > max(first / 3, tol):
        return first
    discrete.state = discrete.linearise(best.w)
    return least


class _System:
    def __init__(self, discrete: DiscreteGame) -> None:
        self._players = discrete.players
        sub = self._sub = discrete.sub
        game, mesh = sub.player.game, sub.mesh
        self._shape = (mesh.size, mesh.degree + 1, *game.x0.shape)
        self._owner = np.indices(self._shape)[2].ravel() % len(discrete.players)
        self._own = (np.arange(len(self._owner)), self._owner)
        share = np.broadcast_to(mesh.widths[:, None, None, None], self._shape).ravel()
        self._weights = share / share.sum()
        self._mass = share * sub.gain / (mesh.degree + 1)
        self._roles = tuple(tuple(player.tracked.tolist()) for player in discrete.players)
        self._objectives = discrete.weights
        self._local = sub.local_parameters(sub.unpack(discrete.state.w)[0])
        nlp, size = sub.nlp, game.x0.size
        is_control = np.resize(
            np.arange(nlp.to_nodes.shape[0] // len(self._local)) // size == 1, nlp.to_nodes.shape[0]
        )
        self._gather_controls = nlp.to_nodes[is_control][:, nlp.controls].T.tocsr()
        self._gather_states = nlp.to_nodes[~is_control][:, nlp.dependent].T.tocsr()
        self._linearise(discrete.state, discrete.state.multipliers)
        own_curvature = np.abs(self._own_rows[:, sub.nlp.controls].diagonal())
        # One step length for all of an agent's topics, or the projection would bend the gradient.
        sharpest = own_curvature.reshape(-1, game.n_topics).max(axis=1).repeat(game.n_topics)
        self._reach = 1 / np.maximum(sharpest, 0.2 * self._mass)

    def admissible(self, w: Array) -> Array:
        w[self._sub.nlp.controls] = self._project(w[self._sub.nlp.controls])
        return w

    def size(self, state: Linearised) -> float:
        return float(
            np.sqrt(self._weights @ self._residual(state)[0] ** 2) + np.abs(state.defects).max()
        )

    def step(self, state: Linearised, rho: float, multipliers: Array) -> tuple[Array, Array]:
        """GMRES, preconditioned by the system in which the costates do not react."""
        if state is not self._at:
            self._linearise(state, multipliers)
        nlp, game = self._sub.nlp, self._sub.player.game
        residual, target = self._residual(state)
        blocks = game.project_jacobian(game.length * target.reshape(self._shape))
        count = len(target) // game.n_topics
        free = sparse.bsr_array(
            (blocks.reshape(count, *blocks.shape[-2:]), np.arange(count), np.arange(count + 1))
        ).tocsr()
        select = sparse.eye_array(len(target), len(state.w), k=nlp.controls.start, format="csr")
        scaled = free @ sparse.diags_array(self._reach)
        own_rows = self._own_rows + sparse.diags_array(rho * self._mass) @ select
        unknown = np.r_[nlp.dependent, nlp.controls]
        myopic = sparse.vstack([state.jacobian, select - free @ select + scaled @ own_rows])
        myopic.eliminate_zeros()
        factors = factorised(myopic.tocsc()[:, unknown])
        pulls = state.jacobian[:, nlp.controls].T.tocsr()

        def move(defects: Array, v: Array) -> Array:
            dw = np.zeros(len(state.w))
            dw[unknown] = factors.solve(np.concatenate([-defects, v]))
            return dw

        def costates(dw: Array) -> Array:
            at_nodes = self._state_rows @ (nlp.to_nodes @ dw)
            by_player = at_nodes.reshape(len(self._local), len(self._players), -1).swapaxes(1, 2)
            sources = self._gather_states @ by_player.reshape(-1, len(self._players))
            return -state.factors.solve(sources, trans="T")

        def reaction(dw: Array) -> Array:
            return scaled @ (pulls @ costates(dw))[self._own]

        none = 0 * state.defects
        operator = LinearOperator(
            (len(target),) * 2, lambda v: v + reaction(move(none, v)), dtype=float
        )
        wanted = -residual - reaction(move(state.defects, 0 * residual))
        dw = move(state.defects, gmres(operator, wanted, rtol=1e-4, restart=80, maxiter=1)[0])
        return dw, state.multipliers + costates(dw)

    def _project(self, control: Array) -> Array:
        game = self._sub.player.game
        return game.project(game.length * control.reshape(self._shape)).ravel() / game.length

    def _residual(self, state: Linearised) -> tuple[Array, Array]:
        control = state.w[self._sub.nlp.controls]
        target = control - self._reach * state.gradients[self._own]
        return control - self._project(target), target

    def _linearise(self, state: Linearised, multipliers: Array) -> None:
        """Of each player's Hessian, the rows of her own controls and those of the states."""
        nlp, count = self._sub.nlp, self._local.shape[0]
        lam = multipliers.reshape(count, -1, len(self._players)).transpose(0, 2, 1)
        own, states = evaluate(
            _curvatures(self._sub.player.shape, self._roles, count),
            nlp.to_nodes @ state.w,
            self._local,
            self._sub.player.constants,
            self._objectives,
            lam,
        )
        self._own_rows = self._gather_controls @ own @ nlp.to_nodes
        self._state_rows, self._at = states, state


@lru_cache(maxsize=4)
def _curvatures(shape: Shape, roles: tuple[tuple[int, ...], ...], count: int) -> ca.Function:
    """`_node_curvatures` at `count` nodes, as block-diagonal matrices."""
    node = _node_curvatures(shape, roles)
    mapped = node.map(count, [False, False, True, True, False], [False, False])
    inputs = mapped.mx_in()
    blocks = [block_diagonal(node, k, count, output) for k, output in enumerate(mapped(*inputs))]
    return ca.Function("curvatures", inputs, blocks)


@lru_cache(maxsize=8)
def _node_curvatures(shape: Shape, roles: tuple[tuple[int, ...], ...]) -> ca.Function:
    """One function for all players, so that they share the kernels' derivatives.

    `roles` lists the agents that each player tracks. Costates of judgments that she cannot move
    are left out, since they would only fill the matrix.
    """
    terms, d, n = node_terms(shape), shape.topics, shape.tracked
    v, local, constants = terms["residuals"].sx_in()
    residuals, costs = (
        terms["residuals"](v, local, constants),
        terms["costs"](v, local, constants, 0)[0],
    )
    objectives = ca.SX.sym("objectives", n, len(roles))
    lam = ca.SX.sym("lam", residuals.numel(), len(roles))
    dependent = [*range(n * d), *range(2 * n * d, v.numel())]
    own, states = [], []
    for k, tracked in enumerate(roles):
        heeded = [i * d + c for i in (*tracked, *range(n, n + shape.means)) for c in range(d)]
        free = [k] if len(roles) > 1 else list(range(n))
        lagrangian = ca.dot(objectives[free, k], costs[free]) + ca.dot(
            lam[heeded, k], residuals[heeded]
        )
        gradient = ca.gradient(lagrangian, v)
        own.append(gradient[(n + free[0]) * d : (n + free[-1] + 1) * d])
        rows = ca.SX(len(dependent), 1)
        rows[heeded] = gradient[[dependent[row] for row in heeded]]
        states.append(rows)
    outputs = [ca.jacobian(ca.cse(ca.vertcat(*part)), v) for part in (own, states)]
    return ca.Function(
        "node", [v, local, constants, ca.vec(objectives), ca.vec(lam)], outputs, {"cse": True}
    )
