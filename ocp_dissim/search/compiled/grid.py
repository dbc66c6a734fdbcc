"""Semi-Lagrangian dynamic programming, of second order in time.

The unknown at a node is u = ω − x, which varies less between nodes than ω does. A scan of the
Hamiltonian finds the basin of the best u. That u and two guesses are then compared on the true
cost to go, and the best is polished by a parabola along each axis.

The scan and the polish work in a frame of each agent's own, whose first axis lies along her
costate. A Householder reflection leads to it.
"""

import numpy as np

from ...base.arrays import Array
from ...base.native import Float1D, Float2D, Record, copy, entry, inlined, inner, local
from .hamiltonian import GOLDEN, hamiltonian, influence_bound, set_spread_point
from .lattice import Lattice, interpolated, set_to_node
from .layout import Instant, Steps
from .model import Model, project, set_velocity
from .objective import aim, prepare, running, terminal
from .rollout import load_context

_GUESSES = 3  # the node's last u, a neighbour's, and that of the scan
_POLICY_PASSES = 3  # minimisations per step when the policy is played
_TRUST = 8  # in probes: the longest step of a polish


class Scan(Record):
    """A mover tries the points at these distances from each listener, in these directions."""

    distances: Float2D  # (index in `Model.by_speaker`, ring)
    directions: Float2D  # in the listener's frame
    probe: float  # the finite difference of a polish
    speeds: Float1D  # per state: how fast the movers can change it


class Nodes(Record):
    """The states from which to step, and what is found there. Each array is (node, …)."""

    starts: Float2D
    u: Float2D  # a guess, which the best replaces
    neighbour_u: Float2D  # another guess
    values: Float1D  # the least cost to go
    velocities: Float2D  # under the best u


class NodeWorkspace(Record):
    """For the work at one node. Each array is as long as the state."""

    middle: Float1D
    end: Float1D
    costate: Float1D
    mirrors: Float1D  # per tracked agent, the normal of her reflection, of length √2
    u: Float1D
    scanned_u: Float1D


class GridTask(Record):
    model: Model
    steps: Steps
    at: Instant
    lattice: Lattice
    scan: Scan
    work: NodeWorkspace


@entry
def fill_values(task: GridTask, nodes: Nodes, first: int, end: int) -> None:
    """Compute the lattice's values from the time before `end` back to `first`."""
    model, lattice = task.model, task.lattice
    count, axes = len(nodes.values), len(model.x0)
    if model.cost.has_terminal and end == len(task.steps.widths):
        for node in range(count):
            set_to_node(lattice, end, node, task.at.x)
            lattice.values[end, node] = terminal(model, task.steps, task.at)
    for k in range(end - 1, first - 1, -1):
        for node in range(count):
            # The neighbours take turns in lending their u.
            turn = k + node
            stride = 1
            neighbour = node
            for axis in range(axes):
                if axis == turn // 2 % axes:
                    neighbour = (node + stride * (1 - 2 * (turn % 2))) % count
                stride *= lattice.nodes
            set_to_node(lattice, k, node, nodes.starts[node])
            for i in range(model.controls):
                nodes.neighbour_u[node, i] = nodes.u[neighbour, i]
        _minimise_step(task, k, nodes)
        copy(nodes.values, lattice.values[k])


@entry
def play_grid_policy(task: GridTask, node: Nodes, path: Float2D) -> None:
    """Fill in `path` with the lattice's policy, played from the one node given."""
    steps, start = task.steps, node.starts[0]
    m, n = task.model.controls, len(task.model.x0)
    for k in range(len(path)):
        for _ in range(_POLICY_PASSES):
            _minimise_step(task, k, node)
        for i in range(n):
            path[k, m + n + i] = start[i]
            path[k, m + i] = start[i] + steps.strides[k] / 2 * node.velocities[0, i]
            start[i] += steps.strides[k] * node.velocities[0, i]
        for i in range(m):
            path[k, i] = path[k, m + i] + node.u[0, i]


