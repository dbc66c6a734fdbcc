"""The one NLP behind Pareto solves and best responses: Gauss–Legendre collocation.

Variables are the Bernstein coefficients of the states (continuous) and of the controls (free to
jump between intervals). The states' degree is the number of nodes. With many agents, ω̄ and x̄ at
the nodes follow as variables of their own, which keeps the Hessian sparse. If the control has
switches, the shifts of the breaks come last, and bounds hold all but those of the switches. The
values at the nodes are a fixed linear map of the variables, so the Jacobian and Hessian are
assembled from one node's derivatives, and an NLP for a new mesh takes milliseconds to build.

A path constraint holds for the Bernstein coefficients of the polynomial through its values at an
interval's nodes, and so between the nodes too. Each inequality has a slack, per interval or at T,
that lets it be broken at a price. So the NLP is always feasible, and where no profile keeps the
constraints it finds one that comes near. The slacks lie before the shifts.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...model import Kernel
from ...paths.piecewise import bernstein, gauss
from .player import Shape, Symbolic, scaled_voice, symbolic, terminal_costs, terminal_sides

_MAX_CACHED = 64  # NLPs in the cache
MAX_CACHED_SIZE = 1_000_000  # their nonzeros together


@dataclass(frozen=True, eq=False)
class Transcription:
    """The NLP, its derivatives as `nlpsol` options, and where things lie in its vectors.

    Parameters: per node (proximal centre, width, quadrature weight, context, clock, and if
    `switching` the rates at which shifts change those four), then the player's constants, her
    weights, the proximal weights, the balls' centres, the terminal context, the slacks' price, the
    factor on costs, and the Hessian's convexification. The quadrature weights already include the
    width and the factor on costs.

    Constraints: per node the defects and means; the action sets' rows and balls per coefficient;
    each interval's growth if `switching`; under a rate limit, the step from each coefficient of the
    control to the next; the `path` constraints per coefficient; those at T; and the costs if
    `bounded_costs`.
    """

    nlp: dict[str, ca.MX]
    derivatives: dict[str, ca.Function]
    multipliers: ca.Function  # gives the defects' multipliers that (w, p) imply
    bound_multipliers: ca.Function  # gives those of the bounds from (w, p, the defects')
    states: slice
    controls: slice
    slacks: slice
    shifts: slice
    path: slice  # of the constraints
    constrained: bool  # by anything but the action sets
    defects: int
    size: int  # the nonzeros of the derivatives
    solvers: dict[Any, Any] = field(default_factory=dict)  # IPOPT's, for as long as this is kept


def sized_cache(build: Callable[..., Transcription]) -> Callable[..., Transcription]:
    """Keep many small NLPs or a few large ones, and drop the least recently used first."""
    kept: dict[tuple[Any, ...], Transcription] = {}

    @wraps(build)
    def cached(*key: Any) -> Transcription:
        kept[key] = found = kept.pop(key, None) or build(*key)
        while len(kept) > _MAX_CACHED or (
            len(kept) > 1 and sum(each.size for each in kept.values()) > MAX_CACHED_SIZE
        ):
            del kept[next(iter(kept))]
        return found

    return cached


@sized_cache
def transcribe(
    shape: Shape, intervals: int, degree: int, nodes: int, bounded_costs: bool, switching: bool
) -> Transcription:
    node = _node_terms(shape, switching)
    d, count = shape.topics, intervals * nodes
    node_map, slopes, sizes = _linear_maps(shape, intervals, degree, nodes, switching)
    to_nodes, linear = _constant(node_map), _constant(slopes)
    states, controls = slice(0, sizes[0]), slice(sizes[0], sizes[0] + sizes[1])
    shifts = slice(sum(sizes) - switching * (intervals + 1), sum(sizes))
    slacks = slice(shifts.start - _slack_count(shape, intervals), shifts.start)
    n_local, n_shared = node["costs"].numel_in(1), node["costs"].numel_in(2)
    balls = len(shape.balls)

    w = ca.MX.sym("w", sum(sizes))
    lengths = [n_local * count, n_shared, shape.movers, shape.movers, d * balls, 1 + d, 1, 1, 1]
    p = ca.MX.sym("p", sum(lengths))
    local, shared, weights, rho, centres, final_context, price, factor, convexification = (
        ca.vertsplit(p, np.cumsum([0, *lengths]).tolist())
    )
    at_nodes = [ca.reshape(to_nodes @ w, -1, count), ca.reshape(local, -1, count), shared]

    def everywhere(name: str, *more: ca.MX) -> list[ca.MX]:
        return list(node[name].map(count).call([*at_nodes, *more]))

    def blocks(name: str, *more: ca.MX) -> ca.MX:
        return _block_diagonal(node[name], count, everywhere(name, *more)[0])

    (residuals,), (costs, proximal) = everywhere("residuals"), everywhere("costs", rho)
    costs = ca.sum2(costs)
    last = w[states.stop - d * shape.tracked : states.stop]
    if shape.has_terminal_cost:
        final = factor * terminal_costs(shape)(last, final_context, shared)
        costs += final
    f = ca.dot(weights, costs) + ca.sum2(proximal)
    defects = linear @ w + ca.vec(residuals)
    in_sets = _action_constraints(shape, w[controls], centres)
    if switching:
        in_sets = ca.vertcat(in_sets, ca.diff(w[shifts]))
    if shape.rate_limited:
        by_coefficient = ca.reshape(w[controls], d * shape.movers, -1)
        in_sets = ca.vertcat(in_sets, ca.vec(ca.diff(by_coefficient, 1, 1)))
    bounded = costs if bounded_costs else ca.MX(0, 1)

    grad_f = to_nodes.T @ ca.vec(everywhere("gradient", rho, weights)[0])
    jac_defects = linear + blocks("jacobian") @ to_nodes
    jac_costs = [everywhere("cost_jacobian")[0] @ to_nodes] if bounded_costs else []
    if shape.has_terminal_cost:
        grad_f += ca.gradient(ca.dot(weights, final), w)
        jac_costs = [each + ca.jacobian(final, w) for each in jac_costs]

    on_path = at_end = ca.MX(0, 1)
    jac_limits, first_final = [], slacks.stop - shape.inequalities("final")
    if rows := shape.inequalities("path"):
        to_hull, relief = _hull_maps(intervals, nodes, rows)
        relief = relief @ w[slacks.start : first_final]
        on_path = to_hull @ ca.vec(everywhere("path")[0]) - relief
        jac_limits.append(to_hull @ (blocks("path_jacobian") @ to_nodes) - ca.jacobian(relief, w))
    if shape.inequalities("final"):
        at_end = terminal_sides(shape)(last, final_context, shared) - w[first_final : slacks.stop]
        jac_limits.append(ca.jacobian(at_end, w))
    if jac_limits:
        f += (paid := price * ca.sum1(w[slacks]))
        grad_f += ca.gradient(paid, w)
    groups = [defects, in_sets, on_path, at_end, bounded]
    g = ca.vertcat(*groups)
    jac_g = ca.vertcat(jac_defects, ca.jacobian(in_sets, w), *jac_limits, *jac_costs)

    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", g.numel())
    ends = np.cumsum([0, *[each.numel() for each in groups]]).tolist()
    lam_defects, lam_sets, lam_path, lam_end, lam_costs = ca.vertsplit(lam_g, ends)
    cost_weights = lam_f * weights + (lam_costs if bounded_costs else 0)
    lam_nodes = ca.reshape(lam_defects, -1, count)
    if rows:
        lam_nodes = ca.vertcat(lam_nodes, ca.reshape(to_hull.T @ lam_path, -1, count))
    curvature = blocks("hessian", lam_f * rho, cost_weights, lam_nodes, convexification)
    hessian = to_nodes.T @ (curvature @ to_nodes)
    if shape.has_terminal_cost:
        hessian += ca.hessian(ca.dot(cost_weights, final), w)[0]
    if balls:
        hessian += ca.hessian(ca.dot(lam_sets, in_sets), w)[0]
    if at_end.numel():
        hessian += ca.hessian(ca.dot(lam_end, at_end), w)[0]

    # The discrete adjoint equations: stationarity in every variable but the controls and the fixed
    # x(0). In the order of the nodes, their matrix is banded.
    parts = (range(d * shape.tracked, states.stop), range(controls.stop, slacks.start))
    by_node = np.hstack([np.array(part, int).reshape(count, -1) for part in parts])
    dependent = by_node.ravel().tolist()
    adjoint = -ca.solve(jac_defects[:, dependent].T, grad_f[dependent], "csparse")
    lam = ca.MX.sym("lam", defects.numel())
    return Transcription(
        {"x": w, "p": p, "f": f, "g": g},
        {
            # IPOPT asks for f and g apart from their derivatives, so their places here stay empty.
            "grad_f": ca.Function("grad_f", [w, p], [ca.MX(1, 1), ca.densify(grad_f)]),
            "jac_g": ca.Function("jac_g", [w, p], [ca.MX(*g.shape), jac_g]),
            "hess_lag": ca.Function("hess_lag", [w, p, lam_f, lam_g], [ca.triu(hessian)]),
        },
        ca.Function("multipliers", [w, p], [ca.densify(adjoint)]),
        ca.Function("bound_multipliers", [w, p, lam], [ca.densify(-grad_f - jac_defects.T @ lam)]),
        states,
        controls,
        slacks,
        shifts,
        slice(ends[2], ends[3]),
        bool(jac_limits) or shape.rate_limited,
        defects.numel(),
        jac_g.nnz() + hessian.nnz(),
    )


@lru_cache(maxsize=256)
def _node_terms(shape: Shape, switching: bool) -> dict[str, ca.Function]:
    """The nonlinear terms at one node, and their derivatives."""
    model = symbolic(shape)
    x, omega, means, context, constants = model.inputs
    width, quadrature, centre = ca.SX.sym("h"), ca.SX.sym("q"), ca.SX.sym("c", omega.numel())
    rho, weights = ca.SX.sym("rho", shape.movers), ca.SX.sym("weights", shape.movers)
    v = ca.vertcat(x, omega, means)
    residuals = ca.vertcat(-width * model.velocity, means - model.true_means)
    moves = ca.sum1(ca.reshape(omega - centre, shape.topics, -1) ** 2).T
    proximal = quadrature / 2 * ca.dot(rho, moves)
    objective = ca.dot(weights, quadrature * model.costs) + proximal
    path, convexification = model.path, ca.SX.sym("convexification")
    lam, lam_path = ca.SX.sym("lam", residuals.numel()), ca.SX.sym("lam_path", path.numel())
    # The means' defects are linear, so they add nothing to the curvature.
    lagrangian = objective + ca.dot(lam_path, path)
    hessian = _hessian(shape, model, v, lagrangian, -width * lam[: x.numel()], convexification)
    costs, objective = map(model.with_true_voices, (quadrature * model.costs, objective))
    given = ca.vertcat(width, quadrature, context)
    if switching:  # the interval grows, and the node moves along the tangent of its context
        timing, rates = ca.SX.sym("timing", 2), ca.SX.sym("rates", given.numel())
        moved = given + ca.vertcat(timing[0] * rates[:2], timing[1] * rates[2:])
        residuals, costs, proximal, objective, hessian, path = ca.substitute(
            [residuals, costs, proximal, objective, hessian, path], [given], [moved]
        )
        v, given = ca.vertcat(v, timing), ca.vertcat(given, rates)
        lagrangian = objective + ca.dot(lam, residuals) + ca.dot(lam_path, path)
        border = ca.jacobian(ca.gradient(lagrangian, timing), v)
        hessian = ca.vertcat(ca.horzcat(hessian, border[:, :-2].T), border)
    # IPOPT reads only the upper triangle. Blocks below the diagonal here would land below it too.
    kind = np.repeat(range(4), [x.numel(), omega.numel(), means.numel(), 2 * switching])
    hessian = hessian * ca.sparsify(ca.DM(1.0 * (kind[:, None] <= kind)))
    inputs = [v, ca.vertcat(centre, given), constants]
    parts = {
        "residuals": ([], [ca.densify(residuals)]),
        "costs": ([rho], [costs, proximal]),
        "gradient": ([rho, weights], [ca.densify(ca.gradient(objective, v))]),
        "jacobian": ([], [ca.jacobian(residuals, v)]),
        "cost_jacobian": ([], [ca.jacobian(costs, v)]),
        "path": ([], [ca.densify(path)]),
        "path_jacobian": ([], [ca.jacobian(path, v)]),
        "hessian": ([rho, weights, ca.vertcat(lam, lam_path), convexification], [hessian]),
    }
    return {
        name: ca.Function(name, inputs + more, outputs, {"cse": True})
        for name, (more, outputs) in parts.items()
    }


def _hessian(
    shape: Shape,
    model: Symbolic,
    v: ca.SX,
    objective: ca.SX,
    multipliers: ca.SX,
    convexification: ca.SX,
) -> ca.SX:
    """The Hessian in v of objective + Σ_i multipliers_i · x_i', less some of its concave part.

    Near the end of a kernel's support, one edge curves down a hundred times more sharply than the
    cost curves up. IPOPT then adds a multiple of the identity to the whole Hessian, and crawls.
    Convexifying edge by edge leaves the other directions their Newton step, and the same solution.
    """
    d, both = shape.topics, ca.vertcat(v, model.voices)
    total, slopes = ca.hessian(objective + ca.dot(multipliers, model.drift), both)
    # What each listener's pulls, and the sum of their strengths, are worth.
    pushes = ca.vertcat(ca.reshape(multipliers, d, -1), ca.SX.zeros(1, shape.tracked))
    if shape.has_voices:
        chain = ca.vertcat(ca.SX.eye(v.numel()), ca.jacobian(model.true_voices, v))
        total = chain.T @ model.with_true_voices(total) @ chain
        if not shape.linear_voices:
            by_voices = model.with_true_voices(slopes[v.numel() :])
            pushes[:, : shape.movers] += ca.reshape(by_voices, d + 1, -1)
    for kernel in dict.fromkeys(edge[2] for edge in shape.edges):
        edges = [k for k, edge in enumerate(shape.edges) if edge[2] == kernel]
        z = ca.horzcat(*[model.offsets[k] for k in edges])
        each = pushes[:, [shape.edges[k][0] for k in edges]] * ca.repmat(
            model.weights[edges].T, d + 1
        )
        blocks = _edge(kernel, d).map(len(edges))(z, each, model.length, convexification)
        incidence = ca.jacobian(ca.vec(z), v)
        total += incidence.T @ ca.diagcat(*ca.horzsplit(blocks, d)) @ incidence
    return total


@lru_cache(maxsize=256)
def _edge(kernel: Kernel, topics: int) -> ca.Function:
    z, push = ca.SX.sym("z", topics), ca.SX.sym("push", topics + 1)
    length, convexification = ca.SX.sym("length"), ca.SX.sym("convexification")
    exact = ca.densify(ca.hessian(ca.dot(push, scaled_voice(kernel, z, length)), z)[0])
    convexified = exact + convexification * _concavity(exact)
    return ca.Function("edge", [z, push, length, convexification], [convexified], {"cse": True})


def _concavity(matrix: ca.SX) -> ca.SX:
    """What to add to make a symmetric matrix semidefinite. Up to 2 × 2, it is the least such."""
    identity = ca.SX.eye(matrix.size1())
    if matrix.size1() != 2:  # Gershgorin's bound, row by row
        diagonal = ca.diag(matrix)
        return ca.diag(ca.fmax(ca.sum2(ca.fabs(matrix)) - ca.fabs(diagonal) - diagonal, 0))
    mean = ca.trace(matrix) / 2
    spread = ca.sqrt((matrix[0, 0] - mean) ** 2 + matrix[0, 1] ** 2 + 1e-30)
    upper = (matrix - (mean - spread) * identity) / (2 * spread)  # onto the larger eigenvalue
    return ca.fmax(-mean - spread, 0) * upper + ca.fmax(spread - mean, 0) * (identity - upper)


def _block_diagonal(node: ca.Function, count: int, side_by_side: ca.MX) -> ca.MX:
    """Rearrange a mapped function's output; its nonzeros are in the right order already."""
    return ca.sparsity_cast(side_by_side, ca.diagcat(*[node.sparsity_out(0)] * count))


