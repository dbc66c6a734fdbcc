"""Both methods against solutions from an independent boundary-value solver."""

import numpy as np
import pytest
from games import REFERENCE, reference_problem, reference_solution, solve, times
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.direct.nlp.mesh import Mesh
from ocp_dissim.direct.nlp.player import players
from ocp_dissim.direct.nlp.subproblem import Subproblem
from ocp_dissim.paths import Piecewise, integrate

METHODS = ["direct", "indirect"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", REFERENCE)
def test_matches_the_reference(name, method):
    solution, expected = reference_solution(name, method), REFERENCE[name]
    assert solution.converged
    assert_allclose(solution.costs, expected["costs"], rtol=0, atol=1e-7)
    assert_allclose(
        solution.x(solution.problem.horizon).ravel(), expected["x_T"], rtol=0, atol=1e-6
    )
    assert_allclose(solution.omega(0).ravel(), expected["omega_0"], rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("degree", "nodes", "counts"), [(0, 2, [8, 16, 32]), (1, 2, [6, 12, 24]), (2, 4, [4, 6, 9])]
)
def test_order_of_convergence(degree, nodes, counts):
    problem, expected = reference_problem("linear-pareto"), REFERENCE["linear-pareto"]["costs"]
    errors = []
    for count in counts:
        mesh = Mesh(times(problem, count + 1), degree, nodes)
        start = Piecewise.held(problem.x0, problem.horizon)
        sub = Subproblem(players(unwrap(problem))[0], mesh, start, None, Budget())
        control = Piecewise(mesh.breaks, sub.solve(sub.start(), tol=1e-11).control)
        errors.append(abs(problem.theta @ (integrate(unwrap(problem), control).costs - expected)))
    slope = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    assert slope == pytest.approx(2 * (degree + 1), abs=0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["bump-nash", "bump-pareto"])
def test_costates_are_derivatives_of_the_cost_by_the_judgments(name, method):
    solution = reference_solution(name, method)
    problem, columns = solution.problem, []
    for step in 1e-4 * np.eye(problem.n_agents)[:, :, None]:
        up, down = (
            od.simulate(problem.replace(x0=problem.x0 + s), solution) for s in (step, -step)
        )
        columns.append((up.costs - down.costs) / 2e-4)
    expected = np.transpose(columns) if problem.theta is None else np.dot(columns, problem.theta)
    assert_allclose(solution.costates(0)[0, ..., 0], expected, atol=1e-5)
    assert_allclose(solution.costates(problem.horizon), 0, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["bump-nash", "bump-pareto"])
def test_any_solution_can_be_the_next_guess(name, method):
    problem = reference_problem(name)
    for horizon, window in [(0.7, None), (2.5, 0.05)]:
        other = od.solve_nash(problem.replace(horizon=horizon), method="indirect", window=window)
        solution = solve(problem, method=method, guess=other)
        assert_allclose(solution.costs, REFERENCE[name]["costs"], rtol=0, atol=1e-7)


def test_a_tighter_tolerance_is_met():
    solution = solve(reference_problem("bump-pareto"), tol=1e-10)
    assert solution.converged and solution.discretisation_error <= 1e-10
    assert_allclose(solution.costs, REFERENCE["bump-pareto"]["costs"], rtol=0, atol=3e-10)
