"""Local descent: IPOPT and Hamiltonian jumps in turn, on a mesh that holds the plan together.

A team pulls a straggler hardest from just inside the kernel's rim, and there the dynamics are
unstable. A small error of the mesh then loses her in a rollout, though the NLP's plan is sound.
So the mesh is refined from the NLP's own states until the rollout follows them.
"""

import numpy as np

from ..solution.piecewise import Piecewise, gauss
from .jumps import Jumps, jump
from .mesh import Mesh
from .subproblem import Point, Subproblem

# In least gains: what a move must promise to get a finer mesh, and to be tried against the odds.
_WORTH_A_MESH, _WORTH_FORCING = 50, 100


def descend(
    sub: Subproblem, start: Point, least_gain: float, rounds: int, tol: float, bar: float = np.inf
) -> tuple[Subproblem, Point]:
    """Solve, then jump and solve again for as long as that pays.

    Finer meshes and forced jumps are spent only on what costs less than `bar`.
    """
    return _jumped(*_steadied(sub, start, tol, bar), least_gain, rounds, tol, bar)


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
    return _jumped(*_steadied(sub, point, 1e-5, bar, far=True), least_gain, 6, 1e-5, bar)[1]


def _jumped(
    sub: Subproblem, point: Point, least_gain: float, rounds: int, tol: float, bar: float
) -> tuple[Subproblem, Point]:
    for _ in range(rounds):
        if sub.budget.spent:
            break
        jumps, better = Jumps(sub, point), None
        if moved := jumps.careful(least_gain):
            wanted = min(bar, point.cost - _WORTH_A_MESH * least_gain)
            better = _steadied(sub, moved, tol, wanted)
            if better[1].cost >= point.cost - least_gain:  # the mesh cannot hold what it found
                better = None
        if better is None and point.cost < bar and jumps.total > _WORTH_FORCING * least_gain:
            better = _forced(sub, point, jumps, least_gain, tol)
        if better is None:
            break
        sub, point = better
    return sub, point


def _forced(
    sub: Subproblem, point: Point, jumps: Jumps, least_gain: float, tol: float
) -> tuple[Subproblem, Point] | None:
    """All the notable moves at once, or else just the best."""
    for share in (0.1, 0.9):
        if sub.budget.spent:
            break
        wanted = point.cost - _WORTH_A_MESH * least_gain
        finer, trial = _steadied(sub, jumps.bold(share), tol, wanted, far=True)
        if trial.cost < point.cost - least_gain:
            return finer, trial
    return None


def _steadied(
    sub: Subproblem, start: Point, tol: float, bar: float, far: bool = False
) -> tuple[Subproblem, Point]:
    """Solve, on finer meshes if the rollout strays. Failing that, the cheapest control met."""
    point = sub.solve(start, tol=tol, far=far)
    if point.promised == np.inf:
        return sub, point
    met = [(sub, sub.at(start.control)), (sub, point)]
    while point.promised < bar and len(met) < 6 and not sub.budget.spent:
        sub = sub.on(_finer(sub, point))
        point = sub.solve(sub.carry(point), tol=tol)
        met.append((sub, point))
    return min(met, key=lambda each: each[1].cost)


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
