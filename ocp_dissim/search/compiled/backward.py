"""The backward pass of differential dynamic programming (DDP): costates, Newton step and gains.

The cost to go is expanded about a row of the path, (ω_k, y_k, x_k); see `layout.py`. Its gradient
is exact. Its Hessian takes y_k for the whole state, as if the steps were Euler's, which errs by
O(h) and saves most of the algebra. From the last step to the first, the pass

1. rewrites the expansion about step k + 1 in terms of the start x_k and the velocity v_k,
2. adds the derivatives of the running cost and of the dynamics, with their exact Hessians,
3. stiffens the directions in which a constraint is active, and
4. minimises over ω_k and then over any push, which gives the feedforward step and the gains.

A large state makes this algebra too dear. The pass then gives a scaled gradient step instead, with
no feedback, and its cost grows as the number of edges does.
"""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Float2D,
    Float3D,
    add_product,
    clear,
    entry,
    inner,
    local,
    padded,
)
from .agent import DRIFT_DERIVATIVES, load_own, run_term
from .cost import curvature_scale
from .layout import CostToGo, Instant, Steps
from .model import Model, project, set_kernel_derivatives, set_offset, set_velocity
from .objective import add_running, add_terminal
from .rollout import load_step, set_final_state, set_overshoot

MOST_DENSE = 64  # numbers in the state, above which the pass is of first order
_LEAD = 1.5  # ∂y_{k+1} / ∂v_k, in strides of equal length
_PIVOT_FLOOR = 0.1  # in `curvature_scale`s: the least pivot
_MAX_GAIN = 1.5  # of the feedback from a pivot below that floor, lest the cost to go diverge
_STIFFNESS = 1e9  # in `curvature_scale`s: the curvature that holds ω on an active constraint
_ACTIVE = 1e-7  # the distance within which a constraint counts as active
_STATE_DAMPING = 0.2  # the damping of x, as a share of that of ω
# Near the edge of its support a kernel gives the Hamiltonian a negative radial curvature. Damping
# lifts it, so that a speaker follows her listener where a flipped pivot would send her away.
_MAX_LIFT = 1.5  # the multiple of that curvature that is added at infinite damping
_HALF_LIFT = 0.1  # the damping at which half as much is added


def cost_to_go_for(model: Model) -> CostToGo:
    m, n = model.controls, len(model.x0)
    size = m + n
    shapes = [(size, size + 1), (n, size), (n, n), (n, size), (m, size + 1)]
    q = (4 * model.topics + 1) * model.cost.taped
    shapes += [(q, q), (q, size), (q, size)]
    matrices = [padded(rows if n <= MOST_DENSE else 0, columns) for rows, columns in shapes]
    return CostToGo(np.zeros(size + n), *matrices)