@lru_cache(maxsize=16)
def time_maps(intervals: int, degree: int, nodes: int) -> tuple[sparse.coo_array, ...]:
    """Maps from a scalar's coefficients to the nodes: for a state, its slope, and a control.

    Two more lead from the shifts of the breaks to the growth of a node's interval, and its shift.
    """
    fractions = gauss(nodes)[0]

    def along(basis: np.ndarray, stride: int) -> sparse.coo_array:
        k, row, column = np.indices((intervals, *basis.shape)).reshape(3, -1)
        return sparse.coo_array((basis[row, column], (k * nodes + row, k * stride + column)))

    slopes = nodes * bernstein(nodes - 1, fractions) @ np.diff(np.eye(nodes + 1), axis=0)
    states, controls = bernstein(nodes, fractions), bernstein(degree, fractions)
    timing = along(np.tile([-1.0, 1.0], (nodes, 1)), 1), along(bernstein(1, fractions), 1)
    return along(states, nodes), along(slopes, nodes), along(controls, degree + 1), *timing


def _linear_maps(
    shape: Shape, intervals: int, degree: int, nodes: int, switching: bool
) -> tuple[sparse.coo_array, sparse.coo_array, list[int]]:
    """The maps from the variables to the nodes' (x, ω, means, timing), and to the slopes of x."""
    states, slopes, controls, growth, shift = time_maps(intervals, degree, nodes)
    widths = shape.topics * np.array([shape.tracked, shape.movers, shape.means])
    size = widths.sum() + 2 * switching

    def spread(in_time: sparse.coo_array, rows: int, width: int, offset: int) -> sparse.coo_array:
        return sparse.kron(in_time, sparse.eye_array(rows, width, k=-offset), format="coo")

    in_time = states, controls, sparse.eye_array(intervals * nodes)
    offsets = np.cumsum(widths) - widths
    blocks = [
        spread(part, size, width, offset)
        for part, width, offset in zip(in_time, widths, offsets, strict=True)
        if width
    ]
    if slacks := _slack_count(shape, intervals):
        blocks.append(sparse.coo_array((blocks[0].shape[0], slacks)))
    if switching:
        blocks.append(spread(growth, size, 1, size - 2) + spread(shift, size, 1, size - 1))
    to_nodes = sparse.hstack(blocks)
    linear = spread(slopes, widths[0] + widths[2], widths[0], 0)
    linear.resize((linear.shape[0], to_nodes.shape[1]))
    return to_nodes, linear, [block.shape[1] for block in blocks]


