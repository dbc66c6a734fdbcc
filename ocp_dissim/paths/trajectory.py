"""The states and costs of a profile, by adaptive integration.

This is the judge of every solver, so it shares nothing with their discretisations.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import DOP853, Radau

from ..base.arrays import Array
from ..base.errors import ProblemError
from ..model import Game, Objective
from .controls import DENSE, ClosedLoop, Feedback, OpenLoop
from .piecewise import Piecewise, subdivide, times_at, times_inside
from .rates import rates_of, rounding_of_costs, terminal_costs

# In powers of ten: above the first, re-simulation needs all its accuracy; above the second, even
# rounding errors would lead a judgment off its path.
UNSTABLE, UNPLAYABLE = 5, 11
_NUDGE = 1e-6


def instability(
    widths: Array, x: Array, velocity: Callable[[Array], Array], length: float
) -> float:
    """In powers of ten, over the worst stretch. `x` is (step, agent, topic), in the steps' middles.

    It is exact for one topic, and otherwise an upper estimate.
    """
    # A judgment's velocity depends on no other judgment, so all can be moved at once.
    size, unmoved = _NUDGE * length, velocity(x)
    moved = [velocity(x + size * axis) - unmoved for axis in np.eye(x.shape[-1])]
    jacobian = np.nan_to_num(np.stack(moved, axis=-1) / size, posinf=0, neginf=0)
    symmetric = (jacobian + jacobian.swapaxes(-1, -2)) / 2
    rates = symmetric[..., 0, 0] if len(moved) == 1 else np.linalg.eigvalsh(symmetric)[..., -1]
    growth = np.cumsum(widths[:, None] * rates, axis=0)
    lowest = np.minimum(np.minimum.accumulate(growth), 0)
    return float((growth - lowest).max() / np.log(10))


_RTOL = 1e-10
_TIGHTEST = 3e-4  # of the tolerances, for an unstable profile: near the least that DOP853 takes
_STIFF = 3000  # the network's rate × the horizon, above which stability would set DOP853's steps
_MOST_TERMS = 2e6  # steps × edges, in the estimate of instability
_MOST_CRAWLING, _CRAWL = 500, 1e-4  # so many steps within this share of the horizon are stuck


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A profile with the true judgments and the N costs that it leads to."""

    game: Game
    omega: Piecewise
    x: Piecewise
    # The costs less `Game.cost_shifts`.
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

    def carried_to(self, game: Game) -> "Trajectory":
        """The same paths as a start in a game near by, though they do not quite follow there."""
        omega, x = (path.until(game.horizon) for path in (self.omega, self.x))
        return Trajectory(game, omega, x, self.shifted_costs)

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
        """The costs net of the lowest values of λ and the terminal cost along the path."""
        game = self.game
        mean = Piecewise(self.x.breaks, self.x.coefficients.mean(axis=2))
        path = np.concatenate(mean.sample(mean.breaks, np.linspace(0, 1, 5)))
        return self.shifted_costs - game.cost_floors(path)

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
    """Play a profile, or a rule in closed loop."""
    trajectory = _integrated(game, omega, 1.0)
    if isinstance(omega, Piecewise) and trajectory.instability > UNSTABLE:
        return _integrated(game, omega, _TIGHTEST)
    return trajectory