@entry
def backward_pass(
    model: Model,
    steps: Steps,
    at: Instant,
    to_go: CostToGo,
    path: Float2D,
    damping: float,
    stabilising: bool,
    most: float,
    gains: Float3D,
    costates: Float2D,
) -> float:
    """Fill in `gains` and `costates`, and return the decrease that the Newton step predicts.

    `damping` is Levenberg's term, in `curvature_scale`s. If `stabilising`, the dynamics count as
    linear. Once the decrease exceeds `most`, the pass has diverged: it stops there, and returns ∞.
    """
    cost = model.cost
    lifting = _MAX_LIFT * damping / (damping + _HALF_LIFT)
    state_damping = (1 if stabilising else _STATE_DAMPING) * damping * cost.share
    m, n = model.controls, len(model.x0)
    gradient, hessian = to_go.gradient, to_go.hessian
    dense = len(hessian) > 0
    decrease = 0.0
    clear(gradient)
    clear(hessian)
    if cost.has_terminal:
        load_step(model, steps, at, path, len(steps.widths) - 1)
        set_velocity(model, at)
        set_final_state(model, steps, at, path)
        add_terminal(model, steps, at, to_go, m)
        for i in range(m, m + n):  # the slope is that by x, and the curvature stands for y's
            gradient[i], gradient[i + n] = 0.0, gradient[i]
    for k in range(len(steps.widths) - 1, -1, -1):
        load_step(model, steps, at, path, k)
        width = steps.widths[k]
        to_start = steps.strides[k]  # ∂x_{k+1} / ∂v_k
        to_middle = to_start + steps.strides[k + 1] / 2  # ∂y_{k+1} / ∂v_k
        if dense:
            _copy_ahead(to_go, m, n)
            clear(hessian)
            clear(to_go.jacobian)
        for i in range(n):
            middle, start = gradient[m + i], gradient[m + n + i]
            costates[k, i] = (to_middle * middle + to_start * start) / width
            gradient[m + i] = 0.0
            gradient[m + n + i] = middle + start
        add_running(model, at, to_go, width)
        _add_dynamics(model, at, to_go, costates[k], width, lifting, not stabilising)
        if model.has_drift:
            _add_drift(model, at, to_go, costates[k], width, not stabilising)
        if dense:
            for i in range(m, m + n):
                hessian[i, i] += width * state_damping
            _add_curvature_ahead(to_go, m, n, model.topics, to_start)
            for mover in range(model.movers):
                _hold_on_constraints(model, at, to_go, mover, width * curvature_scale(cost, mover))
            decrease += _eliminate(model, to_go, width, damping, gains[k])
            if steps.push_price > 0:
                _add_wall(model, at, to_go, width * steps.wall)
                price = steps.push_price / steps.strides[k]
                decrease += _eliminate_push(model, to_go, path[k], price, damping, gains[k])
        else:
            for i in range(m):
                curvature = width * curvature_scale(cost, i // model.topics) * (1 + damping)
                gains[k, 0, i] = -gradient[i] / curvature
                decrease += gradient[i] ** 2 / (2 * curvature)
        if not decrease < most:
            return np.inf
    return decrease


@inner
def _copy_ahead(to_go: CostToGo, m: int, n: int) -> None:
    """Copy the Hessian by y to `ahead`, with both its triangles."""
    for i in range(n):
        for j in range(i, n):
            to_go.ahead[i, j] = to_go.ahead[j, i] = to_go.hessian[m + i, m + j]


@inner
def _add_dynamics(
    model: Model,
    at: Instant,
    to_go: CostToGo,
    costates: Array,
    width: float,
    lifting: float,
    second_order: bool,
) -> None:
    """Add the derivatives of `width` · costates · velocity, and set the velocity's Jacobian.

    An edge depends on z = ω_j − x_i alone. So its derivatives by z go to the speaker's ω if she is
    a mover, and with the opposite sign to the listener's x.
    """
    d, m = model.topics, model.controls
    z = local(d)
    a = local(1 + d + d * d)  # a(z), its gradient and its Hessian
    slopes, jacobians, curvatures = local(d), local(d * d), local(d * d)  # sums over her edges
    gradient, hessian = to_go.gradient, to_go.hessian
    dense = len(hessian) > 0
    for listener in range(model.tracked):
        i = listener * d
        clear(slopes)
        clear(jacobians)
        clear(curvatures)
        for edge in range(model.incoming[listener], model.incoming[listener + 1]):
            r2 = set_offset(at, at.omega, model.speaker[edge], listener, z)
            if not set_kernel_derivatives(model, at, edge, z, r2, a):
                continue
            weight = model.weight[edge]
            j = model.speaker[edge] * d
            along = radial = 0.0  # costate · z, and 2 z · ∇a + z · ∇²a z
            for t in range(d):
                along += costates[i + t] * z[t]
                radial += 2 * a[1 + t] * z[t]
                for s in range(d):
                    radial += z[s] * a[1 + d + s * d + t] * z[t]
            lift = lifting * max(-along * radial, 0.0) / ((r2 + 1e-12) * (r2 + 1e-12))
            for s in range(d):
                slope = width * weight * (a[0] * costates[i + s] + along * a[1 + s])
                slopes[s] += slope
                if j < m:
                    gradient[j + s] += slope
                for t in range(d):
                    jacobian = weight * (z[s] * a[1 + t] + a[0] * (s == t))
                    curvature = costates[i + s] * a[1 + t] + costates[i + t] * a[1 + s]
                    curvature += along * a[1 + d + s * d + t] + lift * z[s] * z[t]
                    curvature *= second_order * width * weight
                    jacobians[s * d + t] += jacobian
                    curvatures[s * d + t] += curvature
                    if dense and j < m:
                        to_go.jacobian[i + s, j + t] += jacobian
                        hessian[j + s, j + t] += curvature
                        hessian[j + s, m + i + t] -= curvature
        for s in range(d):
            gradient[m + i + s] -= slopes[s]
            if dense:
                for t in range(d):
                    to_go.jacobian[i + s, m + i + t] -= jacobians[s * d + t]
                    hessian[m + i + s, m + i + t] += curvatures[s * d + t]


@inner
def _add_drift(
    model: Model, at: Instant, to_go: CostToGo, costates: Array, width: float, second_order: bool
) -> None:
    """The same for each agent's drift, which depends on her own ω and x."""
    d, m = model.topics, model.controls
    for agent in range(model.tracked):
        i = agent * d
        load_own(at, agent, model.own_speech[agent], d)
        for t in range(d):
            at.arguments[2 * d + t] = costates[i + t]
        run_term(model.drift, at, agent, DRIFT_DERIVATIVES, d)
        for s in range(0 if i < m else d, 2 * d):  # only a mover's ω is a variable
            place = i + s if s < d else m + i + s - d
            for t in range(d):
                to_go.gradient[place] += width * costates[i + t] * at.outputs[2 * d * t + s]
                if len(to_go.hessian):
                    to_go.jacobian[i + t, place] += at.outputs[2 * d * t + s]
            for t in range(s, 2 * d if second_order and len(to_go.hessian) else 0):
                other = i + t if t < d else m + i + t - d
                to_go.hessian[place, other] += width * at.outputs[2 * d * (d + s) + t]


@inner
def _add_curvature_ahead(to_go: CostToGo, m: int, n: int, d: int, stride: float) -> None:
    """Add the Gauss–Newton terms: the curvature that ω_k and y_k have through y_{k+1}.

    A velocity moves y_{k+1} by `_LEAD` strides, and a stride in the long run. Counting both keeps
    the feedback gentle enough for the true scheme to be stable.
    """
    jacobian, product = to_go.jacobian, to_go.product
    for i in range(n):
        jacobian[i, m + i] += 1 / (stride * _LEAD)
        for j in range(n):
            to_go.hessian[m + i, m + j] += (1 - 1 / _LEAD) * to_go.ahead[i, j]
            to_go.ahead[i, j] *= _LEAD * stride * stride
    clear(product)
    for row in range(n):
        add_product(product[row], 0, to_go.ahead, row, jacobian)
    for row in range(m + n):
        first, last = 0, n
        if row >= m:  # a judgment enters no velocity but its own
            first = (row - m) // d * d
            last = first + d
        add_product(to_go.hessian[row], row, jacobian[first:last], row, product[first:])


@inner
def _hold_on_constraints(
    model: Model, at: Instant, to_go: CostToGo, mover: int, curvature: float
) -> None:
    """Stiffen the constraints that the mover touches, and still would after a gradient step."""
    d, sets, hessian = model.topics, model.sets, to_go.hessian
    probe, outward = local(d), local(d)
    first = mover * d
    stiff = _STIFFNESS * curvature
    omega = at.omega[first:]
    radius = sets.radius[mover]
    for t in range(d):
        probe[t] = omega[t] - min(max(1e-3 * to_go.gradient[first + t] / curvature, -0.01), 0.01)
    project(model, at, mover, probe, 0)
    r2 = pressure = 0.0  # pressure / r2 is the ball's multiplier
    for t in range(d):
        lower, upper = sets.lower[first + t], sets.upper[first + t]
        if max(omega[t], probe[t]) < lower + _ACTIVE or min(omega[t], probe[t]) > upper - _ACTIVE:
            hessian[first + t, first + t] += stiff
        outward[t] = omega[t] - (lower + upper) / 2
        r2 += outward[t] ** 2
        pressure -= outward[t] * to_go.gradient[first + t]
    if np.sqrt(r2) > radius - _ACTIVE and pressure > 0:
        for s in range(d):
            hessian[first + s, first + s] += pressure / r2
            for t in range(d):
                hessian[first + s, first + t] += stiff * outward[s] * outward[t] / r2
    for face in range(sets.faces[mover], sets.faces[mover + 1]):
        normal = sets.normals[face]
        here = there = 0.0
        for t in range(d):
            here, there = here + normal[t] * omega[t], there + normal[t] * probe[t]
        if min(here, there) > sets.offsets[face] - _ACTIVE:
            for s in range(d):
                for t in range(d):
                    hessian[first + s, first + t] += stiff * normal[s] * normal[t]


@inner
def _eliminate(model: Model, to_go: CostToGo, width: float, damping: float, gains: Array) -> float:
    """Minimise over ω_k by Gaussian elimination, with the pivots made positive.

    This leaves the expansion in y_k behind, and returns the predicted decrease.
    """
    hessian, scaled = to_go.hessian, to_go.scaled
    m, size = model.controls, len(hessian)
    decrease = 0.0
    for i in range(size):
        hessian[i, size] = to_go.gradient[i]
    for i in range(size):
        add_product(hessian[i], i, hessian[: min(i, m)], i, scaled)
        if i < m:
            unit = width * curvature_scale(model.cost, i // model.topics)
            floor = _PIVOT_FLOOR * unit
            if hessian[i, i] < floor:
                for j in range(i + 1, size):
                    floor = max(floor, abs(hessian[i, j]) / _MAX_GAIN)
            pivot = max(abs(hessian[i, i]), floor) + damping * unit
            decrease += hessian[i, size] ** 2 / (2 * pivot)
            for j in range(scaled.shape[1]):
                scaled[i, j] = -hessian[i, j] / pivot
    for i in range(m, size):
        to_go.gradient[i] = hessian[i, size]
    for i in range(m - 1, -1, -1):  # back substitution
        for j in range(i + 1, m):
            hessian[j, 0] = scaled[i, j]  # a copy, as the sum below may write over them
        add_product(scaled[i], m, hessian[i + 1 : m], 0, scaled[i + 1 :])
    for i in range(m):
        for j in range(size + 1 - m):
            gains[j, i] = scaled[i, m + j]
    return decrease


@inner
def _add_wall(model: Model, at: Instant, to_go: CostToGo, stiffness: float) -> None:
    d = model.topics
    z = local(d)
    for mover in range(model.movers):
        set_overshoot(model, at, mover, z)
        for t in range(d):
            i = model.controls + mover * d + t
            to_go.gradient[i] += stiffness * z[t]
            to_go.hessian[i, i] += stiffness * (z[t] != 0)


@inner
def _eliminate_push(
    model: Model, to_go: CostToGo, row: Array, price: float, damping: float, gains: Array
) -> float:
    """Minimise over the push, which comes before ω_k and costs price/2 |push|².

    A diagonal that dominates the push's Hessian stands in for it. That only adds damping.
    """
    m, n = model.controls, len(model.x0)
    gradient, hessian, ahead, scaled = to_go.gradient, to_go.hessian, to_go.ahead, to_go.product
    decrease = 0.0
    _copy_ahead(to_go, m, n)
    for i in range(n):
        pivot = price * (1 + damping)
        for j in range(n):
            pivot += abs(ahead[i, j])
        slope = gradient[m + i] + gradient[m + n + i] + price * row[m + 2 * n + i]
        gains[n, m + i] = -slope / pivot
        decrease += slope * slope / (2 * pivot)
        for j in range(n):
            scaled[i, m + j] = gains[j, m + i] = -ahead[i, j] / pivot
    for i in range(n):
        add_product(hessian[m + i], m + i, ahead, i, scaled)
        for j in range(n):
            gradient[m + i] += ahead[i, j] * gains[n, m + j]
    return decrease
