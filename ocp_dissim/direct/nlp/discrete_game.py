"""The discretised game as a whole: everyone's states, and each objective's costates."""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...base.arrays import Array, Indices
from ...base.budget import Budget
from ...paths.piecewise import Piecewise
from .mesh import Mesh
from .player import Player
from .subproblem import Subproblem


@dataclass(frozen=True, eq=False)
class Linearised:
    """The collocation equations around the variables `w`."""

    w: Array
    defects: Array
    costs: Array  # of each agent, less ζ T λ(x̄(0))
    jacobian: sparse.csc_array
    factors: SuperLU  # of the Jacobian's columns that belong to dependent variables
    multipliers: Array  # (defect, objective)
    gradients: Array  # (control variable, objective), with the states eliminated


class DiscreteGame:
    """The profile `omega` on `mesh`, seen by `players`: each of them has one objective.

    Give its states `x` if an NLP has found them: from a rollout, unstable dynamics may lose them.
    """

    def __init__(
        self,
        players: list[Player],
        mesh: Mesh,
        omega: Piecewise,
        budget: Budget,
        x: Piecewise | None = None,
    ) -> None:
        self.players = players
        self.weights = np.array([player.weights for player in players])
        self.sub = Subproblem(Player.of_everyone(players[0].game), mesh, omega, None, budget)
        start = self.sub.start() if x is None else self.sub.along(omega, x)
        self._p = self.sub.parameters(start.control, 0.0)
        self.state = self.linearise(self.sub.pack(start))

    def linearise(self, w: Array, corrections: int = 7) -> Linearised:
        """Correct the states in `w` by Newton's method, and differentiate there."""
        sub, nlp = self.sub, self.sub.nlp
        best = None
        for _ in range(corrections + 1):
            defects, costs, jacobian, cost_jacobian = evaluate(nlp.linearised, w, self._p)
            size = np.abs(defects.data).max()
            if best is not None and not size < best[0]:
                break
            factors = factorised(jacobian[:, nlp.dependent])
            best = size, w, defects, costs, jacobian, cost_jacobian, factors
            if size < 1e-11:
                break
            w = w.copy()
            w[nlp.dependent] -= factors.solve(defects.data)
        assert best is not None
        size, w, defects, costs, jacobian, cost_jacobian, factors = best
        gradients = cost_jacobian.T @ self.weights.T
        multipliers = -factors.solve(gradients[nlp.dependent], trans="T")
        return Linearised(
            w,
            defects.data,
            costs.toarray()[:, 0] * sub.player.game.length**2 / sub.gain,
            jacobian,
            factors,
            multipliers,
            gradients[nlp.controls] + jacobian[:, nlp.controls].T @ multipliers,
        )

    @property
    def omega(self) -> Piecewise:
        control = self.sub.project(self.sub.unpack(self.state.w)[0])
        return Piecewise(self.sub.mesh.breaks, control)

    @property
    def x(self) -> Piecewise:
        return self.sub.unpack(self.state.w)[1]

    @property
    def costates(self) -> Piecewise:
        """Values (objective, agent, topic)."""
        each = [self.sub.costates_from(column).coefficients for column in self.state.multipliers.T]
        return Piecewise(self.sub.mesh.breaks, np.stack(each, axis=2))


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """Pivots stay on the diagonal if they can; the dense rows of the means would fill the rest."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})


def evaluate(function: ca.Function, *arguments: Array | float) -> list[sparse.csc_array]:
    """Call a function, with its results written straight into SciPy matrices."""
    buffer, trigger = function.buffer()
    inputs = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
    for k, values in enumerate(inputs):
        buffer.set_arg(k, values.data)
    for k, values in enumerate(outputs):
        buffer.set_res(k, values.data)
    trigger()
    return [
        sparse.csc_array((values, rows.copy(), starts.copy()), shape=shape)
        for values, (rows, starts, shape) in zip(outputs, _patterns(function), strict=True)
    ]


@lru_cache(maxsize=8)
def _patterns(function: ca.Function) -> list[tuple[Indices, Indices, tuple[int, int]]]:
    patterns = [function.sparsity_out(k) for k in range(function.n_out())]
    return [
        (np.array(p.row(), np.int32), np.array(p.colind(), np.int32), p.shape) for p in patterns
    ]
