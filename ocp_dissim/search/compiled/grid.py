"""One step of semi-Lagrangian dynamic programming, of second order in time.

At each node a scan of the Hamiltonian finds the basin of the best lie, ω − x. That lie and two
guesses are then compared, and the best is polished, on the true cost to go.
"""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Matrix,
    Record,
    Vector,
    copy,
    entry,
    inlined,
    inner,
    local,
)
from .hamiltonian import greatest_sway, hamiltonian, set_group_slope, set_myopic
from .instant import Instant, project, running_cost, set_velocity
from .interpolation import Lattice, interpolated
from .model import Model
from .rollout import Steps, listen, terminal_cost

_GUESSES, _PLAYED_POLISHES = 3, 3
_TRUST = 8  # the longest step of a polish, in probes
_GOLDEN = (np.sqrt(5) - 1) / 2


class Options(Record):
    """A mover tries words at these distances from each listener, and in these directions."""

    distances: Matrix  # (place in `Model.by_speaker`, ring)
    directions: Matrix  # the first axis is turned to where she wants the listener to go
    probe: float  # the finite difference of a polish
    speeds: Vector  # per state: how fast the movers can change it


class Nodes(Record):
    """The states from which to step, and what is found there. Each is (node, …)."""

    starts: Matrix
    lies: Matrix  # a guess, which the best replaces
    rivals: Matrix  # another guess
    values: Vector  # the least cost to go
    velocities: Matrix  # under the best lie


class Room(Record):
    """For the work at one node. Each row is as long as the state."""

    middle: Vector
    end: Vector
    costate: Vector
    mirrors: Vector  # per tracked agent, the normal of the reflection that turns the directions
    lie: Vector
    scanned: Vector


class Task(Record):
    model: Model
    steps: Steps
    at: Instant
    lattice: Lattice
    options: Options
    room: Room


@entry
def fill(
    task: Task,
    nodes: Nodes,
    first: int,
    end: int,
) -> None:
    """The lattice's values from the time before `end` back to `first`."""
    model, lattice = task.model, task.lattice
    count, axes, side = len(nodes.values), len(model.x0), lattice.nodes
    for node in range(count if model.terminal and end == len(task.steps.widths) else 0):
        _locate(lattice, end, node, task.at.x)
        lattice.values[end, node] = terminal_cost(model, task.steps, task.at, False)
    for k in range(end - 1, first - 1, -1):
        for node in range(count):
            # It also tries the lie of a neighbour, and of another one at the next step.
            turn, stride, beside = k + node, 1, node
            for axis in range(axes):
                if axis == turn // 2 % axes:
                    beside = (node + stride * (1 - 2 * (turn % 2))) % count
                stride *= side
            _locate(lattice, k, node, nodes.starts[node])
            for i in range(len(model.goal)):
                nodes.rivals[node, i] = nodes.lies[beside, i]
        _step_back(task, k, nodes)
        copy(nodes.values, lattice.values[k])


@inlined
def _locate(lattice: Lattice, k: int, node: int, x: Array) -> None:
    for axis in range(len(x) - 1, -1, -1):
        x[axis] = lattice.corners[k, axis] + lattice.spacings[k, axis] * (node % lattice.nodes)
        node //= lattice.nodes


@entry
def trace(
    task: Task,
    node: Nodes,
    path: Matrix,
) -> None:
    """The lattice's policy, played from the one node given."""
    steps, m, n, start = task.steps, len(task.model.goal), len(task.model.x0), node.starts[0]
    for k in range(len(path)):
        for _ in range(_PLAYED_POLISHES):
            _step_back(task, k, node)
        for i in range(n):
            path[k, m + n + i] = start[i]
            path[k, m + i] = start[i] + steps.strides[k] / 2 * node.velocities[0, i]
            start[i] += steps.strides[k] * node.velocities[0, i]
        for i in range(m):
            path[k, i] = path[k, m + i] + node.lies[0, i]


@inner
def _step_back(
    task: Task,
    k: int,
    nodes: Nodes,
) -> None:
    """Fill in `nodes` for step k, from the lattice's values at its end."""
    model, steps, at = task.model, task.steps, task.at
    lattice, options, room = task.lattice, task.options, task.room
    m, n, d, stride = len(model.goal), len(model.x0), model.topics, steps.strides[k]
    listen(model, steps, at, k)
    for node in range(len(nodes.values)):
        start, best = nodes.starts[node], nodes.lies[node]
        least = centre = ahead = behind = np.inf
        taken = move = 0.0  # along the axis that is being polished: the best's, and the trial's
        for trial in range(-1, _GUESSES + 3 * m):
            axis, stage = divmod(trial - _GUESSES, 3)
            if axis < 0:
                guess = best if trial < 1 else nodes.rivals[node] if trial == 1 else room.scanned
                if _set_lie(room, guess, best) < options.probe and trial > 0:
                    continue
            else:
                if stage == 0:
                    centre, taken = least, 0.0
                move = 1.0 - 2 * stage if stage < 2 else _vertex(behind, centre, ahead)
                _shift(room, best, d, axis, (move - taken) * options.probe)
            # The midpoint rule, from the middle that trial −1 predicts with the first guess.
            for corrected in range(1 + (trial >= 0)):
                for i in range(n):
                    guessed = room.middle[i] if trial >= 0 else start[i]
                    at.x[i] = start[i] + stride / 2 * at.velocity[i] if corrected else guessed
                _tell(model, at, room.lie)
            for i in range(n):
                room.end[i] = start[i] + stride * at.velocity[i]
            if trial < 0:
                for i in range(n):
                    at.x[i] = room.middle[i] = (start[i] + room.end[i]) / 2
                _set_costate(lattice, options, room, k + 1, stride, d)
                _scan(model, at, options, room, k + node)
                continue
            value = steps.widths[k] * running_cost(model, at)
            value += interpolated(lattice, k + 1, room.end)
            ahead, behind = (value if stage == 0 else ahead), (value if stage == 1 else behind)
            if value < least or trial == 0:
                least, taken = value, move
                for i in range(n):
                    nodes.velocities[node, i] = at.velocity[i]
                    if i < m:
                        best[i] = at.voices[i] - at.x[i]
        nodes.values[node] = least


