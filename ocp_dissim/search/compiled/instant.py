"""The dynamics, the running cost and the constraints at one instant."""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Record,
    Vector,
    clear,
    inlined,
    inner,
    local,
)
from ...model.compiled.kernels import spline
from .model import Model, Sets
from .tape import run

_PROJECTION_PASSES = 200


class Instant(Record):
    """Room for one instant's values."""

    x: Vector
    voices: Vector
    velocity: Vector
    mean: Vector  # ω̄
    point: Vector  # at which the tape is run; then its t, and the value from which costs count
    jet: Vector  # its result: a value, its gradient and its Hessian
    registers: Vector
    pressures: Vector  # the multipliers of a projection's faces


def instant_for(model: Model, given: int) -> Instant:
    d, n = model.topics, len(model.x0)
    sizes = (n, len(model.goal) + given, n, d, d + 2, 1 + d + d * d)
    return Instant(*map(np.zeros, (*sizes, model.tape.registers, len(model.sets.offsets))))


@inlined
def offset(at: Instant, voices: Array, speaker: int, listener: int, z: Array) -> float:
    """Set z = ω_speaker − x_listener, and return |z|²."""
    d, r2 = len(z), 0.0
    for t in range(d):
        z[t] = voices[speaker * d + t] - at.x[listener * d + t]
        r2 += z[t] * z[t]
    return r2


@inlined
def run_tape(model: Model, at: Instant, program: int, point: Array) -> None:
    for t in range(model.topics):
        at.point[t] = point[t]
    _run_tape(model, at, program)


@inner
def _run_tape(model: Model, at: Instant, program: int) -> None:
    run(model.tape, program, at.registers, at.point, at.jet)


@inlined
def strength(model: Model, at: Instant, edge: int, z: Array, r2: float) -> float:
    """The edge's weighted a(z)."""
    kind = model.kind[edge]
    if model.kernels.density[kind] > 0:
        return model.weight[edge] * spline(model.kernels, kind, r2)[0]
    run_tape(model, at, 2 * kind, z)
    return model.weight[edge] * at.jet[0]


@inner
def set_velocity(model: Model, at: Instant) -> None:
    d = model.topics
    z, total = local(d), local(d)
    for listener in range(len(model.hears) - 1):
        clear(total)
        for edge in range(model.hears[listener], model.hears[listener + 1]):
            r2 = offset(at, at.voices, model.speaker[edge], listener, z)
            a = strength(model, at, edge, z, r2)
            for t in range(d):
                total[t] += a * z[t]
        for t in range(d):
            at.velocity[listener * d + t] = total[t]


@inlined
def set_means(model: Model, at: Instant) -> None:
    """Set `mean` to ω̄, and `point` to x̄."""
    d, sums = model.topics, len(at.voices) - 2 * model.topics
    for t in range(d):
        said, held = at.voices[sums + t], at.voices[sums + d + t]
        for i in range(len(model.own)):
            said += at.voices[i * d + t]
        for i in range(len(model.hears) - 1):
            held += at.x[i * d + t]
        at.mean[t], at.point[t] = model.share * said, model.share * held


@inner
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
    run_tape(model, at, len(model.tape.starts) - 3, at.point)
    return cost / 2 + model.zeta * (at.jet[0] - at.point[d + 1])


@inlined
def project(model: Model, at: Instant, mover: int, voices: Array, place: int) -> None:
    """Move the point at `place` in `voices` to the nearest of the mover's set. Mends NaN."""
    d, sets = model.topics, model.sets
    if sets.cut:
        for t in range(d):
            at.point[t] = voices[place * d + t]
        _project_on_cuts(sets, at, mover, d)
        for t in range(d):
            voices[place * d + t] = at.point[t]
    for t in range(d):
        k = mover * d + t
        said = voices[place * d + t]
        voices[place * d + t] = min(said, sets.upper[k]) if said > sets.lower[k] else sets.lower[k]


@inner
def _project_on_cuts(sets: Sets, at: Instant, mover: int, d: int) -> None:
    point, pressures, distance = at.point, at.pressures, 0.0
    lower, upper = sets.lower[mover * d :], sets.upper[mover * d :]
    for t in range(d):
        distance += (point[t] - (lower[t] + upper[t]) / 2) ** 2
    if distance > sets.radius[mover] ** 2:
        for t in range(d):
            centre = (lower[t] + upper[t]) / 2
            point[t] = centre + (point[t] - centre) * sets.radius[mover] / np.sqrt(distance)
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
