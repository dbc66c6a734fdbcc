"""Damped Newton steps in the switching times."""

import numpy as np

from ..base.arrays import Array
from ..model import Game
from .canonical import Canonical
from .switches import Switches
from .two_point import TwoPoint

_LONGEST = 0.04  # of the time in which one voice moves a judgment
_SHIFTS = np.append(0, np.geomspace(1e-4, 1e6, 34))  # of the Hessian, until the step is that short
_BEYOND = 1.2  # times a negative eigenvalue
_FIRST_BRAKE, _HARDER, _SOFTER = 0.1, 4, 1 / 3


def longest_delay(game: Game) -> float:
    return _LONGEST / game.network.strongest_pull


def slopes_and_hessian(
    system: Canonical, switches: Switches, linear: TwoPoint
) -> tuple[Array, Array]:
    """Of the objectives in the switching times, while all else stays stationary."""
    gradients = switches.slope_gradients(system, linear.gains)
    forecast = np.einsum("sy,syc->sc", gradients, linear.before)
    drift = (gradients * system.slopes(switches.sides[0])).sum(axis=1)
    return switches.slopes + forecast[:, 0], forecast[:, 1:] + np.diag(drift)


class SwitchingTimeStep:
    """A switch that swings to and fro, as at a kink in the cost, gets a brake of its own."""

    def __init__(self) -> None:
        self._last = self._offered = np.zeros((3, 0))  # times, slopes and brakes

    def offer(
        self, system: Canonical, switches: Switches, linear: TwoPoint, damping: float, least: float
    ) -> Array | None:
        """None unless they promise to gain more than `least`."""
        slopes, hessian = slopes_and_hessian(system, switches, linear)
        unit, brakes = np.sqrt(switches.stiffness), self._brakes(switches.times, slopes)
        hessian = hessian / np.outer(unit, unit) + np.diag(brakes + damping)
        if not np.isfinite(hessian).all():
            return None
        # Only a minimum will do, so the step goes down any negative curvature.
        lift = max(0.0, -_BEYOND * np.linalg.eigvals(hessian).real.min())
        for shift in lift + _SHIFTS:
            delays = -np.linalg.lstsq(hessian + shift * np.eye(len(unit)), slopes / unit)[0] / unit
            if np.abs(delays).max() <= longest_delay(system.game):
                break
        self._offered = np.array([switches.times + delays, slopes, brakes])
        return delays if np.abs(slopes * delays).sum() > least else None

    def taken(self) -> None:
        self._last = self._offered

    def _brakes(self, times: Array, slopes: Array) -> Array:
        if not self._last.size:
            return np.zeros(len(times))
        _, before, brakes = self._last[:, np.abs(times[:, None] - self._last[0]).argmin(axis=1)]
        swung = slopes * before < -(before**2) / 2
        return np.where(swung, _HARDER * brakes + _FIRST_BRAKE, _SOFTER * brakes)
