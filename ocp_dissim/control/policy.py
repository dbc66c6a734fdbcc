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
from .nearby import ReferenceExtremal, require_plan
from .neighbours import Forcing, NeighbouringExtremals
from .regularity import constraint_flaws, flaws

_WHAT = "feedback law"
_DAMPINGS = (0, 0.1, 1, 10, 100)  # tried in turn, until the gains are bounded
_SOFTEST = 0.1  # of an agent's own curvature, in the step that lets her leave a constraint
_IDLE = 1e-9  # in `Game.length`s: a smaller step against a constraint is none
_LONGEST_SHIFT = 0.5  # of a switch, in the time that one voice takes to move a judgment


class _Side(NamedTuple):
    """An arc at a switch, and how it would go on past it."""

    x: Array
    velocity: Array
    omega: Array
    omega_rate: Array
    terms: Array
    timing: Array  # the switch's delay by the deviation from this arc


class Policy:
    """`doubts` say where the gains are not the true derivative."""

    def __init__(self, result: Result, budget: Budget) -> None:
        require_plan(result, _WHAT)
        self.game = result.trajectory.game
        system = Canonical(self.game)
        nearby = ReferenceExtremal(result, system, _WHAT, budget)
        path, flaw = nearby.path, nearby.flaw
        for damping in _DAMPINGS[bool(flaw) :]:
            near = NeighbouringExtremals(system, path, Forcing.none(system, path), damping)
            if (t := near.conjugate_time()) is None:
                break
            flaw = flaw or f"the true ones grow without bound near t = {t:.3g}"
        else:
            raise ProblemError(f"this solution has no {_WHAT}: {flaw}. Plan anew with a Controller")
        by_state = near.by_state()
        responses = near.responses(by_state)
        terms = _terms(path, *responses)
        if damping:
            terms[..., system.states : -1] = 0
            self.doubts = [f"{flaw}, so they are damped, and only keep close to the plan"]
        else:
            held = [f"{flaw}, so that switch is held in place" for flaw in near.flaws if flaw]
            self.doubts = [*flaws(path), *constraint_flaws(path, *responses), *held]
        self._terms, self._times = (
            path.grid.fit(terms),
            near.switches.times[: 0 if damping else None],
        )
        # The result's own switches are a little off, and the gains must change with the arcs.
        self._x, self._omega = result.trajectory.x, result.trajectory.omega
        if len(self._times):
            self._x, self._omega = path.grid.fit(path.x), path.grid.fit(path.omega)
        self._sides = [_sides(near, by_state, terms, k) for k in range(len(self._times))]

    def gains(self, t: Array) -> Array:
        """∂ω/∂x, as (…, agent, topic, agent, topic)."""
        shape = self.game.x0.shape
        gains = Piecewise(self._terms.breaks, self._terms.coefficients[..., : self.game.x0.size])
        return gains(t).reshape(*t.shape, *shape, *shape)

    def __call__(self, t: float, x: Array) -> Array:
        game, n = self.game, x.size
        planned, omega, terms = self._arc(t, x)
        away = (x - planned).ravel()
        said = omega + terms[..., :n] @ away
        # What a constraint holds back. It must be used up before the agent leaves the constraint.
        gradient, curvature = terms[..., n : 2 * n] @ away + terms[..., -2], terms[:, :1, -1]
        curvature = np.maximum(curvature, _SOFTEST * game.curvature)
        nearest = game.project(said - gradient / curvature)
        if np.abs(nearest - said).max() < _IDLE * game.length:
            return game.project(said)
        return joint_step(game, said, gradient, curvature)

    def _arc(self, t: float, x: Array) -> tuple[Array, Array, Array]:
        """The plan at t; or the arc across the nearest switch, if x has moved that past t."""
        planned = self._x(t)
        if len(self._times):
            k = int(np.abs(self._times - t).argmin())
            since, (own, other) = t - self._times[k], self._sides[k]
            if since >= 0:
                own, other = other, own
            near = abs(since) * self.game.network.strongest_pull < _LONGEST_SHIFT
            if near and (since >= own.timing @ (x - planned).ravel()) != (since >= 0):
                omega = other.omega + since * other.omega_rate
                return other.x + since * other.velocity, omega, other.terms
        return planned, self._omega(t), self._terms(t)


def _terms(path: Path, gains: Array, by_x: Array) -> Array:
    """Per node, agent and topic: ∂ω/∂x, ∂g/∂x, g, and the agent's sharpest curvature."""
    sharpest = np.linalg.eigvalsh(path.own_hessian)[..., -1:] + 0 * path.omega
    return np.concatenate([gains, by_x, np.stack([path.gradient(), sharpest], axis=-1)], axis=-1)


def _sides(near: NeighbouringExtremals, by_state: Array, terms: Array, k: int) -> tuple[_Side, ...]:
    """Before the switch, and after it."""
    at, system = near.switches.at[k], near.system
    early = near.timing[k] @ by_state[at - 1, -1]
    timings = early, early / (1 + early @ near.state_jumps[k, : system.states])
    return tuple(
        _Side(
            side.x[k],
            side.velocity[k],
            side.omega[k],
            near.gains[node] @ system.slopes(side)[k],
            terms[node],
            timing,
        )
        for side, node, timing in zip(
            near.switches.sides, ((at - 1, -1), (at, 0)), timings, strict=True
        )
    )
