"""The Hamiltonian, as a function of one mover's word."""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    clear,
    inlined,
)
from .instant import Instant, offset, set_means, strength
from .model import Model


@inlined
def set_group_slope(model: Model, at: Instant, slope: Array) -> float:
    """Set the group terms' slope in any mover's word, and return their curvature."""
    d, bend = model.topics, 0.0
    set_means(model, at)
    clear(slope)
    for i in range(len(model.own)):
        bend += model.share**2 * model.group[i]
        for t in range(d):
            slope[t] += model.share * model.group[i] * (at.mean[t] - at.x[i * d + t])
    return bend


@inlined
def set_myopic(
    model: Model, at: Instant, mover: int, slope: Array, bend: float, myopic: Array
) -> float:
    """With the group terms' `slope` and `bend`, the cost is b/2 |word − myopic|². Returns b."""
    d, bend = model.topics, bend + model.own[mover]
    bend = bend if abs(bend) > 1e-9 else 1e-9
    for t in range(d):
        said = at.voices[mover * d + t]
        myopic[t] = said - (model.own[mover] * (said - at.x[mover * d + t]) + slope[t]) / bend
    return bend


@inlined
def greatest_sway(model: Model, costates: Array, mover: int) -> float:
    """The most that the mover's pull can lower the Hamiltonian."""
    d, sway = model.topics, 0.0
    for place in range(model.spoken[mover], model.spoken[mover + 1]):
        edge, size = model.by_speaker[place], 0.0
        for t in range(d):
            size += costates[model.listener[edge] * d + t] ** 2
        sway += model.weight[edge] * model.kernels.pull[model.kind[edge]] * np.sqrt(size)
    return sway


@inlined
def hamiltonian(
    model: Model,
    at: Instant,
    costates: Array,
    mover: int,
    bend: float,
    myopic: Array,
    word: Array,
    room: Array,
) -> float:
    """`room` is for a point."""
    d, value = model.topics, 0.0
    for t in range(d):
        value += bend / 2 * (word[t] - myopic[t]) ** 2
    for place in range(model.spoken[mover], model.spoken[mover + 1]):
        edge = model.by_speaker[place]
        listener, along = model.listener[edge], 0.0
        a = strength(model, at, edge, room, offset(at, word, 0, listener, room))
        for t in range(d):
            along += room[t] * costates[listener * d + t]
        value += a * along
    return value
