"""The necessary and the sufficient conditions along a profile, from the indirect equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..indirect.corners import Corners, corners
from ..indirect.equations import Path
from ..indirect.lobatto import Grid
from ..indirect.second_order import Curvature, curvature
from ..indirect.switches import LEAST_JUMP
from ..model.hamiltonian import Gaps
from ..paths import Piecewise, Trajectory
from ..paths.chattering import chattering_arcs, described
from ..paths.piecewise import merge
from ..paths.settings import TOL

# Of a margin: the least error, and the error per `Game.length` from a stationary profile.
_LEAST_DOUBT, _HESSIAN_ERROR = 5e-5, 10
_AMPLE = 1  # a margin that is larger on two meshes has its sign, however far apart they are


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
    switch_times, switch_delays
        The movers' switches that are free to move. If the margin is negative, the descent also
        puts each off by its delay, per unit of `direction`.
    margin_error
        An estimate, from a second mesh and from the residual. A smaller margin decides nothing.
        Changes beyond 1 do not count. It is NaN if the test stopped before that.
    """

    status: str
    reason: str
    legendre: float
    margin: float
    convex: bool = False
    direction: Piecewise | None = None
    margin_error: float = np.nan
    switch_times: tuple[float, ...] = ()
    switch_delays: tuple[float, ...] = ()