def _slack_count(shape: Shape, intervals: int) -> int:
    return intervals * shape.inequalities("path") + shape.inequalities("final")


def _hull_maps(intervals: int, nodes: int, rows: int) -> tuple[ca.DM, ca.DM]:
    """The maps to the path constraints' coefficients: from values at the nodes, and from slacks."""
    in_one = np.linalg.inv(bernstein(nodes - 1, gauss(nodes)[0])), np.ones((nodes, 1))
    each_row = (sparse.kron(each, sparse.eye_array(rows), format="coo") for each in in_one)
    values, slacks = (sparse.kron(sparse.eye_array(intervals), e, format="coo") for e in each_row)
    return _constant(values), _constant(slacks)


def _constant(matrix: sparse.coo_array) -> ca.DM:
    packed = sparse.csc_array(matrix)
    packed.sort_indices()
    pattern = ca.Sparsity(*packed.shape, packed.indptr.tolist(), packed.indices.tolist())
    return ca.DM(pattern, packed.data)


def _action_constraints(shape: Shape, controls: ca.MX, centres: ca.MX) -> ca.MX:
    """Per coefficient of the controls: the movers' linear rows, then |ω − centre|²."""
    d = shape.topics
    if not any(shape.rows) and not shape.balls:
        return ca.MX(0, 1)
    coefficients = ca.reshape(controls, d * shape.movers, -1)
    each = ca.vertsplit(coefficients, d)
    linear = [ca.DM(np.array(rows)) @ each[k] for k, rows in enumerate(shape.rows) if rows]
    squares = [
        ca.sum1((each[k] - ca.repmat(centres[d * b : d * (b + 1)], 1, each[k].size2())) ** 2)
        for b, k in enumerate(shape.balls)
    ]
    return ca.vec(ca.vertcat(*linear, *squares))
