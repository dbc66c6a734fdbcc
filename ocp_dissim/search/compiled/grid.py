"""Semi-Lagrangian dynamic programming, for a state of one or two numbers."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .instant import Instant, project, running_cost, set_velocity
from .jit import entry, inlined, inner
from .model import Model
from .rollout import Steps, enter, leave


class Grid(NamedTuple):
    """A state of one number has a second axis of two nodes, along which nothing moves."""

    corner: Array
    spacing: Array
    lies: Array  # (option, control): what is tried, as ω − x; the first is honesty
    # (node, node, option, 5): what a lie adds to the velocity (2), the cost (1) and Σ ω (2).
    # Velocities add up over voices, and the cost is quadratic, so one table serves every step.
    effects: Array
    values: Array  # (step + 1, node, node): the cost to go


@entry
def solve_grid(model: Model, steps: Steps, at: Instant, grid: Grid, path: Array) -> float:
    """Fill in the values, then play their policy into `path`. Returns its cost."""
    for k in range(len(steps.widths) - 1, -1, -1):
        for i in range(steps.given.shape[1]):
            at.voices[len(model.goal) + i] = steps.given[k, i]
        for row in range(grid.values.shape[1]):
            for column in range(grid.values.shape[2]):
                for i in range(len(model.x0)):
                    at.x[i] = grid.corner[i] + grid.spacing[i] * (column if i else row)
                if k == len(steps.widths) - 1:
                    _tabulate(model, at, grid.lies, grid.effects[row, column])
                grid.values[k, row, column] = _least(model, steps, at, grid, k, row, column)
    cost, m, n = 0.0, len(model.goal), len(model.x0)
    for k in range(len(steps.widths)):
        enter(model, steps, at, path, k)
        best, least, place = 0, np.inf, at.jet
        for option in range(len(grid.lies)):
            value = steps.widths[k] * _try(model, at, grid.lies[option])
            place[1] = 0.0
            for i in range(n):
                x = path[k, m + n + i] + steps.strides[k] * at.velocity[i]
                place[i] = (x - grid.corner[i]) / grid.spacing[i]
            value += _interpolated(grid.values[k + 1], place[0], place[1])
            if value < least:
                best, least = option, value
        _try(model, at, grid.lies[best])
        cost += leave(model, steps, at, path, k)
    return cost


@inner
def _try(model: Model, at: Instant, lie: Array) -> float:
    """Tell the lie, set the velocity, and return the running cost."""
    for i in range(len(lie)):
        at.voices[i] = at.x[i] + lie[i]
    for mover in range(len(model.own)):
        project(model.sets, at, mover, at.voices, mover)
    set_velocity(model, at)
    return running_cost(model, at)


@inlined
def _tabulate(model: Model, at: Instant, lies: Array, effects: Array) -> None:
    for option in range(len(lies)):
        effects[option, 2] = _try(model, at, lies[option])
        for i in range(len(model.x0)):
            effects[option, i] = at.velocity[i]
        for i in range(len(model.goal)):
            effects[option, 3 + i % model.topics] += at.voices[i]
    for option in range(len(lies) - 1, -1, -1):
        for i in range(5):
            effects[option, i] -= effects[0, i]


@inlined
def _least(
    model: Model, steps: Steps, at: Instant, grid: Grid, k: int, row: int, column: int
) -> float:
    honest, effects, later = (
        _try(model, at, grid.lies[0]),
        grid.effects[row, column],
        grid.values[k + 1],
    )
    width, down, across = (
        steps.widths[k],
        steps.strides[k] / grid.spacing[0],
        steps.strides[k] / grid.spacing[1],
    )
    first = row + down * at.velocity[0]
    second = column + across * at.velocity[1] if len(model.x0) > 1 else 0.0
    # The others' Σ ω has moved since the table was made, and shares a square with the movers'.
    sums, group = steps.given.shape[1] - 2 * model.topics, 0.0
    for mover in range(len(model.own)):
        group += model.share**2 * model.group[mover]
    tilt = group * (steps.given[k, sums] - steps.given[-1, sums])
    other_tilt = group * (steps.given[k, sums + 1] - steps.given[-1, sums + 1])
    least = np.inf
    for option in range(len(effects)):
        cost = effects[option, 2] + tilt * effects[option, 3] + other_tilt * effects[option, 4]
        value = _interpolated(
            later, first + down * effects[option, 0], second + across * effects[option, 1]
        )
        least = min(least, width * cost + value)
    return width * honest + least


@inlined
def _interpolated(values: Array, row: float, column: float) -> float:
    row = min(row if row > 0 else 0.0, values.shape[0] - 1.000001)
    column = min(column if column > 0 else 0.0, values.shape[1] - 1.000001)
    i, j, one = np.uint32(row), np.uint32(column), np.uint32(1)
    s, t = row - i, column - j
    near = values[i, j] + t * (values[i, j + one] - values[i, j])
    far = values[i + one, j] + t * (values[i + one, j + one] - values[i + one, j])
    return near + s * (far - near)