@inner
def _minimise_step(task: GridTask, k: int, nodes: Nodes) -> None:
    """Fill in `nodes` for step k, from the lattice's values at its end.

    One loop makes all trials, so that the step is compiled only once. Trial −1 predicts the middle
    of the step and scans there, and the next ones are the guesses. Then each axis has three
    stages: a probe ahead, a probe behind, and the vertex of their parabola.
    """
    model, steps, at = task.model, task.steps, task.at
    lattice, scan, work = task.lattice, task.scan, task.work
    m, n, d = model.controls, len(model.x0), model.topics
    stride = steps.strides[k]
    load_context(model, steps, at, k)
    for node in range(len(nodes.values)):
        start, best = nodes.starts[node], nodes.u[node]
        least = centre = ahead = behind = np.inf
        taken = move = 0.0  # in probes along the axis: where the best lies, and the trial
        for trial in range(-1, _GUESSES + 3 * m):
            axis, stage = divmod(trial - _GUESSES, 3)
            if axis < 0:
                if trial < 1:
                    guess = best
                else:
                    guess = nodes.neighbour_u[node] if trial == 1 else work.scanned_u
                if _set_u(work, guess, best) < scan.probe and trial > 0:
                    continue
            else:
                if stage == 0:
                    centre = least
                    taken = 0.0
                move = 1.0 - 2 * stage if stage < 2 else _vertex(behind, centre, ahead)
                _shift(work, best, d, axis, (move - taken) * scan.probe)
            # The midpoint rule, from the middle that trial −1 predicts with the first guess.
            for corrected in range(1 + (trial >= 0)):
                for i in range(n):
                    guessed = work.middle[i] if trial >= 0 else start[i]
                    at.x[i] = start[i] + stride / 2 * at.velocity[i] if corrected else guessed
                _apply_u(model, at, work.u)
            for i in range(n):
                work.end[i] = start[i] + stride * at.velocity[i]
            if trial < 0:
                for i in range(n):
                    at.x[i] = work.middle[i] = (start[i] + work.end[i]) / 2
                _set_costate(lattice, scan, work, k + 1, stride, d)
                _scan_hamiltonian(model, at, scan, work, k + node)
                continue
            value = steps.widths[k] * running(model, at)
            value += interpolated(lattice, k + 1, work.end)
            ahead = value if stage == 0 else ahead
            behind = value if stage == 1 else behind
            if value < least or trial == 0:
                least = value
                taken = move
                for i in range(n):
                    nodes.velocities[node, i] = at.velocity[i]
                    if i < m:
                        best[i] = at.omega[i] - at.x[i]
        nodes.values[node] = least


@inlined
def _vertex(behind: float, centre: float, ahead: float) -> float:
    """Where the parabola through three values a probe apart is least, within `_TRUST` probes."""
    curvature = max(ahead - 2 * centre + behind, abs(ahead - behind) / (2 * _TRUST))
    return (behind - ahead) / (2 * curvature) if curvature > 0 else 0.0


@inlined
def _set_u(work: NodeWorkspace, guess: Array, best: Array) -> float:
    """Set `work.u` to the guess, and return its distance from the best."""
    distance = 0.0
    for i in range(len(best)):
        work.u[i] = guess[i]
        distance += abs(guess[i] - best[i])
    return distance


@inlined
def _apply_u(model: Model, at: Instant, u: Array) -> None:
    """Set ω to the projection of x + u, and set the velocity."""
    for i in range(model.controls):
        at.omega[i] = at.x[i] + u[i]
    for mover in range(model.movers):
        project(model, at, mover, at.omega, mover)
    set_velocity(model, at)


