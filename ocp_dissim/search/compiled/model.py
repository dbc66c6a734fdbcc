"""One objective's problem as flat arrays, and its dynamics and constraints at one instant.

The dynamics are x_i' = Σ_j w_ij a(z) z with z = ω_j − x_i, summed over the edges into listener i,
plus any drift.
"""

from functools import lru_cache

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Float1D,
    Float2D,
    Int1D,
    Record,
    Topics,
    as_int64,
    clear,
    inlined,
    inner,
    local,
    padded,
)
from ...model import ActionSet, Ball, Kernel
from ...model.compiled.kernels import RINGS, KernelTables, spline, tabulated
from ...paths.scope import Scope
from .agent import DRIFT, AgentTerms, agent_terms, load_own, run_term
from .cost import Cost, cost_of
from .layout import Instant, evaluate
from .tape import Tape, record

_PROJECTION_PASSES = 200  # over the faces of a polytope, at most


class ActionSets(Record):
    """Each mover's action set: a box, cut by a ball or by the faces normal · ω ≤ offset."""

    lower: Float1D
    upper: Float1D
    radius: Float1D  # of the ball about the box's centre; infinite if there is none
    faces: Int1D  # mover i has the rows from faces[i] to faces[i + 1]
    normals: Float2D
    offsets: Float1D
    cut: bool  # whether any set is more than a box


class Model(Record):
    """The dynamics, constraints and cost of a `Scope`. The edges are sorted by listener."""

    topics: Topics
    movers: int
    tracked: int
    controls: int  # m
    x0: Float1D
    listener: Int1D  # per edge, the index of a tracked agent
    speaker: Int1D  # per edge, the index of an agent in `Instant.omega`
    weight: Float1D
    kind: Int1D  # per edge, the index of its kernel
    incoming: Int1D  # tracked agent i listens on the edges from incoming[i] to incoming[i + 1]
    outgoing: Int1D  # mover i speaks on the edges by_speaker[outgoing[i] : outgoing[i + 1]]
    by_speaker: Int1D
    kernels: KernelTables
    tape: Tape  # the kernels that have no table, by kind
    sets: ActionSets
    cost: Cost
    has_drift: bool
    steered: bool  # whether the drift depends on ω
    drift: AgentTerms
    own_speech: Int1D  # per tracked agent, her index in `Instant.omega`
    voice_weight: Float1D  # per edge, its weight in `Game.voices`; empty if there are none
    linear_voices: bool  # whether their kernel is constant; else it is that of the pull


def model_of(scope: Scope) -> Model:
    game, network = scope.game, scope.game.network
    movers, tracked = len(scope.movers), len(scope.tracked)
    by_speaker = np.argsort(scope.speaker, kind="stable")
    return Model(
        topics=game.n_topics,
        movers=movers,
        tracked=tracked,
        controls=movers * game.n_topics,
        x0=game.x0[scope.tracked].ravel() / game.length,
        listener=as_int64(scope.listener),
        speaker=as_int64(scope.speaker),
        weight=network.weight[scope.edges],
        kind=as_int64(network.kind[scope.edges]),
        incoming=as_int64(np.searchsorted(scope.listener, np.arange(tracked + 1))),
        outgoing=as_int64(np.searchsorted(scope.speaker[by_speaker], np.arange(movers + 1))),
        by_speaker=as_int64(by_speaker),
        kernels=tabulated(game),
        tape=_kernel_tape(network.kernels, game.n_topics, game.length),
        sets=_action_sets([game.actions[i] for i in scope.movers], game.n_topics, game.length),
        cost=cost_of(scope),
        has_drift=game.has_drift,
        steered=game.terms.uses("drift", "omega"),
        drift=agent_terms(scope, game.has_drift),
        own_speech=as_int64(scope.own_speech),
        voice_weight=game.voices.weight[scope.edges] if game.voices else np.zeros(0),
        linear_voices=game.voices is not network,
    )


@lru_cache(maxsize=8)
def _kernel_tape(kernels: tuple[Kernel, ...], topics: int, length: float) -> Tape:
    strengths = [
        None if kernel.radial else lambda z, _, kernel=kernel: kernel.strength_of(length * z)
        for kernel in kernels
    ]
    return record(strengths, topics)


def _action_sets(sets: list[ActionSet], topics: int, length: float) -> ActionSets:
    lower, upper = np.hstack([each.bounds(topics) for each in sets]).copy() / length
    radius = [each.radius / length if isinstance(each, Ball) else np.inf for each in sets]
    faces = []
    for each in sets:
        normals, least, most = each.rows(topics)
        rows = np.vstack([np.c_[normals, most / length], -np.c_[normals, least / length]])
        rows = rows[np.isfinite(rows[:, -1])]
        faces.append(rows / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True))
    rows = np.vstack(faces)
    starts = as_int64(np.cumsum([0, *map(len, faces)]))
    normals, offsets = rows[:, :-1].copy(), rows[:, -1].copy()
    cut = len(rows) > 0 or min(radius) < np.inf
    return ActionSets(lower, upper, np.array(radius), starts, normals, offsets, cut)


