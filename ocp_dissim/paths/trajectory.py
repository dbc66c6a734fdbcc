"""The states and costs of a profile, by adaptive integration.

This is the judge of every solver, so it shares nothing with their discretisations.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.integrate import DOP853

from ..base.arrays import Array, numbers, shown
from ..base.errors import ProblemError
from ..model import Problem
from .piecewise import Piecewise, bernstein, subdivide, times_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Feedback = Callable[[Array], Array]

_RTOL = 1e-10
# DOP853's dense output has degree 7; these eight points recover it.
_DENSE = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A profile with the true judgments and the N costs that it leads to."""

    problem: Problem
    _omega: Piecewise = field(repr=False)
    _x: Piecewise = field(repr=False)
    # The costs less ζ T λ(x̄(0)).
    _shifted_costs: Array = field(repr=False)

    def x(self, t: Any) -> Array:
        """True judgments at times in [0, T], as (time, agent, topic)."""
        return self._x(self._times(t))

    def omega(self, t: Any) -> Array:
        """Expressed judgments at times in [0, T], as (time, agent, topic)."""
        return self._omega(self._times(t))

    @property
    def costs(self) -> Array:
        """J_1 … J_N."""
        problem = self.problem
        return self._shifted_costs + problem.zeta * problem.horizon * problem._lambda0

    def __repr__(self) -> str:
        return f"Trajectory({self.problem}, costs = {shown(self.costs.round(6))})"

    def plot(self, path: str | PathLike[str] | None = None, *, panels: Any = ()) -> "Figure":
        """Draw the judgments. `panels` may add "velocity", "costates" and "convergence"."""
        from ..plotting import plot_trajectory

        return plot_trajectory(self, path, panels)

    @property
    def _title(self) -> str:
        return "Simulated profile"

    @property
    def _parts(self) -> tuple[Problem, Piecewise, Piecewise, Array]:
        """The first arguments of a subclass's constructor."""
        return self.problem, self._omega, self._x, self._shifted_costs

    @property
    def _weighted_cost(self) -> float:
        """θ·J."""
        return float(self.problem._concept.weights[0] @ self.costs)

    def _gain(self, other: "Trajectory", weights: Array) -> float:
        """How much less the weighted cost is under the other profile."""
        return float(weights @ (self._shifted_costs - other._shifted_costs))

    def _steps(self, least: int, most: int) -> Array:
        """The integrator's own steps, which follow the profile's pieces, split or thinned."""
        breaks = self._x.breaks
        if len(breaks) > most:
            return np.union1d(breaks[:: 1 + len(breaks) // most], breaks[-1])
        return subdivide(breaks, np.ceil(np.diff(breaks) / breaks[-1] * min(least, most)))

    def _times(self, t: Any) -> Array:
        times, horizon = np.atleast_1d(numbers("t", t)), self.problem.horizon
        outside = np.abs(times - horizon / 2) > horizon * (0.5 + 1e-9)
        if outside.any():
            raise ProblemError(f"t = {times[outside][0]:g}; give times in [0, {horizon:g}]")
        return np.clip(times, 0, horizon)

    @cached_property
    def _net_costs(self) -> Array:
        """The costs net of λ's lowest value along the path."""
        problem = self.problem
        mean = Piecewise(self._x.breaks, self._x.coefficients.mean(axis=2))
        path = problem._lambda(mean.sample(mean.breaks, np.linspace(0, 1, 5)))
        return self._shifted_costs - problem.zeta * problem.horizon * (path.min() - path[0, 0])

    @property
    def _scale(self) -> float:
        """What a gain is divided by to give ε."""
        return float(self._scales.max())

    @property
    def _scales(self) -> Array:
        """The size of each net objective."""
        return self._sizes(self.problem._concept.weights @ self._net_costs)

    def _sizes(self, costs: Array) -> Array:
        """Their magnitudes, or a floor near 0."""
        problem = self.problem
        floor = 1e-6 * min(problem.horizon, 1) * min(problem._length, 1) ** 2
        return np.maximum(np.abs(costs), floor)


def integrate(problem: Problem, omega: Piecewise | Feedback) -> Trajectory:
    """Play a profile, or a rule that maps judgments to what is said."""
    shape, size = problem.x0.shape, problem.x0.size
    control = _Control(problem, omega)

    def rates(t: float, y: Array) -> Array:
        x = y[:size].reshape(shape)
        said = control(t, x)
        return np.append(problem.network.velocity(x, said), problem._running(x, said))

    length, horizon = problem._length, problem.horizon
    atol = np.repeat([1e-11 * length, 1e-13 * length**2 * min(horizon, 1)], [size, shape[0]])
    # No error below the rounding of λ can be asked for.
    atol[size:] += 1e-15 * np.abs(problem.zeta * problem._lambda0) * horizon
    # A step over a quiet stretch must not leap across a brief contact between two agents.
    longest = min(horizon / 8, 4 / problem.network.rate)
    y = np.concatenate([problem.x0.ravel(), np.zeros(shape[0])])
    times, samples, step = [0.0], [], longest
    for begin, end in pairwise(control.restarts):
        control.confine(begin, end)
        first = min(step, end - begin)
        solver = DOP853(rates, begin, y, end, longest, _RTOL, atol, first_step=first)
        while solver.status == "running":
            solver.step()
            if solver.status == "failed":
                raise ProblemError(
                    f"the dynamics cannot be integrated past t = {solver.t:g}; check that the "
                    "kernel and lambda are finite and continuous along the profile"
                )
            inside = times_at(np.array([times[-1], solver.t]), _DENSE)[0]
            samples.append(solver.dense_output()(inside)[:size].T.reshape(-1, *shape))
            times.append(solver.t)
        y, step = solver.y, solver.h_abs
    x = Piecewise.fit(np.array(times), _DENSE, np.array(samples))
    profile = omega if isinstance(omega, Piecewise) else _recorded(problem, omega, x)
    return Trajectory(problem, profile, x, y[size:])


def _recorded(problem: Problem, rule: Feedback, x: Piecewise) -> Piecewise:
    """What a rule says along x. Pieces in which it turns a corner are split."""
    breaks, probes = x.breaks, [0.03, 0.3, 0.5, 0.7, 0.97]
    for _ in range(3):
        fitted = Piecewise.fit(breaks, _DENSE, rule(x.sample(breaks, _DENSE)))
        said = Piecewise(breaks, problem._project(fitted.coefficients))
        miss = np.abs(said.sample(breaks, probes) - rule(x.sample(breaks, probes)))
        rough = miss.max(axis=(1, 2, 3)) > 1e-6 * problem._length
        if not rough.any():
            break
        breaks = subdivide(breaks, np.where(rough, 4, 1))
    return said


def truthful(problem: Problem) -> Trajectory:
    """Everyone says the admissible thing nearest to her judgment."""
    return integrate(problem, problem._project)


class _Control:
    """A profile as the integrator calls it: fast, and one-sided between two restarts."""

    def __init__(self, problem: Problem, omega: Piecewise | Feedback) -> None:
        self._omega = omega
        self.restarts = np.array([0, problem.horizon])
        if isinstance(omega, Piecewise):
            self.restarts = omega.breaks[np.r_[True, _rough(omega, problem._length), True]]

    def confine(self, begin: float, end: float) -> None:
        if isinstance(self._omega, Piecewise):
            self._first, last = np.searchsorted(self._omega.breaks, [begin, end])
            self._inner = self._omega.breaks[self._first + 1 : last]

    def __call__(self, t: float, x: Array) -> Array:
        omega = self._omega
        if not isinstance(omega, Piecewise):
            return omega(x)
        k = self._first + self._inner.searchsorted(t) if len(self._inner) else self._first
        begin, end = omega.breaks[k], omega.breaks[k + 1]
        basis = bernstein(omega.degree, (t - begin) / (end - begin))
        return (basis @ omega.coefficients[k].reshape(len(basis), -1)).reshape(x.shape)


def _rough(omega: Piecewise, length: float) -> Any:
    """The inner breaks at which to restart: all, except the faint corners of a dense polygon."""
    if omega.degree != 1 or omega.pieces <= 2000:
        return np.ones(omega.pieces - 1, dtype=bool)
    widths = np.diff(omega.breaks)
    slopes = (omega.coefficients[:, 1] - omega.coefficients[:, 0]) / widths[:, None, None]
    corner = np.abs(np.diff(slopes, axis=0)).max(axis=(1, 2)) * np.minimum(widths[1:], widths[:-1])
    return (corner > 1e-5 * length) | (omega.jump_sizes() > 1e-9 * length)
