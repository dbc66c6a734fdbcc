"""Descents in a landscape, and the way onto it from a path that is not yet a plan.

`least` is the smallest gain worth having. A descent gives up once it has no hope of reaching `bar`.
"""

import numpy as np

from ..base.arrays import Array
from .compiled import descent
from .discrete_problem import DiscreteProblem, Plan, Settled

# Damping so heavy that the feedback only keeps to the path; the shares of a drift that may fade in
# one go, and how often; and how far the judgments may move meanwhile.
_HOLDING, _FADES, _MOST_FADES, _STRAYED = 1e3, 0.5 ** np.arange(9), 20, 0.05


def settle(
    land: DiscreteProblem,
    plan: Plan,
    least: float,
    bar: float = np.inf,
    sweeps: int = descent.MOST_SWEEPS,
) -> Settled:
    return land.improve(descent.settle, land.attempt(plan), least, bar, sweeps)


def descend(
    land: DiscreteProblem, plan: Plan, least: float, bar: float = np.inf, *, force: bool = True
) -> Settled:
    return land.improve(descent.descend, land.attempt(plan), land.attempt(plan), least, bar, force)


def holding(land: DiscreteProblem, path: Array) -> Array:
    """The gains that keep to `path`. Their step makes up for the loss of the whole drift."""
    return land.policy(path, _HOLDING, holding=True).gains


def adopt(land: DiscreteProblem, path: Array, least: float) -> Plan:
    """A plan close to `path`, whose judgments need not follow from its controls.

    A rollout could lose a listener at the kernel's rim. So a drift holds the judgments in place at
    first, and fades as fast as the control can take over its work.
    """
    path, drift = land.closed(path)
    for _ in range(_MOST_FADES):
        gains = holding(land.drifting(drift), path)
        for size in _FADES:
            helped = land.drifting((1 - size) * drift)
            plan = helped.follow(path, gains, size)
            if np.abs(land.held(plan.path) - land.held(path)).max() < _STRAYED:
                break
        else:
            break
        if size == 1:
            return plan
        path, drift = settle(helped, plan, least, sweeps=2).plan.path, helped.steps.drift
    return land.follow(path, holding(land.drifting(drift), path), 1.0)
