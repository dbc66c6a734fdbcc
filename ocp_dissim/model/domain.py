"""Search the region that a game can reach for a formula's bad values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array, shown
from .actions import ActionSet
from .evidence import TIME
from .formula import Formula

_SAMPLES = 600


def reachable(x0: Array, actions: tuple[ActionSet, ...]) -> tuple[Array, Array]:
    """Sample judgments and offsets ω − x.

    A judgment moves towards what is said, so it stays in the convex hull of x0 and the sets.
    """
    rng = np.random.default_rng(0)
    topics = x0.shape[1]
    distinct = set(actions)
    parts = []
    for action_set in dict.fromkeys(actions):
        lower, upper = action_set.bounds(topics)
        spread = rng.uniform(-0.25, 1.25, (_SAMPLES // len(distinct) + 1, topics))
        parts.append(
            action_set.project(np.vstack([lower + spread * (upper - lower), lower, upper]))
        )
    said = np.vstack(parts)
    hull = np.vstack([said, x0])
    mix = rng.uniform(size=(_SAMPLES, 1))
    hull = np.vstack(
        [hull, mix * rng.choice(hull, _SAMPLES) + (1 - mix) * rng.choice(hull, _SAMPLES)]
    )
    offsets = rng.choice(said, 4 * _SAMPLES) - rng.choice(hull, 4 * _SAMPLES)
    return hull, np.vstack([offsets, np.zeros((1, topics))])


def require_regular(
    formula: Formula, values: Callable[[Array], Array], points: Array, name: str, *, signed: bool
) -> None:
    """Refuse a formula that is not finite, or (unless `signed`) negative, near the points.

    Poles fall between samples, so the search closes in on the highest and the lowest value.
    """

    def checked(at: Array) -> Array:
        with np.errstate(all="ignore"):
            found = values(at)
        infinite = ~(np.abs(found) <= ceiling)
        bad = infinite if signed else infinite | (found < -1e-14)
        if bad.any():
            k = int(np.argmax(infinite if infinite.any() else bad))
            raise formula.error(
                f"is {'not finite' if infinite[k] else 'negative'} at {name} = "
                f"{shown(at[k].round(6))}, where the game can go; change the formula or narrow "
                "the action sets"
            )
        return found

    ceiling = float(np.finfo(float).max)
    sampled = checked(points)
    ceiling = 1e8 * min(max(np.abs(sampled).max(), 1.0), 1e290)
    spokes = points[:: max(1, len(points) // 100)]
    for sign in (1, -1):
        best = points[np.argmax(sign * sampled)]
        for shrink in 0.3 ** np.arange(1, 32):
            near = np.vstack([best, best + shrink * (spokes - best)])
            best = near[np.argmax(sign * checked(near))]


def require_regular_in_time(
    formula: Formula, values: Callable[[Array, Any], Array], means: Array, horizon: float
) -> None:
    if TIME not in formula.variables:
        require_regular(formula, lambda at: values(at, 0.0), means, "xbar", signed=True)
        return
    times = np.random.default_rng(0).uniform(-0.1, 1.1, len(means)).clip(0, 1) * horizon
    points = np.c_[means, times]
    require_regular(
        formula, lambda at: values(at[:, :-1], at[:, -1]), points, "(xbar, t)", signed=True
    )
