"""A plan, played forward in closed loop.

A step takes its velocity in its middle, which it predicts with the velocity of the step before.
That is of second order. And since it reads the control at one instant only, a voice can ride a
kernel's rim more closely than one that is held over the step.
"""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Cube,
    Matrix,
    Record,
    Vector,
    entry,
    inlined,
    inner,
)
from .instant import Instant, project, run_tape, running_cost, set_velocity
from .model import Model


class Steps(Record):
    widths: Vector  # the weights of the running cost
    strides: Vector  # the same, but no longer than is stable; with one more at the end
    given: Matrix  # `Scope.context` in the middle of each step
    clock: Matrix  # there too, λ's own t and `Game.lambda0`; and at T, those of the terminal cost
    drift: Matrix  # (step, state): a velocity from outside, 0 in the game itself


class Proposals(Record):
    """Words in other basins of the Hamiltonian. A gain is negative where that lies higher."""

    words: Matrix  # (step, control)
    gains: Matrix  # (step, mover), to first order


@inlined
def listen(model: Model, steps: Steps, at: Instant, k: int) -> None:
    """Set what is given in step k."""
    for i in range(steps.given.shape[1]):
        at.voices[len(model.goal) + i] = steps.given[k, i]
    for i in range(2):
        at.point[model.topics + i] = steps.clock[k, i]


@inner
def terminal_cost(model: Model, steps: Steps, at: Instant, derivatives: bool) -> float:
    """Of the judgments `at.x`. Leaves the formula's value, and any derivatives, in `at.jet`."""
    d, last, given = model.topics, len(steps.widths) - 1, steps.given
    ahead = steps.widths[last] / (steps.widths[last] + steps.widths[last - 1])
    for t in range(d):
        rest = given.shape[1] - d + t
        held = given[last, rest] + ahead * (given[last, rest] - given[last - 1, rest])
        for i in range(len(model.hears) - 1):
            held += at.x[i * d + t]
        at.point[t] = model.share * held
    at.point[d] = steps.clock[last + 1, 0]
    run_tape(model, at, len(model.tape.starts) - 5 + derivatives, at.point)
    return model.zeta * (at.jet[0] - steps.clock[last + 1, 1])


@inlined
def arrive(model: Model, steps: Steps, at: Instant, path: Array) -> None:
    """Set the judgments to those at T, from the velocity of the last step."""
    m, n, last = len(model.goal), len(model.x0), len(steps.widths) - 1
    for i in range(n):
        at.x[i] = path[last, m + n + i] + steps.strides[last] * at.velocity[i]


@inlined
def enter(model: Model, steps: Steps, at: Instant, path: Array, k: int) -> None:
    """Set the judgments and the given voices of step k, from the step before.

    A row of `path` holds the control, the judgments in the step's middle, and those at its start.
    """
    m, n = len(model.goal), len(model.x0)
    for i in range(n):
        velocity = at.velocity[i] if k else 0.0
        start = path[k - 1, m + n + i] + steps.strides[k - 1] * velocity if k else model.x0[i]
        path[k, m + n + i] = start
        at.x[i] = path[k, m + i] = start + steps.strides[k] / 2 * velocity
    listen(model, steps, at, k)


@inlined
def leave(model: Model, steps: Steps, at: Instant, path: Array, k: int) -> float:
    """Make the movers' voices admissible, and record them. Returns the cost of the step."""
    for mover in range(len(model.own)):
        project(model, at, mover, at.voices, mover)
    for i in range(len(model.goal)):
        path[k, i] = at.voices[i]
    set_velocity(model, at)
    for i in range(len(model.x0)):
        at.velocity[i] += steps.drift[k, i]
    cost = steps.widths[k] * running_cost(model, at)
    if model.terminal and k == len(steps.widths) - 1:
        arrive(model, steps, at, path)
        cost += terminal_cost(model, steps, at, False)
    return cost


@inlined
def revisit(model: Model, steps: Steps, at: Instant, path: Array, k: int) -> None:
    """Set the judgments and the voices to those of step k of a finished path."""
    m = len(model.goal)
    for i in range(m):
        at.voices[i] = path[k, i]
    for i in range(len(model.x0)):
        at.x[i] = path[k, m + i]
    listen(model, steps, at, k)


@entry
def roll_out(
    model: Model,
    steps: Steps,
    at: Instant,
    old: Matrix,
    gains: Cube,
    size: float,
    proposals: Proposals,
    least: float,
    new: Matrix,
) -> float:
    """Follow the path `old` by feedback, and return the cost of `new`; ∞ if it overflows.

    The last column of `gains` is a step in the control, of which the share `size` is taken.
    The proposals that gain at least `least` take the place of both.
    """
    m, fed, cost = len(model.goal), gains.shape[2] - 1, 0.0
    for k in range(len(steps.widths)):
        enter(model, steps, at, new, k)
        for i in range(m):
            at.voices[i] = old[k, i] + size * gains[k, i, fed]
        for j in range(fed):
            moved = new[k, m + j] - old[k, m + j]
            for i in range(m):
                at.voices[i] += gains[k, i, j] * moved
        for i in range(m if least < np.inf else 0):
            if proposals.gains[k, i // model.topics] >= least:
                at.voices[i] = proposals.words[k, i]
        cost += leave(model, steps, at, new, k)
    return cost if abs(cost) < np.inf else np.inf


@entry
def velocities(model: Model, steps: Steps, at: Instant, path: Matrix, out: Matrix) -> None:
    """The velocity that the game gives at each step of `path`, which need not follow it."""
    for k in range(len(steps.widths)):
        revisit(model, steps, at, path, k)
        set_velocity(model, at)
        for i in range(len(model.x0)):
            out[k, i] = at.velocity[i]
