"""The backward sweep of differential dynamic programming: costates, a Newton step and gains."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .instant import Instant, offset, project, set_means, strength_jet
from .jit import entry, inlined
from .model import Model
from .rollout import Steps, revisit
from .rows import add_rows, padded
from .tape import run

# With more numbers in the state, the sweep is of first order, and its cost grows as the edges do.
MOST_DENSE = 48
_PIVOT_FLOOR = 0.1  # of the running cost's own curvature
_GAIN = 1.5  # the most feedback from a pivot below that, lest the cost to go run away
_LOCKED = 1e9  # the curvature that keeps a control on an active constraint
_TIGHT = 1e-7
# An edge's downward curvature at the rim is lifted by up to this multiple, half of it at this
# damping. A voice then follows its listener, where a flipped pivot would send it the other way.
_LIFT, _HALF_LIFT = 1.5, 0.1
_ANCHOR = 0.2  # the damping of the judgments, against that of the control


class Sweep(NamedTuple):
    """Room for the cost to go about one step, in the variables of a row of the path."""

    gradient: Array
    hessian: Array  # its upper triangle; one more column is for the gradient
    jacobian: Array  # of the velocity, by the control and the middle judgments
    mixed: Array  # the cost to go's second derivatives by the velocity and by (velocity, start)
    product: Array
    scaled: Array  # the control's rows of the Hessian, each over minus its pivot


def sweep_for(model: Model) -> Sweep:
    m, n = len(model.goal), len(model.x0)
    size, dense = m + 2 * n, n <= MOST_DENSE
    shapes = [(size, size + 1), (n, m + n), (n, 2 * n), (m + n, 2 * n), (m, size + 1)]
    return Sweep(np.zeros(size), *(padded(rows * dense, columns) for rows, columns in shapes))


@entry
def sweep_back(
    model: Model,
    steps: Steps,
    at: Instant,
    room: Sweep,
    path: Array,
    damping: float,
    holding: bool,
    gains: Array,
    costates: Array,
) -> float:
    """Fill in `gains` and `costates`, and return the decrease that the step predicts.

    `damping` is Levenberg's term, as a multiple of the running cost's curvature. If `holding`,
    the dynamics count as linear, and the step makes up for the loss of the drift.
    """
    convexity, anchor = (
        _LIFT * damping / (damping + _HALF_LIFT),
        (1 if holding else _ANCHOR) * damping * model.share,
    )
    m, n, dense = len(model.goal), len(model.x0), len(room.hessian) > 0
    gradient, hessian, decrease = room.gradient, room.hessian, 0.0
    for i in range(len(gradient)):
        gradient[i] = 0.0
    _clear(hessian)
    for k in range(len(steps.widths) - 1, -1, -1):
        revisit(model, steps, at, path, k)
        width, to_start = steps.widths[k], steps.strides[k]
        to_middle = to_start + steps.strides[k + 1] / 2
        for i in range(n):
            middle, start = gradient[m + i], gradient[m + n + i]
            costates[k, i] = (to_middle * middle + to_start * start) / width
            gradient[m + i], gradient[m + n + i] = 0.0, middle + start
        if dense:
            _carry_back(room, m, n, to_middle, to_start)
            for i in range(n if holding else 0):
                for j in range(n):
                    costates[k, j] -= steps.drift[k, i] * room.mixed[i, j] / width
                    gradient[m + n + j] -= steps.drift[k, i] * room.mixed[i, n + j]
        _add_running_cost(model, at, room, width)
        _add_motion(model, at, room, costates[k], width, convexity, not holding)
        if dense:
            for i in range(m, m + n):
                hessian[i, i] += width * anchor
            _add_cost_to_go(room, m, n)
            for mover in range(len(model.own)):
                _lock(model, at, room, mover, width * curvature(model, mover))
            decrease += _eliminate(model, room, width, damping, gains[k])
        else:
            for i in range(m):
                bend = width * curvature(model, i // model.topics) * (1 + damping)
                gains[k, i, 0] = -gradient[i] / bend
                decrease += gradient[i] ** 2 / (2 * bend)
    return decrease


@inlined
def curvature(model: Model, mover: int) -> float:
    """A positive measure of the running cost's curvature in what the mover says."""
    return abs(model.own[mover]) + model.share * abs(model.group[mover]) + 1e-9


