"""Feedback rules, played forward.

Being a feedback, a rule never talks itself out of a listener's reach, as a fixed path does.
"""

import numpy as np

from ...base.arrays import Array, Indices
from ...base.native import (
    Cube,
    Matrix,
    Record,
    Table,
    Vector,
    clear,
    entry,
    inlined,
)
from ...model.compiled.kernels import RINGS
from .instant import Instant
from .model import Model
from .rollout import Steps, enter, leave

CAMPS = 3
_ALARM = 1.5  # in reaches: the distance from her foes at which an agent begins to shy away


class Rule(Record):
    """From step `begin` on a mover says her judgment plus a push, no longer than `boldness`.

    The push is towards her goal, towards her camp's centre and away from that of her foes. The
    arrays are (phase, mover), but `camps` covers the voices heard too. A later phase prevails.
    """

    begin: Table
    camps: Table
    foes: Table
    goal: Cube
    eagerness: Matrix
    cohesion: Matrix
    shyness: Matrix
    boldness: Matrix


@entry
def play(
    model: Model,
    steps: Steps,
    at: Instant,
    rule: Rule,
    old: Matrix,
    loyalty: float,
    centres: Matrix,
    new: Cube,
    costs: Vector,
) -> None:
    """Fill in a path and its cost for each equal share of the phases.

    Where no phase applies, a mover says what she did in `old` if `loyalty` is 1, and tells the same
    lie if it is 0. `centres` is room for (camp, topics + 1).
    """
    d, m, phases = model.topics, len(model.goal), len(rule.begin) // len(costs)
    clear(costs)
    for which in range(len(costs)):
        for k in range(len(steps.widths)):
            enter(model, steps, at, new[which], k)
            for i in range(m):
                at.voices[i] = old[k, i] + (1 - loyalty) * (at.x[i] - old[k, m + i])
            for phase in range(which * phases, (which + 1) * phases):
                located = False
                for mover in range(m // d):
                    if rule.begin[phase, mover] <= k:
                        if not located:
                            _locate(model, at, rule.camps[phase], centres)
                            located = True
                        _speak(model, at, rule, phase, mover, centres)
            costs[which] += leave(model, steps, at, new[which], k)


@inlined
def _locate(model: Model, at: Instant, camps: Indices, centres: Array) -> None:
    """Sum the movers' judgments, and the others' voices, by camp. The last column counts them."""
    d, m = model.topics, len(model.goal)
    for camp in range(CAMPS):
        for t in range(d + 1):
            centres[camp, t] = 0.0
    for i in range(len(camps)):
        centres[camps[i], d] += 1
        for t in range(d):
            centres[camps[i], t] += at.x[i * d + t] if i * d < m else at.voices[i * d + t]


@inlined
def _speak(model: Model, at: Instant, rule: Rule, phase: int, mover: int, centres: Array) -> None:
    d, x, push = model.topics, at.x[mover * model.topics :], at.point
    friends, foes = centres[rule.camps[phase, mover]], centres[rule.foes[phase, mover]]
    reach, distance, size = min(model.kernels.radii[0, RINGS - 1], 2.0), 1e-18, 1e-300
    for t in range(d):
        push[t] = x[t] - foes[t] / foes[d] if foes[d] else 0.0
        distance += push[t] ** 2
    distance = np.sqrt(distance)
    alarm = rule.shyness[phase, mover] * min(max(_ALARM - distance / reach, 0.0), 1.0) / distance
    for t in range(d):
        push[t] *= alarm
        push[t] += rule.eagerness[phase, mover] * (rule.goal[phase, mover, t] - x[t])
        push[t] += rule.cohesion[phase, mover] * (friends[t] / friends[d] - x[t])
        size += push[t] ** 2
    for t in range(d):
        at.voices[mover * d + t] = x[t] + push[t] * min(
            1.0, rule.boldness[phase, mover] / np.sqrt(size)
        )
