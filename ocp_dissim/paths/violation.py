"""How near a re-simulated profile comes to its constraints, or how far it breaks them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..model.constraints import Inequality
from ..model.evidence import TIME, probes
from .piecewise import Piecewise, chebyshev, merge, times_at, times_inside

_FRACTIONS = chebyshev(16)  # of each step of the integrator, and again about the worst of those
_ROUNDING = 1e-7  # in `Game.length`s: a smaller step in ω is no jump
_ACTIVE = 1e-4  # in `Game.length`s: a constraint that comes this near counts as active


class Excess(NamedTuple):
    """By how much a constraint is exceeded, in its own units. It is negative if there is room."""

    amount: float = -np.inf
    constraint: str = ""
    agent: int = 0
    time: float = 0.0

    def is_active(self, game: Game) -> bool:
        return self.amount > -_ACTIVE * game.length

    def described(self, game: Game) -> str:
        state = f"broken by {self.amount:.3g}" if self.amount > _ACTIVE * game.length else "active"
        return self._told(game, state)

    def summary(self, game: Game) -> str:
        active = self.described(game) if self.is_active(game) else "no constraint is active"
        return f"violation {max(self.amount, 0):.1e}; {active}"

    def described_as_broken(self, game: Game) -> str:
        return self._told(game, f"broken by {self.amount:.3g}")

    def _told(self, game: Game, state: str) -> str:
        who = game.names[self.agent]
        return f"{self.constraint} is {state} for agent {who} at t = {self.time:.4g}"


def allowed_violation(game: Game, tol: float) -> float:
    return tol * min(game.length, 1)


def largest_excesses(game: Game, omega: Piecewise, x: Piecewise) -> list[Excess]:
    """Each agent's, over all her constraints and all times."""
    found = [Excess(agent=agent) for agent in range(game.n_agents)]
    for constraint, t, values in _sampled(game, omega, x):
        values = np.nan_to_num(values, nan=np.inf, posinf=np.inf, neginf=-np.inf)
        for agent, k in enumerate(values.argmax(axis=0).tolist()):
            if values[k, agent] > found[agent].amount:
                found[agent] = Excess(float(values[k, agent]), constraint, agent, float(t[k]))
    return found


def _sampled(game: Game, omega: Piecewise, x: Piecewise) -> Iterator[tuple[str, Array, Array]]:
    """Yield each constraint's name, with times and its excess at those as (time, agent)."""
    breaks = merge(x.breaks, omega.breaks, game.knots) if game.constraints else x.breaks
    for each in game.path_inequalities:
        t = times_inside(breaks, _FRACTIONS).ravel()
        if TIME in each.formula.variables:  # the integrator's steps know nothing of it
            t = np.union1d(t, probes(0, game.horizon)[1:-1])
        for _ in range(2):
            values = game.excess(each, t, x(t), omega(t))
            yield _named(each), t, values
            # A peak lies between the neighbours of the highest sample.
            worst = np.unique(values.argmax(axis=0))
            around = t[np.clip(worst[:, None] + [-1, 1], 0, len(t) - 1)]
            t = np.linspace(around[:, 0], around[:, 1], len(_FRACTIONS)).ravel()
    for each in game.terminal_inequalities:
        t = np.array([game.horizon])
        yield _named(each), t, game.excess(each, t, x(t), x(t))
    if game.rate_limit is not None:
        yield from _rates(game, omega)


def _rates(game: Game, omega: Piecewise) -> Iterator[tuple[str, Array, Array]]:
    """A jump has no rate. With any, the excess is by how much ω moves further than it may."""
    name, fractions = "the rate limit", _FRACTIONS if omega.degree > 2 else [0, 1]
    slopes = np.abs(np.concatenate(omega.derivative().sample(omega.breaks, fractions))).max(axis=2)
    yield name, times_at(omega.breaks, fractions).ravel(), slopes - game.rate_limit
    jumping = np.abs(omega.jumps()).max(axis=(0, 2), initial=0) > _ROUNDING * game.length
    if jumping.any():
        t, ends = times_at(omega.breaks, [0, 1]).ravel(), omega.sample(omega.breaks, [0, 1])
        allowed = t[:, None, None] * np.asarray(game.rate_limit).reshape(-1, 1)
        for sign in 1, -1:
            lead = sign * np.concatenate(ends) - allowed
            further = (lead - np.minimum.accumulate(lead)).max(axis=2)
            yield name, t, np.where(jumping, further, -np.inf)
    if game.first_omega is not None:
        lower, upper = game.first_omega
        beyond = np.maximum(lower - omega.first, omega.first - upper)
        yield name, np.zeros(1), beyond.max(axis=1)[None]


def _named(inequality: Inequality) -> str:
    return f"the constraint {inequality.text}"