def _integrated(game: Game, omega: Piecewise | Feedback, tightening: float) -> Trajectory:
    shape, size = game.x0.shape, game.x0.size
    control = OpenLoop(game, omega) if isinstance(omega, Piecewise) else ClosedLoop(game, omega)
    length, horizon = game.length, game.horizon
    atol = np.repeat(
        [1e-11 * tightening * length, 1e-13 * length**2 * min(horizon, 1)], [size, shape[0]]
    )
    atol[size:] += rounding_of_costs(game)
    if isinstance(omega, Feedback):  # a rule's own rounding sets a floor too
        step = min(horizon, 1 / game.network.rate) / 10
        atol += omega.noise * step * np.repeat([game.network.rate, length], [size, shape[0]])
    y = np.concatenate([game.x0.ravel(), np.zeros(shape[0])])
    times, samples = [0.0], []
    for solver in _steps(game, control, y, tightening * _RTOL, atol):
        inside = times_at(np.array([times[-1], solver.t]), DENSE)[0]
        samples.append(solver.dense_output()(inside)[:size].T.reshape(-1, *shape))
        times.append(solver.t)
        y = solver.y
        if isinstance(omega, Feedback) and omega.foreign:
            _require_progress(game, times)
    x = Piecewise.fit(np.array(times), DENSE, np.array(samples))
    return Trajectory(game, control.recorded(x), x, y[size:] + terminal_costs(game, x.last))


def _require_progress(game: Game, times: list[float]) -> None:
    if len(times) > _MOST_CRAWLING and times[-1] - times[-_MOST_CRAWLING] < _CRAWL * game.horizon:
        raise ProblemError(
            f"the policy cannot be played past t = {times[-1]:g}, where it switches back and "
            "forth without end; make it continuous in x there"
        )


def _steps(
    game: Game, control: OpenLoop | ClosedLoop, y: Array, rtol: float, atol: Array
) -> Iterator[Any]:
    """The solver after each step."""
    shape, size, contacts = game.x0.shape, game.x0.size, Contacts(game)
    stiff = game.network.rate * game.horizon > _STIFF
    # Radau is of order 5 but its error estimate of order 3, which RADAU5 makes up for in this way.
    method, widening = (Radau, 0.1 * rtol ** (-1 / 3)) if stiff else (DOP853, 1.0)
    rtol, atol = widening * rtol, widening * atol
    step = longest = min(game.horizon / 8, np.inf if stiff else 4 / game.network.rate)

    at, earliest, latest = rates_of(game), 0.0, game.horizon

    def rates(t: float, y: Array) -> Array:
        return at(min(max(t, earliest), latest), y, control(t, y[:size]))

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
        if game.moving:
            earliest, latest = times_inside(np.array([begin, end]), [0, 1])[0].tolist()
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


def truthful(game: Game) -> Trajectory:
    """Everyone says the admissible thing nearest to her judgment."""
    return integrate(game, Feedback.of_judgments(game.project))


@dataclass(frozen=True, eq=False)
class Deviation:
    """`trajectory` is the whole profile after the objective's movers have left `original`."""

    original: Trajectory
    trajectory: Trajectory
    objective: Objective
    converged: bool

    @property
    def agent(self) -> int | None:
        movers = self.objective.movers
        return int(movers[0]) if len(movers) == 1 else None

    @property
    def gain(self) -> float:
        return self.original.gain(self.trajectory, self.objective.weights)

    @property
    def title(self) -> str:
        if self.agent is None:
            capped = not np.array_equal(
                self.objective.weights, self.trajectory.game.concept.weights[0]
            )
            lowered = "the uncapped part of θ·J" if capped else "θ·J"
            return f"A joint deviation lowers {lowered} by {self.gain:.3g}"
        return f"Agent {self.trajectory.game.names[self.agent]} deviates and gains {self.gain:.3g}"


class Contacts:
    """An error estimate sees only the instants that it samples, and at those the pull may be 0."""

    def __init__(self, game: Game) -> None:
        network = self._network = game.network
        self._length_scales = np.where(network.weight > 0, game.length_scales, np.inf)
        self._reaches = np.array([each.reach for each in network.kernels])[network.kind]
        self.finest = float(self._length_scales.min())

    def longest_step(self, x: Array, omega: Array, x_speeds: Array, omega_speeds: Array) -> float:
        """Each offset may come as far as its kernel's reach, or move by one grain."""
        network = self._network
        clear = np.linalg.norm(network.offsets(x, omega), axis=-1) - self._reaches
        speeds = omega_speeds[network.speaker] + x_speeds[network.listener]
        return float((np.maximum(clear, self._length_scales) / (speeds + 1e-100)).min())
