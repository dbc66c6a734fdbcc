"""The backward sweep of differential dynamic programming: costates, a Newton step and gains."""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Cube,
    Matrix,
    Record,
    Vector,
    add_product,
    clear,
    entry,
    inlined,
    inner,
    local,
    padded,
)
from ...model.compiled.kernels import spline
from .instant import Instant, offset, project, run_tape, set_means, set_velocity
from .model import Model
from .rollout import Steps, arrive, revisit, terminal_cost

# With more numbers in the state, the sweep is of first order, and its cost grows as the edges do.
MOST_DENSE = 64
_PIVOT_FLOOR = 0.1  # of the running cost's own curvature
_GAIN = 1.5  # the most feedback from a pivot below that, lest the cost to go run away
_LOCKED = 1e9  # the curvature that keeps a control on an active constraint
_TIGHT = 1e-7
# An edge's downward curvature at the rim is lifted by up to this multiple, half of it at this
# damping. A voice then follows its listener, where a flipped pivot would send it the other way.
_LIFT, _HALF_LIFT = 1.5, 0.1
_ANCHOR = 0.2  # the damping of the judgments, against that of the control


class Sweep(Record):
    """Room for the cost to go about one step, in the variables of a row of the path."""

    gradient: Vector
    hessian: Matrix  # its upper triangle; one more column is for the gradient
    jacobian: Matrix  # of the velocity, by the control and the middle judgments
    mixed: Matrix  # the cost to go's second derivatives by the velocity and by (velocity, start)
    product: Matrix  # `mixed`, transposed, times `jacobian`
    scaled: Matrix  # the control's rows of the Hessian, each over minus its pivot


def sweep_for(model: Model) -> Sweep:
    m, n = len(model.goal), len(model.x0)
    size, dense = m + 2 * n, n <= MOST_DENSE
    shapes = [(size, size + 1), (n, m + n), (n, 2 * n), (2 * n, m + n), (m, size + 1)]
    return Sweep(np.zeros(size), *(padded(rows * dense, columns) for rows, columns in shapes))


