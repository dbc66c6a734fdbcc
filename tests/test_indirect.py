"""The adjoint equations, and the iteration on Φ and Ψ."""

from itertools import islice

import numpy as np
import pytest
from broken import GOAL
from games import plane_game, reference_problem, small_game, solve, times
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim import indirect
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.indirect.equations import Path
from ocp_dissim.indirect.lobatto import Grid
from ocp_dissim.paths import Settings
from ocp_dissim.search.effort import EFFORTS


@pytest.mark.parametrize("concept", ["nash", "pareto"])
@pytest.mark.parametrize("problem", [reference_problem("bump-pareto"), plane_game(theta=[1, 2, 3])])
def test_the_gradient_agrees_with_finite_differences(problem, concept):
    rng, grid = np.random.default_rng(0), Grid(times(problem, 31))
    phases, push = rng.uniform(0, 6, (2, *problem.x0.shape))

    def profile(step, agent):
        mask = (np.arange(problem.n_agents) == agent)[:, None]
        return lambda t: problem.x0 + 0.3 * np.sin(2 * t + phases) + step * mask * np.cos(t + push)

    trajectory, game = (
        unwrap(od.simulate(problem, profile(0, 0))),
        (unwrap(problem).posed(concept)),
    )
    gradient = Path(game, grid, grid.sample(trajectory.x), grid.sample(trajectory.omega)).gradient()
    t = grid.breaks[:-1, None] + grid.widths[:, None] * grid.fractions
    slopes = grid.integral((gradient * np.cos(t[..., None, None] + push)).sum(axis=-1))
    for agent, slope in enumerate(slopes):
        up, down = (od.simulate(problem, profile(step, agent)).costs for step in (1e-4, -1e-4))
        weights = problem.theta if concept == "pareto" else np.eye(problem.n_agents)[agent]
        assert slope == pytest.approx(weights @ (up - down) / 2e-4, abs=1e-7)


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
def test_the_plain_iteration_converges_on_a_short_horizon(theta):
    problem = small_game(horizon=0.2, theta=theta)
    plain = solve(problem, method="indirect", iteration="plain")
    assert plain.converged
    assert_allclose(plain.costs, solve(problem).costs, atol=1e-8)


def test_acceleration_works_where_the_plain_iteration_diverges():
    problem = reference_problem("bump-pareto").replace(horizon=20)
    with pytest.warns(od.ConvergenceWarning, match="diverged; try the direct method"):
        assert solve(problem, method="indirect", iteration="plain").status == "diverged"
    assert solve(problem, method="indirect").converged


def test_a_stationary_saddle_is_not_called_converged():
    problem = small_game(x0=[0, 0, 0], zeta=4, theta=1, information="-xbar^2")
    with pytest.warns(od.ConvergenceWarning, match="a deviation pays"):
        assert solve(problem, method="indirect", guess=problem.x0).status == "deviation_found"
    assert_allclose(solve(problem, method="indirect").costs, solve(problem).costs, atol=1e-6)


@pytest.mark.parametrize("problem", [small_game(), GOAL.problem])
def test_it_runs_without_ipopt(monkeypatch, problem):
    monkeypatch.setattr("ocp_dissim.direct.nlp.ipopt.run", None)
    monkeypatch.setattr("casadi.nlpsol", None)
    settings, effort = Settings("nash", "indirect"), EFFORTS["normal"].times(0.2)
    found = indirect.candidates(unwrap(problem), settings, None, Budget(), effort)
    assert sum(each.result.converged for each in islice(found, 2)) == 2
