"""One objective's dynamics, costs and constraints, as flat arrays."""

from functools import lru_cache

import numpy as np

from ...base.native import (
    Matrix,
    Places,
    Record,
    Topics,
    Vector,
    places,
)
from ...model import ActionSet, Ball, Kernel, evidence
from ...model.compiled.kernels import Kernels, tabulated
from ...model.formula import Formula
from ...paths.scope import Scope
from .tape import Tape, record


class Sets(Record):
    """Per mover: a box, cut by a ball or by faces."""

    lower: Vector
    upper: Vector
    radius: Vector  # of the ball about the box's centre; infinite if there is none
    faces: Places  # mover i has the rows from faces[i] to faces[i + 1]
    normals: Matrix
    offsets: Vector
    cut: bool  # whether any is more than a box


class Model(Record):
    """States and voices are flat: topic t of agent i is at i · topics + t.

    The voices are the movers' ω, followed by `Scope.context`. The running cost is
    Σ own/2 |ω − x|² + group/2 |ω̄ − x|² + lure/2 |x − goal|², plus zeta (λ(x̄, t) − lambda0).
    """

    topics: Topics
    x0: Vector
    listener: Places
    speaker: Places
    weight: Vector
    kind: Places
    hears: Places  # tracked agent i listens on the edges from hears[i] to hears[i + 1]
    spoken: Places  # mover i speaks on by_speaker[spoken[i] : spoken[i + 1]]
    by_speaker: Places
    kernels: Kernels
    tape: Tape  # the kernels, the terminal cost, and last λ
    sets: Sets
    own: Vector
    group: Vector
    share: float  # 1 / N
    zeta: float
    terminal: bool  # whether there is such a cost
    lure: Vector  # 0 in the game itself
    goal: Vector


def model_of(scope: Scope) -> Model:
    game, movers = scope.game, scope.movers
    network, length, weights = game.network, game.length, scope.weights[movers]
    by_speaker = np.argsort(scope.speaker, kind="stable")
    return Model(
        game.n_topics,
        game.x0[scope.tracked].ravel() / length,
        places(scope.listener),
        places(scope.speaker),
        network.weight[scope.edges],
        places(network.kind[scope.edges]),
        places(np.searchsorted(scope.listener, np.arange(len(scope.tracked) + 1))),
        places(np.searchsorted(scope.speaker[by_speaker], np.arange(len(movers) + 1))),
        places(by_speaker),
        tabulated(game),
        _tape(network.kernels, (game.terminal, game.information), game.n_topics, length),
        _sets([game.actions[i] for i in movers], game.n_topics, length),
        weights * (1 - game.delta[movers]),
        weights * game.delta[movers],
        1 / game.n_agents,
        float(weights @ game.zeta[movers]) / length**2,
        scope.informed and game.has_terminal_cost,
        np.zeros(len(movers)),
        np.zeros(len(movers) * game.n_topics),
    )


@lru_cache(maxsize=8)
def _tape(
    kernels: tuple[Kernel, ...], formulas: tuple[Formula, ...], topics: int, length: float
) -> Tape:
    strengths = [
        None if kernel.radial else lambda z, _, kernel=kernel: kernel.strength_of(length * z)
        for kernel in kernels
    ]
    costs = [lambda z, t, each=each: evidence.expression(each, length * z, t) for each in formulas]
    return record([*strengths, *costs], topics)


def _sets(sets: list[ActionSet], topics: int, length: float) -> Sets:
    lower, upper = np.hstack([each.bounds(topics) for each in sets]).copy() / length
    radius = [each.radius / length if isinstance(each, Ball) else np.inf for each in sets]
    faces = []
    for each in sets:
        normals, least, most = each.rows(topics)
        rows = np.vstack([np.c_[normals, most / length], -np.c_[normals, least / length]])
        rows = rows[np.isfinite(rows[:, -1])]
        faces.append(rows / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True))
    rows, starts = np.vstack(faces), np.cumsum([0, *map(len, faces)])
    normals, offsets = rows[:, :-1].copy(), rows[:, -1].copy()
    cut = len(rows) > 0 or min(radius) < np.inf
    return Sets(lower, upper, np.array(radius), places(starts), normals, offsets, cut)
