"""Re-simulation: the judgments and costs that a control leads to, by adaptive integration.

This is the judge of every solver, so it shares nothing with their discretisations.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import pairwise
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853, Radau

from ..base.arrays import Array
from ..base.errors import ProblemError
from ..model import Game
from .piecewise import JUMP, Piecewise, chebyshev, merge, subdivide, times_at, times_inside
from .rates import rates_of, rounding_of_costs, terminal_costs
from .trajectory import UNSTABLE, Trajectory

_NODES = chebyshev(7)  # DOP853's dense output has degree 7, so these eight points recover it


class _Tuning:
    rtol = 1e-10  # the integrator's relative tolerance
    tightening = 3e-4  # scales the tolerances of an unstable profile, to near DOP853's limit
    stiff = 3000  # the network's rate × horizon, above which Radau takes the place of DOP853
    far = 100  # sizes of the hull; a judgment beyond that no longer limits the steps
    stall_steps = 500  # a user's policy has stalled if this many steps in a row…
    stall_span = 1e-4  # …cover less than this share of the horizon
    policy_travel = 16  # the `Game.length`s that a user's policy may move by itself in one horizon


class Feedback(NamedTuple):
    """A policy ω(t, x), for times (…) and judgments (…, N, d)."""

    omega: Callable[[Any, Array], Array]
    user_defined: bool = False  # a user's policy may jump or move quickly in time
    noise: float = 0.0  # the size of its rounding errors


def integrate(game: Game, omega: Piecewise | Feedback) -> Trajectory:
    """Simulate a profile in open loop, or a policy in closed loop."""
    trajectory = _integrate(game, omega, 1.0)
    if isinstance(omega, Piecewise) and trajectory.instability > UNSTABLE:
        return _integrate(game, omega, _Tuning.tightening)
    return trajectory


def truthful(game: Game) -> Trajectory:
    """Everyone expresses the admissible value nearest to her judgment."""
    return integrate(game, Feedback(lambda _, x: game.project(x)))


def _integrate(game: Game, omega: Piecewise | Feedback, tightening: float) -> Trajectory:
    """The integrator's state y holds the flattened judgments, and then the N costs so far."""
    size, length, horizon = game.x0.size, game.length, game.horizon
    control = _OpenLoop(game, omega) if isinstance(omega, Piecewise) else _ClosedLoop(game, omega)
    blocks = [size, game.n_agents]
    atol = np.repeat([1e-11 * tightening * length, 1e-13 * length**2 * min(horizon, 1)], blocks)
    atol[size:] += rounding_of_costs(game)
    if isinstance(omega, Feedback):  # the policy's own rounding limits the accuracy too
        step = min(horizon, 1 / game.network.rate) / 10
        atol += omega.noise * step * np.repeat([game.network.rate, length], blocks)
    times, samples = [0.0], []
    for solver in _steps(game, control, tightening * _Tuning.rtol, atol):
        inside = times_at(np.array([times[-1], solver.t]), _NODES)[0]
        samples.append(solver.dense_output()(inside)[:size].T.reshape(-1, *game.x0.shape))
        times.append(solver.t)
        may_stall = isinstance(omega, Feedback) and omega.user_defined
        if may_stall and len(times) > _Tuning.stall_steps:
            _require_progress(game, times)
    x = Piecewise.fit(np.array(times), _NODES, np.array(samples))
    return Trajectory(game, control.profile(x), x, solver.y[size:] + terminal_costs(game, x.last))


def _require_progress(game: Game, times: list[float]) -> None:
    if times[-1] - times[-_Tuning.stall_steps] < _Tuning.stall_span * game.horizon:
        raise ProblemError(
            f"the policy cannot be played past t = {times[-1]:g}, where it switches back and "
            "forth without end; make it continuous in x there"
        )


def _steps(
    game: Game, control: "_OpenLoop | _ClosedLoop", rtol: float, atol: Array
) -> Iterator[Any]:
    """Yield SciPy's solver after each step. It starts afresh at each of `control.restarts`."""
    network, shape, size = game.network, game.x0.shape, game.x0.size
    stiff = network.rate * game.horizon > _Tuning.stiff
    # Radau is of order 5 but its error estimate of order 3, which RADAU5 makes up for in this way.
    method, widening = (Radau, 0.1 * rtol ** (-1 / 3)) if stiff else (DOP853, 1.0)
    rtol, atol = widening * rtol, widening * atol
    step = longest = min(game.horizon / 8, np.inf if stiff else 4 / network.rate)
    length_scales = np.where(network.weight > 0, game.length_scales, np.inf)
    finest = float(length_scales.min())
    reaches = np.array([each.reach for each in network.kernels])[network.kind]
    model_rates = rates_of(game)
    earliest, latest = 0.0, game.horizon
    extent = np.abs(game.hull).max() + game.length

    def rates(t: float, y: Array) -> Array:
        return model_rates(min(max(t, earliest), latest), y, control(t, y[:size]))

    def longest_step(t: float, y: Array, slopes: Array, wanted: float) -> float:
        """The error estimate would miss a pull that comes and goes between two of its samples.

        So an offset ω_j − x_i may only come up to its kernel's reach, or move by one length scale.
        """
        x, x_speeds = y[:size].reshape(shape), np.linalg.norm(slopes[:size].reshape(shape), axis=1)
        x_speeds[np.abs(x).max(axis=1) > _Tuning.far * extent] = 0
        omega_speeds = control.speeds(x_speeds)
        if (x_speeds.max() + omega_speeds.max()) * wanted <= finest:
            return longest
        offsets = network.offsets(x, control(t, x).reshape(shape))
        free = np.maximum(np.linalg.norm(offsets, axis=-1) - reaches, length_scales)
        speeds = omega_speeds[network.speaker] + x_speeds[network.listener]
        return min(longest, float((free / (speeds + 1e-100)).min()))

    y = np.concatenate([game.x0.ravel(), np.zeros(game.n_agents)])
    for begin, end in pairwise(control.restarts):
        if isinstance(control, _OpenLoop):
            control.confine(begin, end)
        if game.moving:  # the cost may jump at a restart, and must be seen from within
            earliest, latest = times_inside(np.array([begin, end]), [0, 1])[0].tolist()
        solver = method(
            rates, begin, y, end, longest, rtol, atol, first_step=min(step, end - begin)
        )
        while solver.status == "running":
            wanted = min(longest, end - solver.t)
            solver.max_step = longest_step(solver.t, solver.y, solver.f, wanted)
            solver.step()
            if solver.status == "failed":
                raise ProblemError(
                    f"the dynamics cannot be integrated past t = {solver.t:g}; check that the "
                    "kernel and all terms are finite and continuous along the profile"
                    + ", and that the drift does not blow up"
                    * game.has_drift
                )
            yield solver
        y, step = solver.y, solver.h_abs


