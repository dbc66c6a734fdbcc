"""Newton's method on all players' discrete optimality conditions at once.

Gauss–Seidel passes a change forward by about 1/N of a time unit per sweep, so its tail is slow.
Newton's method finishes it. It finds stationary points, so a sweep must confirm its answer.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ..arrays import Array
from .joint import Joint, Linearised, evaluate


# The longest step, in `Problem._length`s: a kernel's linearisation is good only so far.
_RADIUS = 0.05


def newton(joint: Joint, tol: float) -> float:
    """Move `joint.state` to a stationary point if one is within reach, and return the residual.

    The residual is the root mean square of ω − P(ω − gradient / curvature), in `_length`s. States,
    controls and costates all iterate, as in multiple shooting, since an agent near the rim of a
    kernel makes the dynamics unstable. A proximal weight tames steps that come out too long.
    """
    state, multipliers = joint.state, joint.state.multipliers
    system = _System(joint)
    first = least = system.size(state)
    best, rho, idle = state, 0.0, 0
    with suppress(RuntimeError):  # a singular matrix
        for _ in range(25):
            if least <= tol or idle > 4 or joint.sub.budget.spent:
                break
            step, predicted = system.step(state, rho, multipliers)
            overshoot = np.abs(step).max() / _RADIUS
            if not np.isfinite(overshoot):
                break
            share = 1 / max(overshoot, 1)
            state = joint.linearise(system.admissible(state.w + share * step), corrections=0)
            multipliers = multipliers + share * (predicted - multipliers)
            rho = max(rho * np.clip(overshoot, 0.1, 3), 0.3 * (overshoot > 2))
            size = system.size(state)
            idle = 0 if size < 0.8 * least else idle + 1
            if size < least:
                best, least = state, size
    if least > max(first / 10, tol):
        return first
    joint.state = joint.linearise(best.w)
    return least


class _System:
    def __init__(self, joint: Joint) -> None:
        self._players = joint.players
        sub = self._sub = joint.sub
        problem, mesh = sub.player.problem, sub.mesh
        self._shape = (mesh.size, mesh.degree + 1, *problem.x0.shape)
        self._owner = np.indices(self._shape)[2].ravel() % len(joint.players)
        self._own = (np.arange(len(self._owner)), self._owner)
        share = np.broadcast_to(mesh.widths[:, None, None, None], self._shape).ravel()
        self._weights = share / share.sum()
        self._mass = share * sub.gain / (mesh.degree + 1)
        self._linearise(joint.state, joint.state.multipliers)
        own_curvature = np.abs(self._own_rows[:, sub.nlp.controls].diagonal())
        self._reach = 1 / np.maximum(own_curvature, 0.2 * self._mass)

    def admissible(self, w: Array) -> Array:
        w[self._sub.nlp.controls] = self._project(w[self._sub.nlp.controls])
        return w

    def size(self, state: Linearised) -> float:
        return float(np.sqrt(self._weights @ self._residual(state)[0] ** 2) + np.abs(state.defects).max())

    def step(self, state: Linearised, rho: float, multipliers: Array) -> tuple[Array, Array]:
        """GMRES, preconditioned by the system in which the costates do not react."""
        if state is not self._at:
            self._linearise(state, multipliers)
        nlp, problem = self._sub.nlp, self._sub.player.problem
        residual, target = self._residual(state)
        blocks = problem._project_slope(problem._length * target.reshape(self._shape))
        count = len(target) // problem.n_topics
        free = sparse.bsr_array(
            (blocks.reshape(count, *blocks.shape[-2:]), np.arange(count), np.arange(count + 1))
        ).tocsr()
        select = sparse.eye_array(len(target), len(state.w), k=nlp.controls.start, format="csr")
        scaled = free @ sparse.diags_array(self._reach)
        own_rows = self._own_rows + sparse.diags_array(rho * self._mass) @ select
        unknown = slice(int(nlp.dependent[0]), None)
        myopic = sparse.vstack([state.jacobian, select - free @ select + scaled @ own_rows])
        myopic.eliminate_zeros()
        factors = splu(myopic.tocsc()[:, unknown])
        pulls = state.jacobian[:, nlp.controls].T.tocsr()

        def move(defects: Array, v: Array) -> Array:
            return np.pad(factors.solve(np.concatenate([-defects, v])), (unknown.start, 0))

        def costates(dw: Array) -> Array:
            sources = (self._state_rows @ dw).reshape(len(self._players), -1).T
            return -state.factors.solve(sources, trans="T")

        def reaction(dw: Array) -> Array:
            return scaled @ (pulls @ costates(dw))[self._own]

        none = 0 * state.defects
        operator = LinearOperator((len(target),) * 2, lambda v: v + reaction(move(none, v)), dtype=float)
        wanted = -residual - reaction(move(state.defects, 0 * residual))
        dw = move(state.defects, gmres(operator, wanted, rtol=1e-4, restart=80, maxiter=1)[0])
        return dw, state.multipliers + costates(dw)

    def _project(self, control: Array) -> Array:
        problem = self._sub.player.problem
        return problem._project(problem._length * control.reshape(self._shape)).ravel() / problem._length

    def _residual(self, state: Linearised) -> tuple[Array, Array]:
        control = state.w[self._sub.nlp.controls]
        target = control - self._reach * state.gradients[self._own]
        return control - self._project(target), target

    def _linearise(self, state: Linearised, multipliers: Array) -> None:
        """Of each player's Hessian, the rows of her own controls and those of the states."""
        sub, nlp = self._sub, self._sub.nlp
        shape, hessian = sub.player.shape, nlp.derivatives["hess_lag"]
        control = sub.unpack(state.w)[0]
        own_rows, state_rows = [], []
        for i, player in enumerate(self._players):
            # Costates of judgments that she cannot move would only fill the matrix.
            heeded = np.isin(np.arange(shape.tracked + shape.means), player.tracked)
            heeded[shape.tracked :] = True
            lam = np.zeros(hessian.numel_in(3))
            lam[: nlp.defects] = (
                multipliers[:, i].reshape(-1, len(heeded), shape.topics) * heeded[:, None]
            ).ravel()
            (upper,) = evaluate(hessian, state.w, sub.parameters(control, 0, player.weights), 1, lam)
            upper.eliminate_zeros()
            full = (upper + sparse.triu(upper, 1).T).tocsr()
            own_rows.append(full[nlp.controls.start + np.flatnonzero(self._owner == i)])
            state_rows.append(full[nlp.dependent])
        by_owner = np.argsort(np.argsort(self._owner, kind="stable"))
        self._own_rows = sparse.vstack(own_rows, format="csr")[by_owner]
        self._state_rows = sparse.vstack(state_rows, format="csr")
        self._at = state