def instant_for(model: Model, context_size: int) -> Instant:
    """Allocate the workspace. `Instant`, in `layout.py`, says what each array holds."""
    d, n, terms = model.topics, len(model.x0), (model.drift, model.cost.terms)
    tapes, variables = (model.tape, model.cost.tape, *(each.tape for each in terms)), 4 * d + 1
    return Instant(
        x=np.zeros(n),
        omega=np.zeros(model.controls + context_size),
        velocity=np.zeros(n),
        moved=np.zeros((n + 1, 1)),
        correction=padded(1, model.controls + n),
        omega_mean=np.zeros(d),
        point=np.zeros(d + 2),
        result=np.zeros(1 + d + d * d),
        registers=np.zeros(max(each.registers for each in tapes)),
        multipliers=np.zeros(len(model.sets.offsets)),
        x_mean=np.zeros(d),
        averages=np.zeros((model.movers, d + 1)),
        arguments=np.zeros(variables + 1 + max(each.data.shape[1] for each in terms)),
        outputs=np.zeros(variables + variables**2),
        slopes=np.zeros((model.movers + 1, variables)),
    )


@inlined
def reach_of(model: Model) -> float:
    """The search's unit of distance: the first kernel's reach, but at most two lengths."""
    return min(model.kernels.radii[0, RINGS - 1], 2.0)  # the outermost ring lies at the reach


@inner
def set_velocity(model: Model, at: Instant) -> None:
    d = model.topics
    z, total = local(d), local(d)
    for listener in range(model.tracked):
        clear(total)
        for edge in range(model.incoming[listener], model.incoming[listener + 1]):
            r2 = set_offset(at, at.omega, model.speaker[edge], listener, z)
            a = strength(model, at, edge, z, r2)
            for t in range(d):
                total[t] += a * z[t]
        for t in range(d):
            at.velocity[listener * d + t] = total[t]
    if model.has_drift:
        _add_drift(model, at)


@inner
def _add_drift(model: Model, at: Instant) -> None:
    d = model.topics
    for agent in range(model.tracked):
        load_own(at, agent, model.own_speech[agent], d)
        run_term(model.drift, at, agent, DRIFT, d)
        for t in range(d):
            at.velocity[agent * d + t] += at.outputs[t]


@inlined
def set_offset(at: Instant, omega: Array, speaker: int, listener: int, z: Array) -> float:
    """Set z = ω_speaker − x_listener, and return |z|²."""
    d = len(z)
    r2 = 0.0
    for t in range(d):
        z[t] = omega[speaker * d + t] - at.x[listener * d + t]
        r2 += z[t] * z[t]
    return r2


@inlined
def strength(model: Model, at: Instant, edge: int, z: Array, r2: float) -> float:
    """The edge's w a(z)."""
    kind = model.kind[edge]
    if model.kernels.density[kind] > 0:  # the kernel has a table
        return model.weight[edge] * spline(model.kernels, kind, r2)[0]
    # On the tape, each kernel has a program for its value, and the next for its derivatives too.
    evaluate(model.tape, at, 2 * kind, z, model.topics)
    return model.weight[edge] * at.result[0]


@inlined
def set_kernel_derivatives(
    model: Model, at: Instant, edge: int, z: Array, r2: float, a: Array
) -> bool:
    """Set `a` to the unweighted a(z), its gradient and its Hessian. False means out of reach."""
    kind, d = model.kind[edge], model.topics
    if model.kernels.density[kind] == 0:
        evaluate(model.tape, at, 2 * kind + 1, z, d)
        for i in range(len(a)):
            a[i] = at.result[i]
        return True
    a[0], first, second = spline(model.kernels, kind, r2)
    for s in range(d):
        a[1 + s] = 2 * first * z[s]
        for t in range(d):
            a[1 + d + s * d + t] = 4 * second * z[s] * z[t] + 2 * first * (s == t)
    return bool(a[0] != 0)


@inlined
def project(model: Model, at: Instant, mover: int, omega: Array, index: int) -> None:
    """Project point `index` of `omega` on the mover's action set.

    It is approximate on a polytope, and NaN goes to the box's lower corner. That will do for a
    start: whatever the search hands on is projected exactly before it is used.
    """
    d, sets = model.topics, model.sets
    if sets.cut:
        for t in range(d):
            at.point[t] = omega[index * d + t]
        _project_on_cuts(sets, at, mover, d)
        for t in range(d):
            omega[index * d + t] = at.point[t]
    for t in range(d):
        i = mover * d + t
        value = omega[index * d + t]
        omega[index * d + t] = min(value, sets.upper[i]) if value > sets.lower[i] else sets.lower[i]


@inner
def _project_on_cuts(sets: ActionSets, at: Instant, mover: int, d: int) -> None:
    point, multipliers = at.point, at.multipliers
    lower, upper = sets.lower[mover * d :], sets.upper[mover * d :]
    r2 = 0.0
    for t in range(d):
        r2 += (point[t] - (lower[t] + upper[t]) / 2) ** 2
    if r2 > sets.radius[mover] ** 2:
        for t in range(d):
            centre = (lower[t] + upper[t]) / 2
            point[t] = centre + (point[t] - centre) * sets.radius[mover] / np.sqrt(r2)
    # Hildreth's method on the faces, for the point as it will be once it is clipped to the box.
    for face in range(sets.faces[mover], sets.faces[mover + 1]):
        multipliers[face] = 0.0
    for _ in range(_PROJECTION_PASSES):
        largest = 0.0
        for face in range(sets.faces[mover], sets.faces[mover + 1]):
            excess = -sets.offsets[face]
            for t in range(d):
                excess += sets.normals[face, t] * min(max(point[t], lower[t]), upper[t])
            step = max(excess, -multipliers[face])
            multipliers[face] += step
            largest = max(largest, abs(step))
            for t in range(d):
                point[t] -= step * sets.normals[face, t]
        if largest < 1e-10:
            break