@inlined
def _vertex(behind: float, centre: float, ahead: float) -> float:
    """Of the parabola through three values a probe apart, but no further than `_TRUST`."""
    bend = max(ahead - 2 * centre + behind, abs(ahead - behind) / (2 * _TRUST))
    return (behind - ahead) / (2 * bend) if bend > 0 else 0.0


@inlined
def _set_lie(room: Room, guess: Array, best: Array) -> float:
    """Returns its distance from the best."""
    apart = 0.0
    for i in range(len(best)):
        room.lie[i] = guess[i]
        apart += abs(guess[i] - best[i])
    return apart


@inlined
def _tell(model: Model, at: Instant, lie: Array) -> None:
    """Tell as much of the lie as is admissible, and set the velocity."""
    for i in range(len(model.goal)):
        at.voices[i] = at.x[i] + lie[i]
    for mover in range(len(model.own)):
        project(model, at, mover, at.voices, mover)
    set_velocity(model, at)


@inlined
def _set_costate(
    lattice: Lattice, options: Options, room: Room, k: int, stride: float, d: int
) -> None:
    """The slope across all that the movers can reach in a step, so that no cliff hides from it."""
    for i in range(len(room.end)):
        width, end = max(lattice.spacings[k, i] / 2, stride * options.speeds[i]), room.end[i]
        room.costate[i] = 0.0
        for side in range(-1, 2, 2):
            room.end[i] = end + side * width
            room.costate[i] += side * interpolated(lattice, k, room.end) / (2 * width)
        room.end[i] = end
    for first in range(0, len(room.end), d):
        size = normal = 0.0
        for i in range(first, first + d):
            size += room.costate[i] ** 2
        for i in range(first, first + d):
            along = np.copysign(np.sqrt(size) + 1e-100, room.costate[i]) * (i == first)
            room.mirrors[i] = room.costate[i] + along
            normal += room.mirrors[i] ** 2
        for i in range(first, first + d):
            room.mirrors[i] *= np.sqrt(2 / normal)


@inlined
def _shift(room: Room, best: Array, d: int, axis: int, length: float) -> None:
    """Set `lie` to the best, moved along a turned axis: a rim's valley then lies along one."""
    for i in range(len(best)):
        along = (i == axis) - room.mirrors[i] * room.mirrors[axis]
        room.lie[i] = best[i] + length * along * (i // d == axis // d)


@inner
def _scan(model: Model, at: Instant, options: Options, room: Room, turn: int) -> None:
    """From `room.lie` on, each mover in turn says the word of the least Hamiltonian."""
    m, d, movers = len(model.goal), model.topics, len(model.own)
    word, myopic, slope, spare = local(d), local(d), local(d), local(d)
    rings, ways = options.distances.shape[1], len(options.directions)
    for i in range(m):
        at.voices[i] = at.x[i] + room.lie[i]
        if movers > 1 and turn % 2:  # from anywhere, or they might never change basin together
            lower, upper = model.sets.lower[i], model.sets.upper[i]
            at.voices[i] = lower + (upper - lower) * (turn * _GOLDEN % 1)
    for order in range(movers):
        mover = (order + turn // 2) % movers
        bend = set_myopic(model, at, mover, slope, set_group_slope(model, at, slope), myopic)
        spoken = model.spoken[mover]
        sway, least = greatest_sway(model, room.costate, mover), np.inf
        for ring in range(-1, (model.spoken[mover + 1] - spoken) * rings):
            centre, first, distance, gap = myopic, 0, 0.0, 0.0  # ring −1 is that word alone
            if ring >= 0:
                place = spoken + ring // rings
                centre, first = at.x, model.listener[model.by_speaker[place]] * d
                distance = options.distances[place, ring % rings]
                for t in range(d):
                    gap += (myopic[t] - centre[first + t]) ** 2
                if bend > 0 and bend / 2 * (distance - np.sqrt(gap)) ** 2 - sway > least:
                    continue
            for way in range(ways if ring >= 0 else 1):
                along = 0.0
                for t in range(d):
                    along += room.mirrors[first + t] * options.directions[way, t]
                for t in range(d):
                    turned = options.directions[way, t] - along * room.mirrors[first + t]
                    word[t] = centre[first + t] + distance * turned
                project(model, at, mover, word, 0)
                value = hamiltonian(model, at, room.costate, mover, bend, myopic, word, spare)
                if value < least:
                    least = value
                    for t in range(d):
                        at.voices[mover * d + t] = word[t]
    for i in range(m):
        room.scanned[i] = at.voices[i] - at.x[i]
