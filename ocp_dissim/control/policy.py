"""The feedback law along a plan, and the policy that plays it."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..indirect.canonical import Canonical
from ..indirect.equations import Path
from ..model.stage_game import joint_step
from ..paths import Piecewise, Result
from .neighbours import Forcing, NeighbouringExtremals, ReferenceExtremal, regular_plan

_WHAT = "feedback law"


class _Tuning:
    dampings = (0.1, 1, 10, 100)  # tried in turn if the true gains are unbounded
    min_curvature = 0.1  # in units of `Game.curvature`, for the step that leaves a constraint
    min_step = 1e-9  # a step against a constraint of fewer `Game.length`s is ignored
    max_shift = 0.5  # of a switch, as a share of the time in which one speaker moves a judgment


class _Side(NamedTuple):
    """An arc at a switch, and how it would go on past it."""

    x: Array
    velocity: Array
    omega: Array
    omega_rate: Array
    terms: Array  # see `_policy_terms`
    timing: Array  # the derivative of the switching time by x on this arc


class Policy:
    """ω as a function of (t, x). `doubts` say where its gains are not the true derivative."""

    def __init__(self, result: Result, budget: Budget) -> None:
        result = regular_plan(result, _WHAT)
        self.game = result.trajectory.game
        system = Canonical(self.game)
        reference = ReferenceExtremal(result, system, _WHAT, budget)
        path, cause = reference.path, reference.failure
        for damping in _Tuning.dampings if cause else (0, *_Tuning.dampings):
            near = NeighbouringExtremals(system, path, Forcing.none(system, path), damping)
            if (t := near.conjugate_time()) is None:
                break
            cause = cause or f"the true ones grow without bound near t = {t:.3g}"
        else:
            raise ProblemError(
                f"this solution has no {_WHAT}: {cause}. Plan anew with a Controller"
            )
        by_state = near.by_state()
        responses = near.responses(by_state)
        terms = _policy_terms(path, *responses)
        if damping:
            terms[..., system.states : -1] = 0
            self.doubts = [f"{cause}, so they are damped, and only keep close to the plan"]
        else:
            self.doubts = [*reference.irregularities(), *near.constraint_irregularities(*responses)]
            for each in near.switch_irregularities:
                self.doubts.append(f"{each}, so that switch is held in place")
        self._terms = path.grid.fit(terms)
        self._times = np.zeros(0) if damping else near.switches.times
        # The result's own switches are a little off, and the gains must change with the arcs.
        self._x, self._omega = result.trajectory.x, result.trajectory.omega
        if len(self._times):
            self._x, self._omega = path.grid.fit(path.x), path.grid.fit(path.omega)
        self._sides = [_sides(near, by_state, terms, k) for k in range(len(self._times))]

    def gains(self, t: Array) -> Array:
        """Return ∂ω/∂x, as (…, agent, topic, agent, topic)."""
        shape = self.game.x0.shape
        gains = Piecewise(self._terms.breaks, self._terms.coefficients[..., : self.game.x0.size])
        return gains(t).reshape(*t.shape, *shape, *shape)

    def __call__(self, t: float, x: Array) -> Array:
        game, n = self.game, x.size
        planned, omega, terms = self._arc(t, x)
        away = (x - planned).ravel()
        omega = omega + terms[..., :n] @ away
        # On a constraint, g is its multiplier. The agent leaves it only once that has fallen to 0.
        gradient, curvature = terms[..., n : 2 * n] @ away + terms[..., -2], terms[:, :1, -1]
        curvature = np.maximum(curvature, _Tuning.min_curvature * game.curvature)
        nearest = game.project(omega - gradient / curvature)
        if np.abs(nearest - omega).max() < _Tuning.min_step * game.length:
            return game.project(omega)
        return joint_step(game, omega, gradient, curvature)

    def _arc(self, t: float, x: Array) -> tuple[Array, Array, Array]:
        """Return the planned x, ω and terms. If x moves a switch past t, use the other arc's."""
        planned = self._x(t)
        if len(self._times):
            k = int(np.abs(self._times - t).argmin())
            since = t - self._times[k]
            this, other = reversed(self._sides[k]) if since >= 0 else self._sides[k]
            near = abs(since) * self.game.network.strongest_pull < _Tuning.max_shift
            if near and (since >= this.timing @ (x - planned).ravel()) != (since >= 0):
                omega = other.omega + since * other.omega_rate
                return other.x + since * other.velocity, omega, other.terms
        return planned, self._omega(t), self._terms(t)


def _policy_terms(path: Path, gains: Array, by_x: Array) -> Array:
    """Stack ∂ω/∂x, ∂g/∂x, g and H's largest curvature in ω, for each node, agent and topic."""
    sharpest = np.linalg.eigvalsh(path.omega_hessian)[..., -1:] + 0 * path.omega
    return np.concatenate([gains, by_x, np.stack([path.gradient(), sharpest], axis=-1)], axis=-1)


def _sides(near: NeighbouringExtremals, by_state: Array, terms: Array, k: int) -> list[_Side]:
    """Return the arcs before and after the k-th switch."""
    at, system, sides = near.switches.at[k], near.system, []
    early = near.timing[k] @ by_state[at - 1, -1]
    timings = early, early / (1 + early @ near.state_jumps[k, : system.states])
    nodes = (at - 1, -1), (at, 0)
    for side, node, timing in zip(near.switches.sides, nodes, timings, strict=True):
        rate = near.gains[node] @ system.slopes(side)[k]
        sides.append(_Side(side.x[k], side.velocity[k], side.omega[k], rate, terms[node], timing))
    return sides