class Conditions:
    """Costates come from the profile alone, by the adjoint equations."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, self._game = trajectory, trajectory.game
        self._objectives = self._game.concept.objectives
        terms = len(self._game.network.weight) * self._game.n_topics**3
        self._path = self._on(trajectory.steps(300, int(np.clip(4e6 / terms, 50, 3000))))

    @cached_property
    def residuals(self) -> Array:
        """Per agent, the root mean square of ω − Φ(ω), or of ω − Ψ(ω)."""
        return self._path.norms(self._path.omega - self._path.mapped())

    def costates(self) -> Piecewise:
        return self._path.grid.fit(self._path.costates)

    def gaps(self) -> Gaps:
        path = self._path
        middles = (values[:, 1] for values in (path.x, path.omega, path.costates))
        return Gaps.along(self._game, path.grid.breaks, *middles)

    def second_order(self, index: int) -> SecondOrder:
        if not np.isfinite(self.residuals).all():
            return SecondOrder("inconclusive", "the costates overflow", np.nan, np.nan)
        path, movers = self._path, self._objectives[index].movers
        found, switches = curvature(path, index), corners(path, index)
        # The Hessian is off by about the distance, so a smaller margin decides nothing.
        doubt = max(_LEAST_DOUBT, _HESSIAN_ERROR * self._stationarity.distances[movers].max())
        status, margin, error = "inconclusive", found.eigenvalue, np.nan
        if np.isnan(margin) or not self._game.smooth:
            reason = "the kernel or λ may lack a second derivative"
        elif cause := self._stationarity.obstacle(movers, switches, np.clip(abs(margin), doubt, 1)):
            reason = cause
        elif not abs(margin) > (error := doubt + self._mesh_error(index, margin)):
            reason = "the margin is too near 0"
            if found.legendre < error:
                reason += f": H is almost flat in ω at t = {found.flattest:.4g}"
        elif margin > 0:
            status, reason = "holds", "the second variation is positive"
        else:
            held = curvature(path, index, weak_blocks=True) if found.weakly_active else found
            reason = "a weakly active constraint may block the descent"
            if held.eigenvalue < -error:
                found, status, reason = held, "fails", _failure(held)
        return SecondOrder(
            status,
            reason,
            found.legendre,
            found.eigenvalue,
            self._modulus(index) > 0,
            found.direction,
            error,
            tuple(path.grid.breaks[switches.at].tolist()),
            () if found.delays is None else tuple(found.delays.tolist()),
        )

    def convex_gap(self, index: int) -> float:
        """For a convex objective, the most by which it can lie above its minimum.

        It lies above its tangent plus a parabola, and that is minimised instant by instant.
        """
        path = self._path
        bend, slope = max(self._modulus(index), _LEAST_DOUBT) * path.game.curvature, path.gradient()
        step = self._game.project(path.omega - slope / bend) - path.omega
        fall = -path.grid.integral((step * (slope + bend / 2 * step)).sum(axis=-1))
        return float(max(fall[self._objectives[index].movers].sum(), 0))

    def _on(self, breaks: Array) -> Path:
        """These, and the end, every jump, and the knots of λ."""
        trajectory, omega = self._trajectory, self._trajectory.omega
        jumps = omega.breaks[1:][
            np.append(omega.jump_sizes() > LEAST_JUMP * self._game.length, True)
        ]
        grid = Grid(merge(breaks, jumps, self._game.knots), 3)
        return Path(self._game, grid, grid.sample(trajectory.x), grid.sample(trajectory.omega))

    @cached_property
    def _stationarity(self) -> "Stationarity":
        return Stationarity(self._trajectory, self._path)

    @cached_property
    def _coarse(self) -> Path:
        return self._on(self._path.grid.breaks[::2])

    def _mesh_error(self, index: int, margin: float, *, constrained: bool = True) -> float:
        """Variations are held over each interval. This is what doubling those does to a margin."""
        coarse = curvature(self._coarse, index, constrained=constrained).eigenvalue
        return float(np.ptp(np.clip([coarse, margin], -_AMPLE, _AMPLE)))

    def _modulus(self, index: int) -> float:
        """A quadratic objective has one second variation everywhere. This is its least eigenvalue,
        less the error in that, and whatever the constraints. It is 0 for any other objective.
        """
        if not self._game.is_linear_quadratic(self._objectives[index].movers):
            return 0.0
        margin = curvature(self._path, index, constrained=False).eigenvalue
        return (
            min(margin, _AMPLE) - _LEAST_DOUBT - self._mesh_error(index, margin, constrained=False)
        )


def _failure(found: Curvature) -> str:
    if found.legendre < 0:
        return f"the Legendre–Clebsch condition fails at t = {found.flattest:.4g}"
    if np.any(found.delays):
        return "there is a conjugate point, or a shift of the switches pays"
    return "there is a conjugate point"


# The longest Newton step, in `Game.length`s, at which a profile counts as stationary.
STATIONARY = 2e-4
_FLAT = 0.1  # a margin below which the gain allowed to a step shrinks with it
_BULK = (0.1, 0.9)  # the quantiles of the squared step between which an arc is said to lie


class NotStationary(str):
    """A reason which says that the first-order conditions are not met."""


class Stationarity:
    """By a Newton step on each instant, and on each switch alone."""

    def __init__(self, trajectory: Trajectory, path: Path) -> None:
        self._trajectory, self._path = trajectory, path
        self._step = path.damped(path.x) - path.omega

    @cached_property
    def distances(self) -> Array:
        """Per agent, the step's root mean square, in `Game.length`s."""
        return self._path.norms(self._step) / self._path.game.length

    def obstacle(self, movers: Indices, corners: Corners, flatness: float) -> str | None:
        """What keeps the second-order test from applying. On a flat objective slopes gain more."""
        path, names = self._path, self._path.game.names
        allowed = TOL * self._trajectory.scale * min(flatness / _FLAT, 1)
        if arcs := [arc for arc in chattering_arcs(self._trajectory) if arc.agent in movers]:
            chatter = described(self._trajectory, arcs[0])
            return f"{chatter}, so no ordinary control is an exact optimum"
        times, gains = path.grid.breaks[corners.at], corners.slopes**2 / (2 * corners.stiffness)
        if gains.sum() > allowed:
            k = gains.argmax()
            way = "sooner" if corners.slopes[k] > 0 else "later"
            return NotStationary(
                f"the profile is not stationary: H jumps by {abs(corners.slopes[k]):.1e} where "
                f"agent {names[corners.agents[k]]} switches at t = {times[k]:.4g}, which should be "
                f"{way}"
            )
        gains = -path.grid.integral((path.gradient() * self._step).sum(axis=-1)) / 2
        if self.distances[movers].max() > STATIONARY or gains[movers].sum() > allowed:
            agent = movers[self.distances[movers].argmax()]
            begin, end = self._bulk(agent)
            return NotStationary(
                f"the profile is not stationary: the ω of agent {names[agent]} is off by about "
                f"{self.distances[agent] * path.game.length:.0e}, mostly from t = {begin:.3g} to "
                f"{end:.3g}"
            )
        if (corners.rates <= 0).any():
            k = corners.rates.argmin()
            return (
                f"the Hamiltonian's minima do not cross where agent {names[corners.agents[k]]} "
                f"switches at t = {times[k]:.4g}, so more switches would pay there"
            )
        return None

    def _bulk(self, agent: int) -> tuple[float, float]:
        grid = self._path.grid
        summed = np.cumsum((grid.weights * (self._step[:, :, agent] ** 2).sum(axis=-1)).sum(axis=1))
        first, last = np.searchsorted(summed, np.multiply(_BULK, summed[-1]))
        return grid.breaks[first], grid.breaks[last + 1]
