"""For strong variations: each mover's best word in another basin of the Hamiltonian."""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    inlined,
    inner,
    local,
)
from ...model.compiled.kernels import RINGS
from .hamiltonian import greatest_sway, hamiltonian, set_group_slope, set_myopic
from .instant import Instant, project
from .model import Model
from .rollout import Proposals, Steps, revisit

_MOST_RAYS = 8  # listeners about whom a mover tries distances
_ELSEWHERE = 0.08  # of the reach: a nearer word is the descent's business
_POLISHES, _FIRST_POLISH = 3, 0.04


@inner
def propose(
    model: Model,
    steps: Steps,
    at: Instant,
    path: Array,
    costates: Array,
    proposals: Proposals,
    across_only: bool,
) -> None:
    """`across_only` leaves out the words to which the Hamiltonian is convex all the way."""
    d, last, radii = model.topics, len(steps.widths) - 1, model.kernels.radii
    myopic, word, best, slope, room = local(d), local(d), local(d), local(d), local(d)
    words, gains = proposals.words, proposals.gains
    reach = min(radii[0, RINGS - 1], 2.0)
    for k in range(last + 1):
        revisit(model, steps, at, path, k)
        group_bend = set_group_slope(model, at, slope)
        for mover in range(len(model.own)):
            bend, first = (
                set_myopic(model, at, mover, slope, group_bend, myopic),
                model.spoken[mover],
            )
            said, count = at.voices[mover * d :], model.spoken[mover + 1] - first
            here = hamiltonian(model, at, costates[k], mover, bend, myopic, said, room)
            sway = greatest_sway(model, costates[k], mover)
            rays, least, found = min(count, _MOST_RAYS) * RINGS, here + sway / 8, False
            for trial in range(3 + rays + _POLISHES * 2 * d):
                if trial < 3:  # her myopic word, and those of the steps on either side
                    near = min(max(k + 2 * trial - 3, 0), last)
                    for t in range(d):
                        word[t] = path[near, mover * d + t] if trial else myopic[t]
                elif trial < 3 + rays:
                    ray, ring = (trial - 3) // RINGS, (trial - 3) % RINGS
                    ray = ray if count <= _MOST_RAYS else (ray + k * _MOST_RAYS) % count
                    edge = model.by_speaker[first + ray]
                    _set_on_ring(model, at, costates[k], edge, ring, bend, myopic, word)
                elif found:
                    polish, side = divmod(trial - 3 - rays, 2 * d)
                    size = reach * _FIRST_POLISH / (1 + polish * polish) * (1 - 2 * (side % 2))
                    for t in range(d):
                        word[t] = best[t] + size * (t == side // 2)
                else:
                    break
                project(model, at, mover, word, 0)
                distance = cost = 0.0
                for t in range(d):
                    distance += (word[t] - said[t]) ** 2
                    cost += bend / 2 * (word[t] - myopic[t]) ** 2
                if distance > (_ELSEWHERE * reach) ** 2 and cost - sway < least:
                    value = hamiltonian(model, at, costates[k], mover, bend, myopic, word, room)
                    if value < least:
                        least, found = value, True
                        for t in range(d):
                            best[t] = word[t]
            if found and across_only:
                found = False
                for way in (0.25, 0.5):
                    for t in range(d):
                        word[t] = said[t] + way * (best[t] - said[t])
                    value = hamiltonian(model, at, costates[k], mover, bend, myopic, word, room)
                    found |= value > here + way * (least - here)
            gains[k, mover] = steps.widths[k] * (here - least) if found else -np.inf
            for t in range(d):
                words[k, mover * d + t] = best[t] if found else said[t]


@inlined
def _set_on_ring(
    model: Model,
    at: Instant,
    costates: Array,
    edge: int,
    ring: int,
    bend: float,
    myopic: Array,
    word: Array,
) -> None:
    """The best word at a given distance from a listener, were she the only one."""
    d, kind, first, norm = (
        model.topics,
        model.kind[edge],
        model.listener[edge] * model.topics,
        1e-300,
    )
    a = model.weight[edge] * model.kernels.strengths[kind, ring]
    for t in range(d):
        word[t] = bend * (myopic[t] - at.x[first + t]) - a * costates[first + t]
        norm += word[t] ** 2
    for t in range(d):
        word[t] = at.x[first + t] + word[t] * model.kernels.radii[kind, ring] / np.sqrt(norm)