class _OpenLoop:
    """A profile as the integrator calls it: at one instant, and flattened."""

    def __init__(self, game: Game, omega: Piecewise) -> None:
        self._omega = omega
        self.restarts = omega.breaks[np.r_[True, _restarts_at(omega, game.length), True]]
        if len(game.knots):
            self.restarts = merge(self.restarts, game.knots)
        self._flat = omega.coefficients.reshape(*omega.coefficients.shape[:2], -1)
        self._terms = [
            (comb(omega.degree, j), j, omega.degree - j) for j in range(omega.degree + 1)
        ]
        self._speeds = np.linalg.norm(omega.derivative().coefficients, axis=-1).max(axis=1)

    def confine(self, begin: float, end: float) -> None:
        """Use only the pieces between two restarts, so that a jump at either is not seen."""
        inner, margin = self._omega.breaks[1:-1], 1e-3 * min(end - begin, 1e-9 * end)
        self._first, last = np.searchsorted(inner, [begin + margin, end - margin])
        self._ends = self._omega.breaks[self._first : last + 2].tolist()
        self._fastest = self._speeds[self._first : last + 1].max(axis=0)

    def speeds(self, x_speeds: Array) -> Array:
        """Per agent, a bound on the speed of ω until the next restart."""
        return self._fastest

    def __call__(self, t: float, x: Array) -> Array:
        # Plain floats are several times as fast as `bernstein` at one instant.
        t, ends = float(t), self._ends
        k = bisect_left(ends, t, 1, len(ends) - 1) - 1
        s = (t - ends[k]) / (ends[k + 1] - ends[k])
        return np.dot(
            [c * s**i * (1 - s) ** j for c, i, j in self._terms], self._flat[self._first + k]
        )

    def profile(self, x: Piecewise) -> Piecewise:
        return self._omega


class _ClosedLoop:
    """A policy as the integrator calls it, with the methods of `_OpenLoop`."""

    def __init__(self, game: Game, policy: Feedback) -> None:
        self._game, self._policy = game, policy
        self.restarts = np.r_[0, game.knots, game.horizon]

    def speeds(self, x_speeds: Array) -> Array:
        """A policy moves about as fast as x. The user's may also move by itself."""
        own = _Tuning.policy_travel * self._game.length / self._game.horizon
        return x_speeds + x_speeds.max() + (own if self._policy.user_defined else 0)

    def __call__(self, t: float, x: Array) -> Array:
        return self._policy.omega(t, x.reshape(self._game.x0.shape)).ravel()

    def profile(self, x: Piecewise) -> Piecewise:
        """Fit the policy's ω along x. Pieces that fit badly, as at a corner, are split."""
        game, breaks = self._game, x.breaks
        probes = [0.03, 0.3, 0.5, 0.7, 0.97]

        def omega_at(fractions: Any) -> Array:
            return self._policy.omega(times_inside(breaks, fractions), x.sample(breaks, fractions))

        for _ in range(3):
            values = omega_at(_NODES)
            omega = Piecewise.fit(breaks, _NODES, values)
            if np.abs(values - game.project(values)).max() <= 1e-9 * game.length:
                omega = Piecewise(breaks, game.project(omega.coefficients))
            miss = np.abs(omega.sample(breaks, probes) - omega_at(probes)).max(axis=(1, 2, 3))
            # A polynomial overshoots across a jump, so there it is clipped to the values' range.
            at_jump = (miss > JUMP * game.length)[:, None, None, None]
            lowest, highest = values.min(1, keepdims=True), values.max(1, keepdims=True)
            clipped = omega.coefficients.clip(lowest, highest)
            omega = Piecewise(breaks, np.where(at_jump, clipped, omega.coefficients))
            allowed = max(1e-6 * game.length, 20 * self._policy.noise)
            rough = (miss > allowed) & (np.diff(breaks) > 1e-7 * game.horizon)
            if not rough.any():
                break
            breaks = subdivide(breaks, np.where(rough, 4, 1))
        return omega


def _restarts_at(omega: Piecewise, length: float) -> Any:
    """Per inner break, whether to restart. Only a dense polygon's faint corners are skipped."""
    if omega.degree != 1 or omega.pieces <= 2000:
        return np.ones(omega.pieces - 1, dtype=bool)
    widths = np.diff(omega.breaks)
    slopes = (omega.coefficients[:, 1] - omega.coefficients[:, 0]) / widths[:, None, None]
    corner = np.abs(np.diff(slopes, axis=0)).max(axis=(1, 2)) * np.minimum(widths[1:], widths[:-1])
    return (corner > 1e-5 * length) | (omega.jump_sizes() > 1e-9 * length)
