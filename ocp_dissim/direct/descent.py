"""Local descent: IPOPT and Hamiltonian jumps in turn, on a mesh that holds the plan together.

A team pulls a straggler hardest from just inside the kernel's rim, and there the dynamics are
unstable. A small error of the mesh then loses her in a rollout, though the NLP's plan is sound.
So the mesh is refined from the NLP's own states until the rollout follows them.
"""

from collections.abc import Iterator

import numpy as np

from ..paths.piecewise import Piecewise, gauss
from .jumps import Jumps, jump
from .nlp.mesh import Mesh
from .nlp.subproblem import Point, Subproblem

# In least gains: what a move must promise to get a finer mesh, and to be tried against the odds.
_NOTABLE, _WORTH_FORCING = 50, 100


def descend(
    sub: Subproblem, start: Point, least_gain: float, rounds: int, tol: float, bar: float = np.inf
) -> tuple[Subproblem, Point]:
    """Solve, then jump and solve again for as long as that pays.

    Finer meshes and forced jumps are spent only on what costs less than `bar`.
    """
    return _jumped(*_steadied(sub, start, least_gain, tol, bar), least_gain, rounds, tol, bar)


def explore(
    sub: Subproblem,
    start: Piecewise,
    least_gain: float,
    bar: float = np.inf,
    x: Piecewise | None = None,
) -> Point:
    """`descend` from afar; from the states `x`, if given, whatever `start` would lead to."""
    point = sub.start(start) if x is None else sub.along(start, x)
    first = point.cost
    for _ in range(4 if x is None else 0):  # while they gain much, these beat IPOPT's first steps
        before, point = point.cost, jump(sub, point, least_gain) or point
        if before - point.cost <= 0.2 * (first - point.cost):
            break
    sub, point = _steadied(sub, point, least_gain, 1e-5, bar, far=True)
    return _jumped(sub, point, least_gain, 6, 1e-5, bar)[1]


def beats(trial: Point, point: Point, least_gain: float) -> bool:
    """An unfinished solve displaces a finished one only by a notable gain."""
    notable = point.solved and not trial.solved
    return trial.cost < point.cost - least_gain * (_NOTABLE if notable else 1)


def _jumped(
    sub: Subproblem, point: Point, least_gain: float, rounds: int, tol: float, bar: float
) -> tuple[Subproblem, Point]:
    for _ in range(rounds):
        if sub.budget.spent:
            break
        for start, far in _moves(sub, point, least_gain, bar):
            wanted = min(bar, point.cost - _NOTABLE * least_gain)
            finer, trial = _steadied(sub, start, least_gain, tol, wanted, far)
            if beats(trial, point, least_gain):
                sub, point = finer, trial
                break
        else:
            break
    return sub, point


def _moves(
    sub: Subproblem, point: Point, least_gain: float, bar: float
) -> Iterator[tuple[Point, bool]]:
    """Starts, and whether they are far: a jump that pays at once; then forced ones, many or few."""
    jumps = Jumps(sub, point)
    if moved := jumps.careful(least_gain):
        yield moved, False
    for share in (0.1, 0.9):
        if point.cost < bar and jumps.total > _WORTH_FORCING * least_gain and not sub.budget.spent:
            yield jumps.bold(share), True


def _steadied(
    sub: Subproblem, start: Point, least_gain: float, tol: float, bar: float, far: bool = False
) -> tuple[Subproblem, Point]:
    """Solve, on finer meshes if the rollout strays. Failing that, the cheapest control met."""
    point = sub.solve(start, tol=tol, far=far)
    if point.promised > point.cost - least_gain:
        return sub, point
    best, unmoved = (sub, point), (sub, sub.at(start.control))
    for _ in range(4):
        if point.promised > min(bar, point.cost - least_gain) or sub.budget.spent:
            break
        sub = sub.on(_finer(sub, point))
        point = sub.solve(sub.carry(point), tol=tol)
        if beats(point, best[1], 0):
            best = sub, point
    return unmoved if beats(unmoved[1], best[1], least_gain) else best


def _finer(sub: Subproblem, point: Point) -> Mesh:
    """More nodes at first; then halves of the intervals on which the states err most."""
    mesh = sub.mesh
    if mesh.nodes < 4:
        return Mesh(mesh.breaks, mesh.degree, 4)
    fractions, weights = gauss(mesh.nodes + 3)
    x, said, _ = sub.sample(point, fractions)
    velocity = sub.player.problem.network.velocity(x, said)[:, sub.player.tracked]
    slopes = point.x.derivative().sample(mesh.breaks, fractions)
    defects = np.tensordot(weights, velocity.reshape(slopes.shape) - slopes, (0, 1))
    errors = mesh.widths * np.abs(defects).max(axis=(1, 2))
    return mesh.split(1 + (errors >= max(0.1 * errors.max(), np.sort(errors)[-8:][0])))
