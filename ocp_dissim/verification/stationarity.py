"""How far a profile is from a broken extremal, and on which arc."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..indirect.corners import Corners
from ..indirect.equations import Path
from ..paths import Trajectory
from ..paths.chattering import chattering_arcs, described
from ..paths.settings import TOL

# The longest Newton step, in `Game.length`s, at which a profile counts as stationary.
STATIONARY = 2e-4
_FLAT = 0.1  # a margin below which the gain allowed to a step shrinks with it
_BULK = (0.1, 0.9)  # the quantiles of the squared step between which an arc is said to lie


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
            return (
                f"the profile is not stationary: H jumps by {abs(corners.slopes[k]):.1e} where "
                f"agent {names[corners.agents[k]]} switches at t = {times[k]:.4g}, which should be "
                f"{way}"
            )
        gains = -path.grid.integral((path.gradient() * self._step).sum(axis=-1)) / 2
        if self.distances[movers].max() > STATIONARY or gains[movers].sum() > allowed:
            agent = movers[self.distances[movers].argmax()]
            begin, end = self._bulk(agent)
            return (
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
