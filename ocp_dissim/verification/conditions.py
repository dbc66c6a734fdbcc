"""The necessary and the sufficient conditions along a profile, from the indirect equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..indirect import derivatives
from ..indirect.equations import Path
from ..indirect.lobatto import Grid
from ..indirect.second_order import curvature
from ..model import Constant
from ..model.hamiltonian import Gaps
from ..model.stage_game import StageGame
from ..paths import Piecewise, Trajectory
from ..paths.piecewise import JUMP

# The largest residual, in `Game.length`s, at which a profile counts as stationary.
STATIONARY = 1e-3


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """The second-order test of one objective.

    Attributes
    ----------
    status, reason
        "holds", "fails" or "inconclusive", and why.
    legendre
        The least eigenvalue of the Hamiltonian's Hessian in the free directions of the control.
    margin
        The least eigenvalue of the second variation. Both are near 1 for an agent who sways no
        one, and infinite if constraints leave no direction free.
    convex
        Whether the objective is also convex over all controls, so that a local minimum is global.
    direction
        If the margin is negative, a function of time that gives a descent direction
        (time, agent, topic).
    """

    status: str
    reason: str
    legendre: float
    margin: float
    convex: bool = False
    direction: Piecewise | None = None


class Conditions:
    """Costates come from the profile alone, by the adjoint equations."""

    def __init__(self, played: Trajectory) -> None:
        self._played, self._game = played, played.game
        self._objectives = self._game.concept.objectives
        terms = len(self._game.network.weight) * self._game.n_topics**3
        grid = Grid(played.steps(300, int(np.clip(4e6 / terms, 50, 3000))), 3)
        stage_game = StageGame(self._game)
        self._path = Path(stage_game, grid, grid.sample(played.x), grid.sample(played.omega))

    @cached_property
    def residuals(self) -> Array:
        """Per agent, the root mean square of ω − Φ(ω), or of ω − Ψ(ω)."""
        return self._path.norms(self._path.omega - self._path.mapped())

    @cached_property
    def _distances(self) -> Array:
        """The same for a Newton step, which says how far off a stationary profile is."""
        path = self._path
        return path.norms(path.omega - path.damped(path.x)) / self._game.length

    def gaps(self) -> Gaps:
        path = self._path
        middles = (values[:, 1] for values in (path.x, path.omega, path.costates))
        return Gaps.along(self._game, path.grid.breaks, *middles)

    def second_order(self, index: int) -> SecondOrder:
        movers, length = self._objectives[index].movers, self._game.length
        if not np.isfinite(self.residuals).all():
            return SecondOrder("inconclusive", "the costates overflow", np.nan, np.nan)
        found = curvature(self._path, index)
        residual = self._distances[movers].max()
        # The Hessian is off by about the residual, so a smaller margin decides nothing.
        doubt = max(5e-5, 10 * residual)
        jumps = np.abs(self._played.omega.jumps()[:, movers]).max(initial=0) > JUMP * length
        convex = False
        if jumps:
            status, reason = "inconclusive", "the control jumps"
        elif np.isnan(found.eigenvalue) or not derivatives.is_smooth(self._game):
            status, reason = "inconclusive", "the kernel or λ may lack a second derivative"
        elif not residual <= STATIONARY:
            status, reason = "inconclusive", "the profile is not stationary"
        elif found.eigenvalue < -doubt and found.weakly_active:
            status, reason = "inconclusive", "a weakly active constraint may block the descent"
        elif found.eigenvalue < -doubt:
            cause = "the Legendre–Clebsch condition fails" if found.legendre < 0 else ""
            status, reason = "fails", cause or "there is a conjugate point"
        elif found.eigenvalue <= doubt:
            status, reason = "inconclusive", "the margin is too near 0"
        else:
            status, reason = "holds", "the second variation is positive"
            convex = self._convex(index, movers, doubt)
        return SecondOrder(
            status, reason, found.legendre, found.eigenvalue, convex, found.direction
        )

    def _convex(self, index: int, movers: Indices, doubt: float) -> bool:
        """A quadratic objective is convex everywhere if its free second variation is positive."""
        game, network = self._game, self._game.network
        tracked = game.tracked(movers)
        moved = np.intersect1d(network.listeners(movers), tracked)
        edges = (network.weight > 0) & np.isin(network.listener, moved)
        linear = all(isinstance(network.kernels[k], Constant) for k in set(network.kind[edges]))
        informed = len(moved) and game.zeta[movers].any()
        if not linear or (
            informed and not derivatives.is_quadratic(game.information, game.n_topics)
        ):
            return False
        return curvature(self._path, index, constrained=False).eigenvalue > doubt
