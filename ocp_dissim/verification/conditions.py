"""The necessary and the sufficient conditions along a profile, from the indirect equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..indirect.equations import Path
from ..indirect.lobatto import Grid
from ..indirect.second_order import Corners, SecondVariation, corners, second_variation
from ..model.hamiltonian import Gaps
from ..model.stage_game import most_saved
from ..paths import Piecewise, Trajectory
from ..paths.chattering import chattering_arcs, described
from ..paths.piecewise import LEAST_JUMP, merge
from ..paths.settings import TOL

STATIONARY = 2e-4  # the longest Newton step, in `Game.length`s, of a stationary profile


class _Tuning:
    """A margin is the least eigenvalue of the second variation."""

    min_error = 5e-5  # no margin is known better than this
    error_per_distance = 10  # a margin's error per `Game.length` from a stationary profile
    ample_margin = 1  # one that is larger on two meshes has its sign, however far apart they are
    flat_margin = 0.1  # below this, the gain allowed to a Newton step shrinks with the margin
    quantiles = (0.1, 0.9)  # of the squared step in time; a message names the span between them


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


class NotStationary(str):
    """A reason which says that the first-order conditions are not met."""


class Conditions:
    """The tests of one profile. Its costates come from the adjoint equations, not from a solver."""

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
        found, switches = second_variation(path, index), corners(path, index)
        # The Hessian is off by about the distance, so a smaller margin decides nothing.
        distance = self._distances[movers].max()
        doubt = max(_Tuning.min_error, _Tuning.error_per_distance * distance)
        status, margin, error = "inconclusive", found.eigenvalue, np.nan
        if np.isnan(margin) or not self._game.smooth:
            reason = "a kernel or a term may lack a second derivative"
        elif cause := self._obstacle(movers, switches, np.clip(abs(margin), doubt, 1)):
            reason = cause
        elif not abs(margin) > (error := doubt + self._mesh_error(index, margin)):
            reason = "the margin is too near 0"
            if found.legendre < error:
                reason += f": H is almost flat in ω at t = {found.flattest:.4g}"
        elif margin > 0:
            status, reason = "holds", "the second variation is positive"
        else:
            blocked = found
            if found.weakly_active:
                blocked = second_variation(path, index, weak_blocks=True)
            reason = "a weakly active constraint may block the descent"
            if blocked.eigenvalue < -error:
                found, status, reason = blocked, "fails", _failure(blocked)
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
        """Return the most by which a convex objective can lie above its minimum.

        It lies above its tangent plus a parabola, and that is minimised instant by instant.
        """
        path = self._path
        curvature = max(self._modulus(index), _Tuning.min_error) * path.game.curvature
        fall = path.grid.integral(most_saved(self._game, path.omega, path.gradient(), curvature))
        return float(max(fall[self._objectives[index].movers].sum(), 0))

    def _on(self, breaks: Array) -> Path:
        """Sample the profile on these breaks, with T, every jump and the knots of λ added."""
        trajectory, omega = self._trajectory, self._trajectory.omega
        jumped = omega.jump_sizes() > LEAST_JUMP * self._game.length
        jumps = omega.breaks[1:][np.append(jumped, True)]
        grid = Grid(merge(breaks, jumps, self._game.knots), 3)
        return Path(self._game, grid, grid.sample(trajectory.x), grid.sample(trajectory.omega))

    @cached_property
    def _coarse(self) -> Path:
        return self._on(self._path.grid.breaks[::2])

    def _mesh_error(self, index: int, margin: float, *, constrained: bool = True) -> float:
        """Return how much the margin changes if the variations' intervals are twice as long."""
        coarse = second_variation(self._coarse, index, constrained=constrained).eigenvalue
        return float(np.ptp(np.clip([coarse, margin], -_Tuning.ample_margin, _Tuning.ample_margin)))

    def _modulus(self, index: int) -> float:
        """Return the modulus of strong convexity of a quadratic objective, and 0 for any other.

        That is the margin without constraints, less its error.
        """
        if not self._game.is_linear_quadratic(self._objectives[index].movers):
            return 0.0
        margin = second_variation(self._path, index, constrained=False).eigenvalue
        error = self._mesh_error(index, margin, constrained=False)
        return min(margin, _Tuning.ample_margin) - _Tuning.min_error - error

    @cached_property
    def _step(self) -> Array:
        """A Newton step in ω at each instant alone."""
        return self._path.damped(self._path.x) - self._path.omega

    @cached_property
    def _distances(self) -> Array:
        """Each agent's root mean square of that step, in `Game.length`s."""
        return self._path.norms(self._step) / self._game.length

    def _obstacle(self, movers: Indices, corners: Corners, margin: float) -> str | None:
        """Say why the second-order test does not apply, if the profile is no broken extremal."""
        path, names = self._path, self._game.names
        allowed = TOL * self._trajectory.scale * min(margin / _Tuning.flat_margin, 1)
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
        if self._distances[movers].max() > STATIONARY or gains[movers].sum() > allowed:
            agent = movers[self._distances[movers].argmax()]
            begin, end = self._bulk(agent)
            return NotStationary(
                f"the profile is not stationary: the ω of agent {names[agent]} is off by about "
                f"{self._distances[agent] * path.game.length:.0e}, mostly from t = {begin:.3g} to "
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
        first, last = np.searchsorted(summed, np.multiply(_Tuning.quantiles, summed[-1]))
        return grid.breaks[first], grid.breaks[last + 1]


def _failure(found: SecondVariation) -> str:
    if found.legendre < 0:
        return f"the Legendre–Clebsch condition fails at t = {found.flattest:.4g}"
    if np.any(found.delays):
        return "there is a conjugate point, or a shift of the switches pays"
    return "there is a conjugate point"
