"""The Hessian of the dynamics, edge by edge, and optionally convexified.

Near a kernel's rim one edge curves down a hundred times more sharply than the cost curves up.
IPOPT answers by adding one multiple of the identity to the whole Hessian, and then crawls.
Convexifying just that edge leaves every other direction its Newton step. It changes the path to a
solution, not the solution.
"""

from functools import lru_cache

import casadi as ca

from ...model import Kernel
from ...model.terms import pull
from .player import Shape


def dynamics_hessian(
    shape: Shape,
    own: ca.SX,
    context: ca.SX,
    constants: ca.SX,
    multipliers: ca.SX,
    convexification: ca.SX,
) -> ca.SX:
    """Of Σ_i multipliers_i · x_i' in `own` = (x, ω), less a share of each edge's concave part."""
    d, total = shape.topics, ca.SX(own.numel(), own.numel())
    points = ca.reshape(ca.vertcat(own, context[:-1]), d, -1)
    length, weights = constants[0], constants[constants.numel() - len(shape.edges) :]
    for kernel in dict.fromkeys(edge[2] for edge in shape.edges):
        edges = [k for k, edge in enumerate(shape.edges) if edge[2] == kernel]
        listeners = [shape.edges[k][0] for k in edges]
        speakers = [shape.tracked + shape.edges[k][1] for k in edges]
        z = points[:, speakers] - points[:, listeners]
        pushes = ca.reshape(multipliers, d, -1)[:, listeners] * ca.repmat(weights[edges].T, d, 1)
        blocks = _edge(kernel, d).map(len(edges))(z, pushes, length, convexification)
        incidence = ca.jacobian(ca.vec(z), own)
        total += incidence.T @ ca.diagcat(*ca.horzsplit(blocks, d)) @ incidence
    return total


@lru_cache(maxsize=256)
def _edge(kernel: Kernel, topics: int) -> ca.Function:
    z, push = ca.SX.sym("z", topics), ca.SX.sym("push", topics)
    length, convexification = ca.SX.sym("length"), ca.SX.sym("convexification")
    exact = ca.densify(ca.hessian(ca.dot(push, pull(kernel, length * z)) / length, z)[0])
    return ca.Function(
        "edge",
        [z, push, length, convexification],
        [exact + convexification * _concavity(exact)],
        {"cse": True},
    )


def _concavity(matrix: ca.SX) -> ca.SX:
    """What makes a symmetric matrix positive semidefinite: the least, up to two topics."""
    identity = ca.SX.eye(matrix.size1())
    if matrix.size1() != 2:  # Gershgorin's bound, row by row
        diagonal = ca.diag(matrix)
        return ca.diag(ca.fmax(ca.sum2(ca.fabs(matrix)) - ca.fabs(diagonal) - diagonal, 0))
    mean = ca.trace(matrix) / 2
    spread = ca.sqrt((matrix[0, 0] - mean) ** 2 + matrix[0, 1] ** 2 + 1e-30)
    upper = (matrix - (mean - spread) * identity) / (2 * spread)  # onto the larger eigenvalue
    return ca.fmax(-mean - spread, 0) * upper + ca.fmax(spread - mean, 0) * (identity - upper)
