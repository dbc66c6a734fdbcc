"""The states and costs of a profile, by adaptive integration.

This is the judge of every solver, so it shares nothing with their discretisations.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import comb
from typing import Any

import numpy as np
from scipy.integrate import DOP853, Radau

from ..base.arrays import Array
from ..base.errors import ProblemError
from ..model import Game
from .contacts import Contacts
from .instability import UNSTABLE, instability
from .piecewise import Piecewise, chebyshev, subdivide, times_at
from .rates import rates_of

Feedback = Callable[[Array], Array]

_RTOL = 1e-10
_TIGHTEST = 3e-4  # of the tolerances, for an unstable profile: near the least that DOP853 takes
_STIFF = 3000  # the network's rate × the horizon, above which stability would set DOP853's steps
_MOST_TERMS = 2e6  # steps × edges, in the estimate of instability
# DOP853's dense output has degree 7; these eight points recover it.
_DENSE = chebyshev(7)


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A profile with the true judgments and the N costs that it leads to."""

    game: Game
    omega: Piecewise
    x: Piecewise
    # The costs less ζ T λ(x̄(0)).
    shifted_costs: Array

    @property
    def costs(self) -> Array:
        """J_1 … J_N."""
        return self.shifted_costs + self.game.cost_shifts

    @property
    def weighted_cost(self) -> float:
        """θ·J."""
        return float(self.game.concept.weights[0] @ self.costs)

    def objective(self, weights: Array) -> float:
        """The weighted shifted cost, which is what solvers compare."""
        return float(weights @ self.shifted_costs)

    def gain(self, other: "Trajectory", weights: Array) -> float:
        """How much less the weighted cost is under the other profile."""
        return float(weights @ (self.shifted_costs - other.shifted_costs))

    def resembles(self, other: "Trajectory", share: float) -> bool:
        """Whether every cost is the same to within this share of the scale."""
        return bool(np.abs(self.shifted_costs - other.shifted_costs).max() < share * self.scale)

    def steps(self, least: int, most: int) -> Array:
        """The integrator's own steps, which follow the profile's pieces, split or thinned."""
        breaks = self.x.breaks
        if len(breaks) > most:
            return np.union1d(breaks[:: 1 + len(breaks) // most], breaks[-1])
        return subdivide(breaks, np.ceil(np.diff(breaks) / breaks[-1] * min(least, most)))

    @cached_property
    def instability(self) -> float:
        """By how many powers of ten an error in a judgment may grow."""
        game, network = self.game, self.game.network
        breaks = self.steps(1, 1 + int(_MOST_TERMS // (len(network.weight) * game.n_topics)))
        x, omega = (path.sample(breaks, [0.5])[:, 0] for path in (self.x, self.omega))
        return instability(np.diff(breaks), x, lambda x: network.velocity(x, omega), game.length)

    @cached_property
    def net_costs(self) -> Array:
        """The costs net of λ's lowest value along the path."""
        game = self.game
        mean = Piecewise(self.x.breaks, self.x.coefficients.mean(axis=2))
        path = game.lambda_at(mean.sample(mean.breaks, np.linspace(0, 1, 5)))
        return self.shifted_costs - game.zeta * game.horizon * (path.min() - path[0, 0])

    @property
    def scale(self) -> float:
        """What a gain is divided by to give ε."""
        return float(self.scales.max())

    @property
    def scales(self) -> Array:
        """The size of each net objective."""
        return self.sizes(self.game.concept.weights @ self.net_costs)

    def sizes(self, costs: Array) -> Array:
        """Their magnitudes, or a floor near 0."""
        game = self.game
        floor = 1e-6 * min(game.horizon, 1) * min(game.length, 1) ** 2
        return np.maximum(np.abs(costs), floor)


def profile_of(guess: Piecewise | Trajectory | None) -> Piecewise | None:
    return guess.omega if isinstance(guess, Trajectory) else guess


def integrate(game: Game, omega: Piecewise | Feedback) -> Trajectory:
    """Play a profile, or a rule that maps judgments to what is said."""
    played = _integrated(game, omega, 1.0)
    if isinstance(omega, Piecewise) and played.instability > UNSTABLE:
        return _integrated(game, omega, _TIGHTEST)
    return played


def _integrated(game: Game, omega: Piecewise | Feedback, tightening: float) -> Trajectory:
    shape, size = game.x0.shape, game.x0.size
    control, at = _Control(game, omega), rates_of(game)

    def rates(t: float, y: Array) -> Array:
        return at(y, control(t, y[:size]))

    length, horizon = game.length, game.horizon
    atol = np.repeat(
        [1e-11 * tightening * length, 1e-13 * length**2 * min(horizon, 1)], [size, shape[0]]
    )
    # No error below the rounding of λ can be asked for.
    atol[size:] += 1e-15 * np.abs(game.zeta * game.lambda0) * horizon
    y = np.concatenate([game.x0.ravel(), np.zeros(shape[0])])
    times, samples = [0.0], []
    for solver in _steps(game, control, rates, y, tightening * _RTOL, atol):
        inside = times_at(np.array([times[-1], solver.t]), _DENSE)[0]
        samples.append(solver.dense_output()(inside)[:size].T.reshape(-1, *shape))
        times.append(solver.t)
        y = solver.y
    x = Piecewise.fit(np.array(times), _DENSE, np.array(samples))
    profile = omega if isinstance(omega, Piecewise) else _recorded(game, omega, x)
    return Trajectory(game, profile, x, y[size:])


def _steps(
    game: Game, control: "_Control", rates: Callable[..., Array], y: Array, rtol: float, atol: Array
) -> Iterator[Any]:
    """The solver after each step."""
    shape, size, contacts = game.x0.shape, game.x0.size, Contacts(game)
    stiff = game.network.rate * game.horizon > _STIFF
    # Radau is of order 5 but its error estimate of order 3, which RADAU5 makes up for in this way.
    method, widening = (Radau, 0.1 * rtol ** (-1 / 3)) if stiff else (DOP853, 1.0)
    rtol, atol = widening * rtol, widening * atol
    step = longest = min(game.horizon / 8, np.inf if stiff else 4 / game.network.rate)

    def allowed(t: float, y: Array, slopes: Array, wanted: float) -> float:
        x, x_speeds = y[:size].reshape(shape), np.linalg.norm(slopes[:size].reshape(shape), axis=1)
        speeds = control.speeds(x_speeds)
        if (x_speeds.max() + speeds.max()) * wanted <= contacts.finest:
            return longest
        return min(
            longest, contacts.longest_step(x, control(t, x).reshape(shape), x_speeds, speeds)
        )

    for begin, end in pairwise(control.restarts):
        control.confine(begin, end)
        first = min(step, end - begin)
        solver = method(rates, begin, y, end, longest, rtol, atol, first_step=first)
        while solver.status == "running":
            solver.max_step = allowed(solver.t, solver.y, solver.f, min(longest, end - solver.t))
            solver.step()
            if solver.status == "failed":
                raise ProblemError(
                    f"the dynamics cannot be integrated past t = {solver.t:g}; check that the "
                    "kernel and lambda are finite and continuous along the profile"
                )
            yield solver
        y, step = solver.y, solver.h_abs


def _recorded(game: Game, rule: Feedback, x: Piecewise) -> Piecewise:
    """What a rule says along x. Pieces in which it turns a corner are split."""
    breaks, probes = x.breaks, [0.03, 0.3, 0.5, 0.7, 0.97]
    for _ in range(3):
        fitted = Piecewise.fit(breaks, _DENSE, rule(x.sample(breaks, _DENSE)))
        said = Piecewise(breaks, game.project(fitted.coefficients))
        miss = np.abs(said.sample(breaks, probes) - rule(x.sample(breaks, probes)))
        rough = miss.max(axis=(1, 2, 3)) > 1e-6 * game.length
        if not rough.any():
            break
        breaks = subdivide(breaks, np.where(rough, 4, 1))
    return said


def truthful(game: Game) -> Trajectory:
    """Everyone says the admissible thing nearest to her judgment."""
    return integrate(game, game.project)


class _Control:
    """A profile as the integrator calls it: fast, and one-sided between two restarts."""

    def __init__(self, game: Game, omega: Piecewise | Feedback) -> None:
        self._omega, self._shape = omega, game.x0.shape
        self.restarts = np.array([0, game.horizon])
        if isinstance(omega, Piecewise):
            self.restarts = omega.breaks[np.r_[True, _rough(omega, game.length), True]]
            self._flat = omega.coefficients.reshape(*omega.coefficients.shape[:2], -1)
            self._terms = [
                (comb(omega.degree, j), j, omega.degree - j) for j in range(omega.degree + 1)
            ]
            self._speeds = np.linalg.norm(omega.derivative().coefficients, axis=-1).max(axis=1)

    def confine(self, begin: float, end: float) -> None:
        if isinstance(self._omega, Piecewise):
            self._first, last = np.searchsorted(self._omega.breaks, [begin, end])
            self._ends = self._omega.breaks[self._first : last + 1].tolist()
            self._fastest = self._speeds[self._first : last].max(axis=0)

    def speeds(self, x_speeds: Array) -> Array:
        """Per agent, a bound until the next restart. A rule moves about as fast as x."""
        return self._fastest if isinstance(self._omega, Piecewise) else x_speeds + x_speeds.max()

    def __call__(self, t: float, x: Array) -> Array:
        """Flat."""
        if not isinstance(self._omega, Piecewise):
            return self._omega(x.reshape(self._shape)).ravel()
        # In plain floats, which are several times as fast as `bernstein` at one instant.
        t, ends = float(t), self._ends
        k = bisect_left(ends, t, 1, len(ends) - 1) - 1
        s = (t - ends[k]) / (ends[k + 1] - ends[k])
        return np.dot(
            [c * s**i * (1 - s) ** j for c, i, j in self._terms], self._flat[self._first + k]
        )


def _rough(omega: Piecewise, length: float) -> Any:
    """The inner breaks at which to restart: all, except the faint corners of a dense polygon."""
    if omega.degree != 1 or omega.pieces <= 2000:
        return np.ones(omega.pieces - 1, dtype=bool)
    widths = np.diff(omega.breaks)
    slopes = (omega.coefficients[:, 1] - omega.coefficients[:, 0]) / widths[:, None, None]
    corner = np.abs(np.diff(slopes, axis=0)).max(axis=(1, 2)) * np.minimum(widths[1:], widths[:-1])
    return (corner > 1e-5 * length) | (omega.jump_sizes() > 1e-9 * length)
