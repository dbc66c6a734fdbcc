"""What is said, as the integrator calls it: a profile in open loop, or a rule in closed loop."""

from bisect import bisect_left
from collections.abc import Callable
from math import comb
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model import Game
from .piecewise import JUMP, Piecewise, chebyshev, merge, subdivide, times_inside

# DOP853's dense output has degree 7; these eight points recover it.
DENSE = chebyshev(7)
_CROSSINGS = 16  # of the game's length, in one horizon, that a rule's own clock may bring about


class Feedback(NamedTuple):
    """A rule for what is said, at times (…) and judgments (…, N, d).

    A `foreign` one may move by itself, and may leave the action sets. `noise` is the size of its
    rounding errors.
    """

    said: Callable[[Any, Array], Array]
    foreign: bool = False
    noise: float = 0.0

    @classmethod
    def of_judgments(cls, said: Callable[[Array], Array]) -> "Feedback":
        return cls(lambda _, x: said(x))


class OpenLoop:
    """Fast, and one-sided between two restarts."""

    def __init__(self, game: Game, omega: Piecewise) -> None:
        self._omega = omega
        self.restarts = omega.breaks[np.r_[True, _rough(omega, game.length), True]]
        if len(game.knots):
            self.restarts = merge(self.restarts, game.knots)
        self._flat = omega.coefficients.reshape(*omega.coefficients.shape[:2], -1)
        self._terms = [
            (comb(omega.degree, j), j, omega.degree - j) for j in range(omega.degree + 1)
        ]
        self._speeds = np.linalg.norm(omega.derivative().coefficients, axis=-1).max(axis=1)

    def confine(self, begin: float, end: float) -> None:
        inner, margin = self._omega.breaks[1:-1], 1e-3 * min(end - begin, 1e-9 * end)
        self._first, last = np.searchsorted(inner, [begin + margin, end - margin])
        self._ends = self._omega.breaks[self._first : last + 2].tolist()
        self._fastest = self._speeds[self._first : last + 1].max(axis=0)

    def speeds(self, x_speeds: Array) -> Array:
        """Per agent, a bound until the next restart."""
        return self._fastest

    def __call__(self, t: float, x: Array) -> Array:
        """Flat."""
        # In plain floats, which are several times as fast as `bernstein` at one instant.
        t, ends = float(t), self._ends
        k = bisect_left(ends, t, 1, len(ends) - 1) - 1
        s = (t - ends[k]) / (ends[k + 1] - ends[k])
        return np.dot(
            [c * s**i * (1 - s) ** j for c, i, j in self._terms], self._flat[self._first + k]
        )

    def recorded(self, x: Piecewise) -> Piecewise:
        return self._omega


class ClosedLoop:
    """The same for a rule."""

    def __init__(self, game: Game, rule: Feedback) -> None:
        self._game, self._rule = game, rule
        self.restarts = np.r_[0, game.knots, game.horizon]

    def confine(self, begin: float, end: float) -> None:
        pass

    def speeds(self, x_speeds: Array) -> Array:
        """A rule moves about as fast as x."""
        own = self._rule.foreign * _CROSSINGS * self._game.length / self._game.horizon
        return x_speeds + x_speeds.max() + own

    def __call__(self, t: float, x: Array) -> Array:
        return self._rule.said(t, x.reshape(self._game.x0.shape)).ravel()

    def recorded(self, x: Piecewise) -> Piecewise:
        """What it says along x. Pieces in which it turns a corner are split."""
        game, breaks, probes = self._game, x.breaks, [0.03, 0.3, 0.5, 0.7, 0.97]

        def said_at(fractions: Any) -> Array:
            return self._rule.said(times_inside(breaks, fractions), x.sample(breaks, fractions))

        for _ in range(3):
            values = said_at(DENSE)
            said = Piecewise.fit(breaks, DENSE, values)
            if np.abs(values - game.project(values)).max() <= 1e-9 * game.length:
                said = Piecewise(breaks, game.project(said.coefficients))
            miss = np.abs(said.sample(breaks, probes) - said_at(probes)).max(axis=(1, 2, 3))
            # Across a jump a polynomial would ring.
            ringing = (miss > JUMP * game.length)[:, None, None, None]
            tamed = said.coefficients.clip(
                values.min(1, keepdims=True), values.max(1, keepdims=True)
            )
            said = Piecewise(breaks, np.where(ringing, tamed, said.coefficients))
            allowed = max(1e-6 * game.length, 20 * self._rule.noise)
            rough = (miss > allowed) & (np.diff(breaks) > 1e-7 * game.horizon)
            if not rough.any():
                break
            breaks = subdivide(breaks, np.where(rough, 4, 1))
        return said


def _rough(omega: Piecewise, length: float) -> Any:
    """The inner breaks at which to restart: all, except the faint corners of a dense polygon."""
    if omega.degree != 1 or omega.pieces <= 2000:
        return np.ones(omega.pieces - 1, dtype=bool)
    widths = np.diff(omega.breaks)
    slopes = (omega.coefficients[:, 1] - omega.coefficients[:, 0]) / widths[:, None, None]
    corner = np.abs(np.diff(slopes, axis=0)).max(axis=(1, 2)) * np.minimum(widths[1:], widths[:-1])
    return (corner > 1e-5 * length) | (omega.jump_sizes() > 1e-9 * length)
