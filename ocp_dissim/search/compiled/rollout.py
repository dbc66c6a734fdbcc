"""Forward passes: under the linear feedback of DDP, or under the heuristic rule of a start.

Both run in closed loop. An open-loop control lets a listener slip out of the kernel's support at
the first small error, and never gets her back. `layout.py` has the scheme and the path's layout.
"""

import numpy as np

from ...base.arrays import Array, Indices
from ...base.native import (
    Float1D,
    Float2D,
    Float3D,
    Int2D,
    Record,
    add_product,
    clear,
    entry,
    inlined,
    inner,
    local,
)
from .layout import Instant, Steps
from .model import Model, project, reach_of, set_velocity
from .objective import running, terminal

CAMPS = 3  # into which a `FeedbackRule` can divide the agents
_REPULSION_RANGE = 1.5  # in reaches: the distance from the avoided camp at which repulsion sets in


class Proposals(Record):
    """Controls in other basins of the Hamiltonian, for strong variations."""

    omega: Float2D  # (step, control)
    savings: Float2D  # (step, mover): the first-order decrease of the cost, which may be negative


class FeedbackRule(Record):
    """From step `begin` on, a mover plays ω = x + u, where |u| is capped at `saturation` and

        u = attraction (goal − x) + cohesion (her camp's centre − x) + repulsion e.

    Here e points away from the centre of the camp that she avoids, and fades with the distance.
    The arrays are (phase, mover), but `camps` covers the agents heard too. A later phase prevails.
    """

    begin: Int2D
    camps: Int2D
    avoided: Int2D
    goal: Float3D
    attraction: Float2D
    cohesion: Float2D
    repulsion: Float2D
    saturation: Float2D