@inlined
def _carry_back(room: Sweep, m: int, n: int, to_middle: float, to_start: float) -> None:
    """From the next step's judgments to this one's start and velocity."""
    hessian, mixed, start = room.hessian, room.mixed, m + n
    for i in range(n):
        for j in range(n):
            low, high = min(i, j), max(i, j)
            mm, ss = hessian[m + low, m + high], hessian[start + low, start + high]
            ms, sm = hessian[m + i, start + j], hessian[m + j, start + i]
            by_middle, by_start = to_middle * mm + to_start * sm, to_middle * ms + to_start * ss
            mixed[i, j] = to_middle * by_middle + to_start * by_start
            mixed[i, n + j] = by_middle + by_start
            room.product[i, j] = mm + ms + sm + ss
    for i in range(n):
        for j in range(n):
            hessian[start + i, start + j] = room.product[i, j]
    _clear(hessian[:start])
    _clear(room.jacobian)


@inlined
def _add_running_cost(model: Model, at: Instant, room: Sweep, width: float) -> None:
    d, m, n, share = model.topics, len(model.goal), len(model.x0), model.share
    gradient, hessian, dense = room.gradient, room.hessian, len(room.hessian) > 0
    set_means(model, at)
    for t in range(d):
        pull = total = 0.0
        for i in range(len(model.own)):
            pull += width * model.group[i] * (at.mean[t] - at.x[i * d + t])
            total += width * model.group[i]
        for i in range(len(model.own)):
            a, x = i * d + t, at.x[i * d + t]
            own, group, lure = width * model.own[i], width * model.group[i], width * model.lure[i]
            lie = own * (at.voices[a] - x)
            gradient[a] = lie + share * pull
            gradient[m + a] = lure * (x - model.goal[a]) - lie - group * (at.mean[t] - x)
            if dense:
                hessian[a, a] += own
                hessian[a, m + a] -= own
                hessian[m + a, m + a] += own + group + lure
                for j in range(len(model.own)):
                    hessian[j * d + t, a] += share * share * total
                    hessian[j * d + t, m + a] -= share * group
    if model.zeta != 0:
        run(model.tape, len(model.tape.starts) - 2, at.z, at.jet)
        factor = width * model.zeta * share
        for s in range(d):
            for i in range(n // d):
                gradient[m + i * d + s] += factor * at.jet[1 + s]
            for t in range(d):
                bend = factor * share * at.jet[1 + d + s * d + t]
                for i in range(n // d if dense and bend != 0 else 0):
                    for j in range(n // d):
                        hessian[m + i * d + s, m + j * d + t] += bend


@inlined
def _add_motion(
    model: Model,
    at: Instant,
    room: Sweep,
    costates: Array,
    width: float,
    convexity: float,
    exact: bool,
) -> None:
    """The derivatives of costates · velocity, and the velocity's Jacobian."""
    d, m, z, jet = model.topics, len(model.goal), at.z, at.jet
    gradient, hessian, dense = room.gradient, room.hessian, len(room.hessian) > 0
    for edge in range(len(model.weight)):
        listener, speaker = model.listener[edge], model.speaker[edge]
        if not strength_jet(model, at, edge, offset(at, at.voices, speaker, listener)):
            continue
        weight, i, j, moves = model.weight[edge], listener * d, speaker * d, speaker * d < m
        along = radial = 0.0
        r2 = 1e-12
        for t in range(d):
            along += costates[i + t] * z[t]
            r2 += z[t] * z[t]
            radial += 2 * jet[1 + t] * z[t]
            for s in range(d):
                radial += z[s] * jet[1 + d + s * d + t] * z[t]
        lift = convexity * max(-along * radial, 0.0) / (r2 * r2)
        for s in range(d):
            slope = width * weight * (jet[0] * costates[i + s] + along * jet[1 + s])
            gradient[m + i + s] -= slope
            if moves:
                gradient[j + s] += slope
            for t in range(d if dense else 0):
                pull = weight * (z[s] * jet[1 + t] + jet[0] * (s == t))
                bend = costates[i + s] * jet[1 + t] + costates[i + t] * jet[1 + s]
                bend = (
                    exact
                    * width
                    * weight
                    * (bend + along * jet[1 + d + s * d + t] + lift * z[s] * z[t])
                )
                room.jacobian[i + s, m + i + t] -= pull
                hessian[m + i + s, m + i + t] += bend
                if moves:
                    room.jacobian[i + s, j + t] += pull
                    hessian[j + s, j + t] += bend
                    hessian[j + s, m + i + t] -= bend


@inlined
def _lock(model: Model, at: Instant, room: Sweep, mover: int, bend: float) -> None:
    """Hold a mover on the constraints that she touches, and that a gradient step would too."""
    d, sets, hessian, probe = model.topics, model.sets, room.hessian, at.mean
    first, stiff = mover * d, _LOCKED * bend
    said, radius = at.voices[first:], sets.radius[mover]
    for t in range(d):
        probe[t] = said[t] - min(max(1e-3 * room.gradient[first + t] / bend, -0.01), 0.01)
    project(sets, at, mover, probe, 0)
    inside = pressure = 0.0
    for t in range(d):
        lower, upper = sets.lower[first + t], sets.upper[first + t]
        if max(said[t], probe[t]) < lower + _TIGHT or min(said[t], probe[t]) > upper - _TIGHT:
            hessian[first + t, first + t] += stiff
        at.z[t] = said[t] - (lower + upper) / 2
        inside += at.z[t] ** 2
        pressure -= at.z[t] * room.gradient[first + t]
    if math.sqrt(inside) > radius - _TIGHT and pressure > 0:
        for s in range(d):
            hessian[first + s, first + s] += pressure / inside
            for t in range(d):
                hessian[first + s, first + t] += stiff * at.z[s] * at.z[t] / inside
    for face in range(sets.faces[mover], sets.faces[mover + 1]):
        normal, here, there = sets.normals[face], 0.0, 0.0
        for t in range(d):
            here, there = here + normal[t] * said[t], there + normal[t] * probe[t]
        for s in range(d if min(here, there) > sets.offsets[face] - _TIGHT else 0):
            for t in range(d):
                hessian[first + s, first + t] += stiff * normal[s] * normal[t]


@inlined
def _add_cost_to_go(room: Sweep, m: int, n: int) -> None:
    """The curvature that the control and the middle judgments have through the velocity."""
    hessian, product = room.hessian, room.product
    _clear(product)
    for c in range(m + n):
        add_rows(product[c], 0, room.jacobian[:, c], room.mixed)
    for c in range(m + n):
        add_rows(hessian[c], c, product[c, :n], room.jacobian)
    for c in range(m + n):
        for r in range(n):
            hessian[c, m + n + r] = product[c, n + r]


@inlined
def _eliminate(model: Model, room: Sweep, width: float, damping: float, gains: Array) -> float:
    """Minimise over the control by Gaussian elimination, with its pivots made positive."""
    hessian, scaled, m, size = room.hessian, room.scaled, len(model.goal), len(room.gradient)
    decrease = 0.0
    for i in range(size):
        hessian[i, size] = room.gradient[i]
    for i in range(size):
        add_rows(hessian[i], i, hessian[: min(i, m), i], scaled)
        if i < m:
            unit = width * curvature(model, i // model.topics)
            least = _PIVOT_FLOOR * unit
            if hessian[i, i] < least:
                for j in range(i + 1, size):
                    least = max(least, abs(hessian[i, j]) / _GAIN)
            hessian[i, i] = max(abs(hessian[i, i]), least) + damping * unit
            factor = -1 / hessian[i, i]
            decrease -= hessian[i, size] ** 2 * factor / 2
            for j in range(scaled.shape[1]):
                scaled[i, j] = hessian[i, j] * factor
    for i in range(m, size):
        room.gradient[i] = hessian[i, size]
    for i in range(m - 1, -1, -1):
        for j in range(i + 1, m):
            room.gradient[j] = scaled[i, j]  # the sum below writes over them
        add_rows(scaled[i], m, room.gradient[i + 1 : m], scaled[i + 1 :])
    for i in range(m):
        for j in range(size + 1 - m):
            gains[i, j] = scaled[i, m + j]
    return decrease


@inlined
def _clear(matrix: Array) -> None:
    for i in range(matrix.size):
        matrix.flat[i] = 0.0
