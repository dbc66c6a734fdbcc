"""The dynamics, the running cost and the constraints at one instant."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .jit import inlined, inner
from .model import Kernels, Model, Sets
from .tape import run

_PROJECTION_PASSES = 200
# Hot loops count without a sign, which spares each access a test for a negative index.
Index = int | np.uint64


class Instant(NamedTuple):
    """Room for one instant's values."""

    x: Array
    voices: Array
    velocity: Array
    z: Array
    mean: Array  # ω̄
    jet: Array  # a value, its gradient and its Hessian
    pressures: Array  # the multipliers of a projection's faces


def instant_for(model: Model, given: int) -> Instant:
    d, n = model.topics, len(model.x0)
    sizes = (n, len(model.goal) + given, n, d, d, 1 + d + d * d, len(model.sets.offsets))
    return Instant(*map(np.zeros, sizes))


@inlined
def _spline(kernels: Kernels, kind: int, r2: float) -> tuple[float, float, float]:
    """a, and its two derivatives by |z|²."""
    table, density = kernels.table, kernels.density[kind]
    place = r2 * density
    if not place < table.shape[1] - 4:
        return 0.0, 0.0, 0.0
    k = np.uint64(place)
    s, row = place - k, np.uint64(kind)
    a, b = table[row, k], table[row, k + np.uint64(1)]
    c, d = table[row, k + np.uint64(2)], table[row, k + np.uint64(3)]
    slope, bend, twist = (c - a) / 2, a - 2 * b + c, d - a + 3 * (b - c)
    return (
        b + bend / 6 + s * (slope + s * (bend / 2 + s * twist / 6)),
        (slope + s * (bend + s * twist / 2)) * density,
        (bend + s * twist) * density * density,
    )


@inlined
def offset(at: Instant, voices: Array, speaker: Index, listener: Index) -> float:
    """Set z = ω_speaker − x_listener, and return |z|²."""
    d, r2 = np.uint64(len(at.z)), 0.0
    for t in range(d):
        z = voices[np.uint64(speaker) * d + t] - at.x[np.uint64(listener) * d + t]
        at.z[t] = z
        r2 += z * z
    return r2


@inlined
def strength(model: Model, at: Instant, edge: Index, r2: float) -> float:
    """The edge's weighted a(z)."""
    kind = model.kind[edge]
    if model.kernels.density[kind] > 0:
        return model.weight[edge] * _spline(model.kernels, kind, r2)[0]
    run(model.tape, 2 * kind, at.z, at.jet)
    return model.weight[edge] * at.jet[0]


@inlined
def strength_jet(model: Model, at: Instant, edge: int, r2: float) -> bool:
    """Set `jet` to that of the unweighted a(z). Returns False if it vanishes."""
    kind, d, z, jet = model.kind[edge], len(at.z), at.z, at.jet
    if model.kernels.density[kind] == 0:
        run(model.tape, 2 * kind + 1, z, jet)
        return True
    jet[0], first, second = _spline(model.kernels, kind, r2)
    if jet[0] == 0:
        return False
    for s in range(d):
        jet[1 + s] = 2 * first * z[s]
        for t in range(d):
            jet[1 + d + s * d + t] = 4 * second * z[s] * z[t] + 2 * first * (s == t)
    return True


@inlined
def set_velocity(model: Model, at: Instant) -> None:
    d = np.uint64(model.topics)
    for i in range(len(at.velocity)):
        at.velocity[i] = 0.0
    for edge in range(len(model.weight)):
        listener = model.listener[edge]
        a = strength(model, at, edge, offset(at, at.voices, model.speaker[edge], listener))
        for t in range(d):
            at.velocity[np.uint64(listener) * d + t] += a * at.z[t]


@inlined
def set_means(model: Model, at: Instant) -> None:
    """Set `mean` to ω̄, and `z` to x̄."""
    d, sums = model.topics, len(at.voices) - 2 * model.topics
    for t in range(d):
        said, held = at.voices[sums + t], at.voices[sums + d + t]
        for i in range(len(model.own)):
            said += at.voices[i * d + t]
        for i in range(len(at.x) // d):
            held += at.x[i * d + t]
        at.mean[t], at.z[t] = model.share * said, model.share * held


@inlined
def running_cost(model: Model, at: Instant) -> float:
    d, cost = model.topics, 0.0
    set_means(model, at)
    for i in range(len(model.own)):
        for t in range(d):
            x = at.x[i * d + t]
            lie, gap, way = at.voices[i * d + t] - x, at.mean[t] - x, model.goal[i * d + t] - x
            cost += (
                model.own[i] * lie * lie + model.group[i] * gap * gap + model.lure[i] * way * way
            )
    if model.zeta == 0:
        return cost / 2
    run(model.tape, len(model.tape.starts) - 3, at.z, at.jet)
    return cost / 2 + model.zeta * (at.jet[0] - model.lambda0)


@inlined
def project(sets: Sets, at: Instant, mover: int, voices: Array, place: int) -> None:
    """Move the point at `place` in `voices` to the nearest of the mover's set. Mends NaN."""
    d = len(at.z)
    if sets.radius[mover] < np.inf or sets.faces[mover] < sets.faces[mover + 1]:
        _project_on_cuts(sets, at.pressures, mover, voices[place * d : place * d + d])
    for t in range(d):
        k = mover * d + t
        said = voices[place * d + t]
        voices[place * d + t] = min(said, sets.upper[k]) if said > sets.lower[k] else sets.lower[k]


@inner
def _project_on_cuts(sets: Sets, pressures: Array, mover: int, point: Array) -> None:
    d, distance = len(point), 0.0
    lower, upper = sets.lower[mover * d :], sets.upper[mover * d :]
    for t in range(d):
        distance += (point[t] - (lower[t] + upper[t]) / 2) ** 2
    if distance > sets.radius[mover] ** 2:
        for t in range(d):
            centre = (lower[t] + upper[t]) / 2
            point[t] = centre + (point[t] - centre) * sets.radius[mover] / math.sqrt(distance)
    # Hildreth's method on the faces, for the point as the box will leave it.
    for face in range(sets.faces[mover], sets.faces[mover + 1]):
        pressures[face] = 0.0
    for _ in range(_PROJECTION_PASSES):
        largest = 0.0
        for face in range(sets.faces[mover], sets.faces[mover + 1]):
            excess = -sets.offsets[face]
            for t in range(d):
                excess += sets.normals[face, t] * min(max(point[t], lower[t]), upper[t])
            step = max(excess, -pressures[face])
            pressures[face] += step
            largest = max(largest, abs(step))
            for t in range(d):
                point[t] -= step * sets.normals[face, t]
        if largest < 1e-10:
            break