@entry
def roll_out(
    model: Model,
    steps: Steps,
    at: Instant,
    old: Float2D,
    gains: Float3D,
    step_size: float,
    proposals: Proposals,
    threshold: float,
    new: Float2D,
) -> float:
    """Follow the path `old` by feedback, and return the cost of `new`, or ∞ if it overflows.

    `gains` is (step, row, control), padded. Its last row is the feedforward step, which is scaled
    by `step_size`, and the others multiply the change in y_k. A proposal that saves
    `threshold` or more replaces both.
    """
    m = model.controls
    feedforward = gains.shape[1] - 1
    cost = 0.0
    for k in range(len(steps.widths)):
        _begin_step(model, steps, at, new, k)
        at.moved[feedforward, 0] = step_size
        if steps.push_price > 0:
            cost += _push(model, steps, at, k, old[k], gains[k], new[k])
        for j in range(feedforward):
            at.moved[j, 0] = new[k, m + j] - old[k, m + j]
        clear(at.correction)
        add_product(at.correction[0], 0, at.moved[: feedforward + 1], 0, gains[k])
        for i in range(m):
            at.omega[i] = old[k, i] + at.correction[0, i]
        if threshold < np.inf:
            for i in range(m):
                if proposals.savings[k, i // model.topics] >= threshold:
                    at.omega[i] = proposals.omega[k, i]
        cost += _finish_step(model, steps, at, new, k)
    return cost if abs(cost) < np.inf else np.inf


@entry
def play_rules(
    model: Model,
    steps: Steps,
    at: Instant,
    rule: FeedbackRule,
    old: Float2D,
    open_loop: float,
    centres: Float2D,
    new: Float3D,
    costs: Float1D,
) -> None:
    """Fill in a path and its cost for each equal share of the rule's phases.

    Where no phase applies, a mover repeats the ω of `old` if the weight `open_loop` is 1, and its
    ω − x if that is 0. `centres` is a workspace of the shape (camp, topics + 1).
    """
    d, m = model.topics, model.controls
    phases = len(rule.begin) // len(costs)
    clear(costs)
    for which in range(len(costs)):
        for k in range(len(steps.widths)):
            _begin_step(model, steps, at, new[which], k)
            for i in range(m):
                at.omega[i] = old[k, i] + (1 - open_loop) * (at.x[i] - old[k, m + i])
            for phase in range(which * phases, (which + 1) * phases):
                summed = False
                for mover in range(m // d):
                    if rule.begin[phase, mover] <= k:
                        if not summed:
                            _sum_by_camp(model, at, rule.camps[phase], centres)
                            summed = True
                        _apply_rule(model, at, rule, phase, mover, centres)
            costs[which] += _finish_step(model, steps, at, new[which], k)


@entry
def velocities(model: Model, steps: Steps, at: Instant, path: Float2D, out: Float2D) -> None:
    """Evaluate the dynamics at each step of `path`, which need not satisfy them."""
    for k in range(len(steps.widths)):
        load_step(model, steps, at, path, k)
        set_velocity(model, at)
        for i in range(len(model.x0)):
            out[k, i] = at.velocity[i]


@inlined
def set_overshoot(model: Model, at: Instant, mover: int, z: Array) -> None:
    """Set z to how far the mover's judgment lies outside her action set."""
    d = model.topics
    for t in range(d):
        z[t] = at.x[mover * d + t]
    project(model, at, mover, z, 0)
    for t in range(d):
        z[t] = at.x[mover * d + t] - z[t]


@inner
def _push(
    model: Model, steps: Steps, at: Instant, k: int, old: Array, gains: Array, new: Array
) -> float:
    """Push the state of step k by the gains' columns from m on, and return what that costs."""
    m, n = model.controls, len(model.x0)
    z = local(model.topics)
    cost = 0.0
    for i in range(n):
        at.moved[i, 0] = new[m + i] - old[m + i] + old[m + 2 * n + i]
    clear(at.correction)
    add_product(at.correction[0], m, at.moved, 0, gains)
    for i in range(n):
        push = new[m + 2 * n + i] = old[m + 2 * n + i] + at.correction[0, m + i]
        new[m + n + i] += push
        at.x[i] = new[m + i] = new[m + i] + push
        cost += steps.push_price / steps.strides[k] * push * push
    for mover in range(model.movers):
        set_overshoot(model, at, mover, z)
        for t in range(model.topics):
            cost += steps.wall * steps.widths[k] * z[t] * z[t]
    return cost / 2


@inlined
def _begin_step(model: Model, steps: Steps, at: Instant, path: Array, k: int) -> None:
    """Advance the state to the start and the middle of step k, with the velocity in `at`."""
    m, n = model.controls, len(model.x0)
    for i in range(n):
        velocity = at.velocity[i] if k else 0.0
        start = path[k - 1, m + n + i] + steps.strides[k - 1] * velocity if k else model.x0[i]
        path[k, m + n + i] = start
        at.x[i] = path[k, m + i] = start + steps.strides[k] / 2 * velocity
    load_context(model, steps, at, k)


@inlined
def _finish_step(model: Model, steps: Steps, at: Instant, path: Array, k: int) -> float:
    """Project and record the movers' ω, set the velocity, and return the cost of the step."""
    for mover in range(model.movers):
        project(model, at, mover, at.omega, mover)
    for i in range(model.controls):
        path[k, i] = at.omega[i]
    set_velocity(model, at)
    cost = steps.widths[k] * running(model, at)
    if model.cost.has_terminal and k == len(steps.widths) - 1:
        set_final_state(model, steps, at, path)
        cost += terminal(model, steps, at)
    return cost


@inlined
def set_final_state(model: Model, steps: Steps, at: Instant, path: Array) -> None:
    """Set `at.x` to x(T). `at` must hold the velocity of the last step."""
    m, n = model.controls, len(model.x0)
    last = len(steps.widths) - 1
    for i in range(n):
        at.x[i] = path[last, m + n + i] + steps.strides[last] * at.velocity[i]


@inlined
def load_step(model: Model, steps: Steps, at: Instant, path: Array, k: int) -> None:
    """Set `at` to the middle of step k of a finished path."""
    m = model.controls
    for i in range(m):
        at.omega[i] = path[k, i]
    for i in range(len(model.x0)):
        at.x[i] = path[k, m + i]
    load_context(model, steps, at, k)


@inlined
def load_context(model: Model, steps: Steps, at: Instant, k: int) -> None:
    """Copy the fixed data of step k into `at`."""
    for i in range(steps.context.shape[1]):
        at.omega[model.controls + i] = steps.context[k, i]
    for i in range(2):
        at.point[model.topics + i] = steps.clock[k, i]


@inlined
def _sum_by_camp(model: Model, at: Instant, camps: Indices, centres: Array) -> None:
    """Sum the movers' x and the other agents' ω by camp. The last column counts the members."""
    d, m = model.topics, model.controls
    for camp in range(CAMPS):
        for t in range(d + 1):
            centres[camp, t] = 0.0
    for i in range(len(camps)):
        centres[camps[i], d] += 1
        for t in range(d):
            centres[camps[i], t] += at.x[i * d + t] if i * d < m else at.omega[i * d + t]


@inlined
def _apply_rule(
    model: Model, at: Instant, rule: FeedbackRule, phase: int, mover: int, centres: Array
) -> None:
    d = model.topics
    x, u = at.x[mover * d :], at.point
    own, avoided = centres[rule.camps[phase, mover]], centres[rule.avoided[phase, mover]]
    reach = reach_of(model)
    distance, size = 1e-18, 1e-300  # sums of squares, kept positive as they become divisors
    for t in range(d):
        u[t] = x[t] - avoided[t] / avoided[d] if avoided[d] else 0.0
        distance += u[t] ** 2
    distance = np.sqrt(distance)
    repulsion = rule.repulsion[phase, mover]
    repulsion = repulsion * min(max(_REPULSION_RANGE - distance / reach, 0.0), 1.0) / distance
    for t in range(d):
        u[t] *= repulsion
        u[t] += rule.attraction[phase, mover] * (rule.goal[phase, mover, t] - x[t])
        u[t] += rule.cohesion[phase, mover] * (own[t] / own[d] - x[t])
        size += u[t] ** 2
    for t in range(d):
        at.omega[mover * d + t] = x[t] + u[t] * min(
            1.0, rule.saturation[phase, mover] / np.sqrt(size)
        )