@inlined
def _set_costate(
    lattice: Lattice, scan: Scan, work: NodeWorkspace, k: int, stride: float, d: int
) -> None:
    """Set the costate at the step's end, and the reflections that go with it.

    The differences span all that the movers can reach in a step, so that they miss no jump.
    """
    for i in range(len(work.end)):
        width = max(lattice.spacings[k, i] / 2, stride * scan.speeds[i])
        end = work.end[i]
        work.costate[i] = 0.0
        for side in range(-1, 2, 2):
            work.end[i] = end + side * width
            work.costate[i] += side * interpolated(lattice, k, work.end) / (2 * width)
        work.end[i] = end
    for first in range(0, len(work.end), d):
        size = normal = 0.0
        for i in range(first, first + d):
            size += work.costate[i] ** 2
        for i in range(first, first + d):
            along = np.copysign(np.sqrt(size) + 1e-100, work.costate[i]) * (i == first)
            work.mirrors[i] = work.costate[i] + along
            normal += work.mirrors[i] ** 2
        for i in range(first, first + d):
            work.mirrors[i] *= np.sqrt(2 / normal)


@inlined
def _shift(work: NodeWorkspace, best: Array, d: int, axis: int, length: float) -> None:
    """Set `work.u` to the best, moved along a reflected axis. Narrow valleys lie along those."""
    for i in range(len(best)):
        along = (i == axis) - work.mirrors[i] * work.mirrors[axis]
        work.u[i] = best[i] + length * along * (i // d == axis // d)


@inner
def _scan_hamiltonian(
    model: Model, at: Instant, scan: Scan, work: NodeWorkspace, turn: int
) -> None:
    """Set `work.scanned_u`. From `work.u` on, each mover in turn minimises the Hamiltonian."""
    m, d, movers = model.controls, model.topics, model.movers
    point, myopic, slope, z = local(d), local(d), local(d), local(d)
    anywhere, chosen = local(d), local(d)
    rings, directions = scan.distances.shape[1], len(scan.directions)
    for i in range(m):
        at.omega[i] = at.x[i] + work.u[i]
        if movers > 1 and turn % 2:  # start anywhere, or they might never change basin together
            lower, upper = model.sets.lower[i], model.sets.upper[i]
            at.omega[i] = lower + (upper - lower) * (turn * GOLDEN % 1)
    for order in range(movers):
        mover = (order + turn // 2) % movers
        shared = prepare(model, at, slope)
        curvature = aim(model, at, mover, slope, shared, myopic)
        outgoing = model.outgoing[mover]
        bound = influence_bound(model, work.costate, mover)
        least = np.inf
        parabola = curvature > 0 and not model.cost.taped
        for ring in range(-1 - model.cost.spread, (model.outgoing[mover + 1] - outgoing) * rings):
            centre, first = myopic, 0  # ring −1 is the myopic ω alone
            distance = r2 = 0.0
            if ring < -1:  # these are single points too
                set_spread_point(model, mover, -2 - ring, anywhere)
                centre = anywhere
            elif ring >= 0:
                index = outgoing + ring // rings
                centre, first = at.x, model.listener[model.by_speaker[index]] * d
                distance = scan.distances[index, ring % rings]
                for t in range(d):
                    r2 += (myopic[t] - centre[first + t]) ** 2
                if parabola and curvature / 2 * (distance - np.sqrt(r2)) ** 2 - bound > least:
                    continue
            for direction in range(directions if ring >= 0 else 1):
                along = 0.0
                for t in range(d):
                    along += work.mirrors[first + t] * scan.directions[direction, t]
                for t in range(d):
                    reflected = scan.directions[direction, t] - along * work.mirrors[first + t]
                    point[t] = centre[first + t] + distance * reflected
                project(model, at, mover, point, 0)
                value = hamiltonian(model, at, work.costate, mover, curvature, myopic, point, z)
                if value < least:
                    least = value
                    for t in range(d):
                        chosen[t] = point[t]
        for t in range(d if least < np.inf else 0):
            at.omega[mover * d + t] = chosen[t]
    for i in range(m):
        work.scanned_u[i] = at.omega[i] - at.x[i]