@entry
def sweep_back(
    model: Model,
    steps: Steps,
    at: Instant,
    room: Sweep,
    path: Matrix,
    damping: float,
    holding: bool,
    gains: Cube,
    costates: Matrix,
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
    clear(gradient)
    clear(hessian)
    if model.terminal:
        revisit(model, steps, at, path, len(steps.widths) - 1)
        set_velocity(model, at)
        arrive(model, steps, at, path)
        terminal_cost(model, steps, at, True)
        _add_evidence(model, at, room, m + n, 1.0)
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


@inner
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
    clear(hessian[:start])
    clear(room.jacobian)


@inner
def _add_running_cost(model: Model, at: Instant, room: Sweep, width: float) -> None:
    d, m, share = model.topics, len(model.goal), model.share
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
        run_tape(model, at, len(model.tape.starts) - 2, at.point)
        _add_evidence(model, at, room, m, width)


@inner
def _add_evidence(model: Model, at: Instant, room: Sweep, first: int, weight: float) -> None:
    """The derivatives in `at.jet`, which are by x̄, to those by the judgments from `first` on."""
    d, agents, factor = model.topics, len(model.hears) - 1, weight * model.zeta * model.share
    for s in range(d):
        for i in range(agents):
            room.gradient[first + i * d + s] += factor * at.jet[1 + s]
        for t in range(d):
            bend = factor * model.share * at.jet[1 + d + s * d + t]
            for i in range(agents if len(room.hessian) > 0 and bend != 0 else 0):
                for j in range(agents):
                    room.hessian[first + i * d + s, first + j * d + t] += bend


@inlined
def _set_jet(model: Model, at: Instant, edge: int, z: Array, r2: float, jet: Array) -> bool:
    """Of the unweighted a(z): its value, gradient and Hessian. Returns False if it vanishes."""
    kind, d = model.kind[edge], model.topics
    if model.kernels.density[kind] == 0:
        run_tape(model, at, 2 * kind + 1, z)
        for i in range(len(jet)):
            jet[i] = at.jet[i]
        return True
    jet[0], first, second = spline(model.kernels, kind, r2)
    for s in range(d):
        jet[1 + s] = 2 * first * z[s]
        for t in range(d):
            jet[1 + d + s * d + t] = 4 * second * z[s] * z[t] + 2 * first * (s == t)
    return bool(jet[0] != 0)


@inner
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
    d, m = model.topics, len(model.goal)
    z, jet, slopes, pulls, bends = (
        local(d),
        local(1 + d + d * d),
        local(d),
        local(d * d),
        local(d * d),
    )
    gradient, hessian, dense = room.gradient, room.hessian, len(room.hessian) > 0
    for listener in range(len(model.hears) - 1):
        i = listener * d
        clear(slopes)
        clear(pulls)
        clear(bends)
        for edge in range(model.hears[listener], model.hears[listener + 1]):
            r2 = offset(at, at.voices, model.speaker[edge], listener, z)
            if not _set_jet(model, at, edge, z, r2, jet):
                continue
            weight, j, along, radial = model.weight[edge], model.speaker[edge] * d, 0.0, 0.0
            for t in range(d):
                along += costates[i + t] * z[t]
                radial += 2 * jet[1 + t] * z[t]
                for s in range(d):
                    radial += z[s] * jet[1 + d + s * d + t] * z[t]
            lift = convexity * max(-along * radial, 0.0) / ((r2 + 1e-12) * (r2 + 1e-12))
            for s in range(d):
                slope = width * weight * (jet[0] * costates[i + s] + along * jet[1 + s])
                slopes[s] += slope
                if j < m:
                    gradient[j + s] += slope
                for t in range(d):
                    pull = weight * (z[s] * jet[1 + t] + jet[0] * (s == t))
                    bend = costates[i + s] * jet[1 + t] + costates[i + t] * jet[1 + s]
                    bend += along * jet[1 + d + s * d + t] + lift * z[s] * z[t]
                    bend *= exact * width * weight
                    pulls[s * d + t] += pull
                    bends[s * d + t] += bend
                    if dense and j < m:
                        room.jacobian[i + s, j + t] += pull
                        hessian[j + s, j + t] += bend
                        hessian[j + s, m + i + t] -= bend
        for s in range(d):
            gradient[m + i + s] -= slopes[s]
            if dense:
                for t in range(d):
                    room.jacobian[i + s, m + i + t] -= pulls[s * d + t]
                    hessian[m + i + s, m + i + t] += bends[s * d + t]


@inner
def _lock(model: Model, at: Instant, room: Sweep, mover: int, bend: float) -> None:
    """Hold a mover on the constraints that she touches, and that a gradient step would too."""
    d, sets, hessian = model.topics, model.sets, room.hessian
    probe, outward = local(d), local(d)
    first, stiff = mover * d, _LOCKED * bend
    said, radius = at.voices[first:], sets.radius[mover]
    for t in range(d):
        probe[t] = said[t] - min(max(1e-3 * room.gradient[first + t] / bend, -0.01), 0.01)
    project(model, at, mover, probe, 0)
    inside = pressure = 0.0
    for t in range(d):
        lower, upper = sets.lower[first + t], sets.upper[first + t]
        if max(said[t], probe[t]) < lower + _TIGHT or min(said[t], probe[t]) > upper - _TIGHT:
            hessian[first + t, first + t] += stiff
        outward[t] = said[t] - (lower + upper) / 2
        inside += outward[t] ** 2
        pressure -= outward[t] * room.gradient[first + t]
    if np.sqrt(inside) > radius - _TIGHT and pressure > 0:
        for s in range(d):
            hessian[first + s, first + s] += pressure / inside
            for t in range(d):
                hessian[first + s, first + t] += stiff * outward[s] * outward[t] / inside
    for face in range(sets.faces[mover], sets.faces[mover + 1]):
        normal, here, there = sets.normals[face], 0.0, 0.0
        for t in range(d):
            here, there = here + normal[t] * said[t], there + normal[t] * probe[t]
        for s in range(d if min(here, there) > sets.offsets[face] - _TIGHT else 0):
            for t in range(d):
                hessian[first + s, first + t] += stiff * normal[s] * normal[t]


@inner
def _add_cost_to_go(room: Sweep, m: int, n: int) -> None:
    """The curvature that the control and the middle judgments have through the velocity."""
    hessian, product = room.hessian, room.product
    clear(product)
    for r in range(2 * n):
        add_product(product[r], 0, room.mixed, r, room.jacobian)
    for c in range(m + n):
        add_product(hessian[c], c, product[:n], c, room.jacobian)
    for c in range(m + n):
        for r in range(n):
            hessian[c, m + n + r] = product[n + r, c]


@inner
def _eliminate(model: Model, room: Sweep, width: float, damping: float, gains: Array) -> float:
    """Minimise over the control by Gaussian elimination, with its pivots made positive."""
    hessian, scaled, m, size = room.hessian, room.scaled, len(model.goal), len(room.gradient)
    decrease = 0.0
    for i in range(size):
        hessian[i, size] = room.gradient[i]
    for i in range(size):
        add_product(hessian[i], i, hessian[: min(i, m)], i, scaled)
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
            hessian[j, 0] = scaled[i, j]  # the sum below writes over them
        add_product(scaled[i], m, hessian[i + 1 : m], 0, scaled[i + 1 :])
    for i in range(m):
        for j in range(size + 1 - m):
            gains[i, j] = scaled[i, m + j]
    return decrease
