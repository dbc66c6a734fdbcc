"""Differential dynamic programming, alternated with strong variations.

`least` is the smallest gain worth having. A descent gives up once it has no hope of reaching `bar`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from .landscape import Landscape, Plan, Policy

_SIZES, _SUFFICIENT = (1.0, 0.5, 0.2, 0.05), 0.05  # of the line search
_LEAST_DAMPING, _FIRST_DAMPING, _SAFE_DAMPING, _MOST_DAMPING = 0.01, 0.1, 1.0, 1e5
_FEW_SWEEPS, _MOST_SWEEPS, _MOST_VARIATIONS = 10, 40, 12
_ROUGH = 10  # until the basin is known, gains of less than this many `least` are left
# A descent may yet gain these multiples of its last four sweeps' gain, of the next step's, and of
# the Hamiltonian gap.
_HOPE, _STEP_HOPE, _GAP_HOPE = 10, 30, 3
# Damping so heavy that the feedback only keeps to the path; the shares of a drift that may fade in
# one go, and how often; and how far the judgments may move meanwhile.
_HOLDING, _FADES, _MOST_FADES, _STRAYED = 1e3, 0.5 ** np.arange(9), 20, 0.05


class Settled(NamedTuple):
    plan: Plan
    policy: Policy


def settle(
    land: Landscape, plan: Plan, least: float, bar: float = np.inf, sweeps: int = _MOST_SWEEPS
) -> Settled:
    """Damped Newton steps, each rolled out in closed loop."""
    damping, costs = _FIRST_DAMPING, [plan.cost]
    policy = land.policy(plan.path, damping)
    for _ in range(sweeps):
        if policy.decrease < least / (1 + damping) or damping > _MOST_DAMPING:
            break
        for size in _SIZES if policy.decrease < np.inf else ():
            trial = land.follow(plan.path, policy.gains, size)
            if trial.cost < plan.cost - _SUFFICIENT * size * policy.decrease:
                plan = trial
                damping = max(damping * (0.25 if size == 1 else 0.7 / size**0.5), _LEAST_DAMPING)
                costs.append(plan.cost)
                break
        else:
            damping = max(_SAFE_DAMPING, 8 * damping)
        policy = land.policy(plan.path, damping)
        lately = costs[-5] - plan.cost if costs[4:] else np.inf
        if lately < 2 * least or plan.cost - _HOPE * lately > bar:
            break
    return Settled(plan, policy)


def descend(
    land: Landscape, plan: Plan, least: float, bar: float = np.inf, *, force: bool = True
) -> Settled:
    """Settle, then make a strong variation and settle again, for as long as that pays."""
    here, rough = settle(land, plan, _ROUGH * least, sweeps=_FEW_SWEEPS), True
    for _ in range(_MOST_VARIATIONS):
        words, gains = land.proposals(here.plan.path, here.policy.costates)
        hope = _GAP_HOPE * np.maximum(gains, 0).sum() + _STEP_HOPE * here.policy.decrease
        if here.plan.cost - hope * (1 + rough) > bar:
            return here
        wanted, sweeps = (_ROUGH * least, _FEW_SWEEPS) if rough else (least, 2 * _FEW_SWEEPS)
        for start in _variations(land, here, words, gains, least, force and not rough):
            trial = settle(land, start, wanted, here.plan.cost, sweeps)
            if (gain := here.plan.cost - trial.plan.cost) > least:
                here, rough = trial, rough and gain > _ROUGH * wanted
                break
        else:
            if not rough:
                break
            here, rough = settle(land, here.plan, least, bar), False
    return settle(land, here.plan, least, bar)


def varied(land: Landscape, here: Settled, words: Array, chosen: Any) -> Plan:
    """The chosen (step, mover) say their new words, and all else follows by feedback."""
    path, gains = here.plan.path.copy(), here.policy.gains.copy()
    land.said(path)[chosen] = words[chosen]
    gains.reshape(*words.shape, -1)[chosen] = 0
    return land.follow(path, gains)


def _variations(
    land: Landscape, here: Settled, words: Array, gains: Array, least: float, force: bool
) -> Iterator[Plan]:
    """The variation that pays most at once; failing that, two that may after a descent."""
    order = np.argsort(-gains, axis=None, kind="stable")
    ranked, cost = gains.flat[order], here.plan.cost
    count, tried = np.count_nonzero(ranked > max(ranked[0] / 100, least / _ROUGH)), []
    while count and ranked[:count].sum() > least:
        tried.append(varied(land, here, words, np.unravel_index(order[:count], gains.shape)))
        if tried[1:] and tried[-2].cost < min(tried[-1].cost, cost):
            break
        count //= 2
    best = min(tried, key=lambda plan: plan.cost, default=here.plan)
    if best.cost < cost - least:
        yield best
    elif force:
        yield from tried[:1] + tried[1:][-1:]


def holding(land: Landscape, path: Array) -> Array:
    """The gains that keep to `path`. Their step makes up for the loss of the whole drift."""
    return land.policy(path, _HOLDING, holding=True).gains


def adopt(land: Landscape, path: Array, least: float) -> Plan:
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
