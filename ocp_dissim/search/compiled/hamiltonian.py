"""The Hamiltonian as a function of one mover's ω, and the search of its other basins.

Up to a constant it is the running cost + Σ costate_i · w a(ω − x_i) (ω − x_i), summed over her
listeners. The paper's running cost is c/2 |ω − myopic|². Each listener can add a basin of her own.
"""

import numpy as np

from ...base.arrays import Array
from ...base.native import inlined, inner, local
from ...model.compiled.kernels import RINGS
from .layout import Instant, Steps
from .model import Model, project, reach_of, set_offset, strength
from .objective import aim, prepare, running_with
from .rollout import Proposals, load_step

_MAX_LISTENERS = 8  # about whom a mover tries points in one step; more take turns
_MIN_DISTANCE = 0.08  # in reaches, from the present ω: nearer points are left to Newton's steps
_POLISHES = 3  # rounds of coordinate search about the best point
_FIRST_POLISH = 0.04  # in reaches: the step of the first round
GOLDEN = (np.sqrt(5) - 1) / 2


@inner
def propose(
    model: Model,
    steps: Steps,
    at: Instant,
    path: Array,
    costates: Array,
    proposals: Proposals,
    across_only: bool,
) -> None:
    """Find each mover's best ω in another basin, at each step of `path`.

    She tries the myopic ω, her ω of the steps on either side, a point on each ring about each
    listener and any of `Cost.spread`, and then polishes the best. It may lie a little above the
    present ω, since a descent may still make it pay. `across_only` keeps only the points that lie
    across a hump.
    """
    d = model.topics
    last = len(steps.widths) - 1
    myopic, point, best, slope, z = local(d), local(d), local(d), local(d), local(d)
    reach = reach_of(model)
    for k in range(last + 1):
        load_step(model, steps, at, path, k)
        shared = prepare(model, at, slope)
        for mover in range(model.movers):
            curvature = aim(model, at, mover, slope, shared, myopic)
            first = model.outgoing[mover]
            listeners = model.outgoing[mover + 1] - first
            omega = at.omega[mover * d :]
            here = hamiltonian(model, at, costates[k], mover, curvature, myopic, omega, z)
            bound = influence_bound(model, costates[k], mover)
            on_rings = min(listeners, _MAX_LISTENERS) * RINGS
            fresh = 3 + on_rings + model.cost.spread
            lowest = here + bound / 8
            found = False
            for trial in range(fresh + _POLISHES * 2 * d):
                if trial < 3:
                    neighbour = min(max(k + 2 * trial - 3, 0), last)
                    for t in range(d):
                        point[t] = path[neighbour, mover * d + t] if trial else myopic[t]
                elif trial < 3 + on_rings:
                    which, ring = (trial - 3) // RINGS, (trial - 3) % RINGS
                    if listeners > _MAX_LISTENERS:
                        which = (which + k * _MAX_LISTENERS) % listeners
                    edge = model.by_speaker[first + which]
                    _set_on_ring(model, at, costates[k], edge, ring, curvature, myopic, point)
                elif trial < fresh:
                    set_spread_point(model, mover, trial - 3 - on_rings, point)
                elif found:
                    polish, side = divmod(trial - fresh, 2 * d)
                    size = reach * _FIRST_POLISH / (1 + polish * polish) * (1 - 2 * (side % 2))
                    for t in range(d):
                        point[t] = best[t] + size * (t == side // 2)
                else:
                    break
                project(model, at, mover, point, 0)
                r2 = 0.0
                for t in range(d):
                    r2 += (point[t] - omega[t]) ** 2
                if not r2 > (_MIN_DISTANCE * reach) ** 2:
                    continue
                running = running_with(model, at, costates[k], mover, curvature, myopic, point)
                if running - bound < lowest:
                    value = _plus_pulls(model, at, costates[k], mover, running, point, z)
                    if value < lowest:
                        lowest = value
                        found = True
                        for t in range(d):
                            best[t] = point[t]
            if found and across_only:
                found = False
                for share in (0.25, 0.5):
                    for t in range(d):
                        point[t] = omega[t] + share * (best[t] - omega[t])
                    value = hamiltonian(model, at, costates[k], mover, curvature, myopic, point, z)
                    found |= value > here + share * (lowest - here)
            proposals.savings[k, mover] = steps.widths[k] * (here - lowest) if found else -np.inf
            for t in range(d):
                proposals.omega[k, mover * d + t] = best[t] if found else omega[t]


@inlined
def hamiltonian(
    model: Model,
    at: Instant,
    costates: Array,
    mover: int,
    curvature: float,
    myopic: Array,
    omega: Array,
    z: Array,
) -> float:
    """The module's formula, at the mover's `omega`. `z` is a workspace for one point."""
    running = running_with(model, at, costates, mover, curvature, myopic, omega)
    return _plus_pulls(model, at, costates, mover, running, omega, z)


@inlined
def _plus_pulls(
    model: Model, at: Instant, costates: Array, mover: int, value: float, omega: Array, z: Array
) -> float:
    d = model.topics
    for index in range(model.outgoing[mover], model.outgoing[mover + 1]):
        edge = model.by_speaker[index]
        listener = model.listener[edge]
        along = 0.0
        a = strength(model, at, edge, z, set_offset(at, omega, 0, listener, z))
        for t in range(d):
            along += z[t] * costates[listener * d + t]
        value += a * along
    return value


@inlined
def set_spread_point(model: Model, mover: int, index: int, omega: Array) -> None:
    """One of `Cost.spread` points, which are even along the first topic and fill the box."""
    d = model.topics
    for t in range(d):
        share = index * GOLDEN**t % 1 if t else index / (model.cost.spread - 1)
        lower, upper = model.sets.lower[mover * d + t], model.sets.upper[mover * d + t]
        omega[t] = lower + share * (upper - lower)


@inlined
def influence_bound(model: Model, costates: Array, mover: int) -> float:
    """The most by which the mover's influence on her listeners can lower the Hamiltonian."""
    d = model.topics
    bound = 0.0
    for index in range(model.outgoing[mover], model.outgoing[mover + 1]):
        edge = model.by_speaker[index]
        size = 0.0
        for t in range(d):
            size += costates[model.listener[edge] * d + t] ** 2
        bound += model.weight[edge] * model.kernels.max_pull[model.kind[edge]] * np.sqrt(size)
    return bound


@inlined
def _set_on_ring(
    model: Model,
    at: Instant,
    costates: Array,
    edge: int,
    ring: int,
    curvature: float,
    myopic: Array,
    omega: Array,
) -> None:
    """Set the best ω at the ring's distance from the edge's listener, were she the only one."""
    d, kind = model.topics, model.kind[edge]
    first = model.listener[edge] * d
    norm = 1e-300
    a = model.weight[edge] * model.kernels.strengths[kind, ring]
    for t in range(d):
        omega[t] = curvature * (myopic[t] - at.x[first + t]) - a * costates[first + t]
        norm += omega[t] ** 2
    for t in range(d):
        omega[t] = at.x[first + t] + omega[t] * model.kernels.radii[kind, ring] / np.sqrt(norm)
