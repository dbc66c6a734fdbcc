"""The Hamiltonian, as a function of one mover's word."""

import math

import numpy as np

from ...base.arrays import Array
from .instant import Instant, offset, strength
from .jit import inlined
from .model import Model


@inlined
def set_myopic(model: Model, at: Instant, mover: int, myopic: Array) -> float:
    """The running cost is bend/2 |word − myopic|², up to a constant. Returns `bend`."""
    d, bend = model.topics, model.own[mover]
    for i in range(len(model.own)):
        bend += model.share**2 * model.group[i]
    bend = bend if abs(bend) > 1e-9 else 1e-9
    for t in range(d):
        said = at.voices[mover * d + t]
        slope = model.own[mover] * (said - at.x[mover * d + t])
        for i in range(len(model.own)):
            slope += model.share * model.group[i] * (at.mean[t] - at.x[i * d + t])
        myopic[t] = said - slope / bend
    return bend


@inlined
def greatest_sway(model: Model, costates: Array, mover: int) -> float:
    """The most that the mover's pull can lower the Hamiltonian."""
    d, sway = model.topics, 0.0
    for place in range(model.spoken[mover], model.spoken[mover + 1]):
        edge, size = model.by_speaker[place], 0.0
        for t in range(d):
            size += costates[model.listener[edge] * d + t] ** 2
        sway += model.weight[edge] * model.kernels.pull[model.kind[edge]] * math.sqrt(size)
    return sway


@inlined
def hamiltonian(
    model: Model, at: Instant, costates: Array, mover: int, bend: float, myopic: Array, word: Array
) -> float:
    d, value = np.uint64(model.topics), 0.0
    for t in range(d):
        value += bend / 2 * (word[t] - myopic[t]) ** 2
    for place in range(np.uint64(model.spoken[mover]), np.uint64(model.spoken[mover + 1])):
        edge = np.uint64(model.by_speaker[place])
        listener = np.uint64(model.listener[edge])
        a = strength(model, at, edge, offset(at, word, 0, listener))
        for t in range(d):
            value += a * at.z[t] * costates[listener * d + t]
    return value
