"""The windowed question: the paper's Algorithm 2 and its limit."""

import numpy as np
import pytest
from games import plane_game, reference_problem, small_game, solve, times
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from validation.experiments import EXPERIMENTS

pytestmark = pytest.mark.usefixtures("brief")


@pytest.mark.parametrize("name", [name for name, each in EXPERIMENTS.items() if not each.window])
def test_the_limit_reproduces_the_papers_outcomes(name):
    experiment = EXPERIMENTS[name]
    solution = solve(od.load_problem(name).replace(horizon=experiment.horizon), window=0)
    assert solution.converged
    assert experiment.miss(solution) <= 1e-4


def test_fifty_thousand_windows_reproduce_the_evidence_figure():
    solution = od.solve_nash(od.load_problem("evidence").replace(horizon=10), window=2e-4)
    assert solution.converged
    assert_allclose(solution.x(10).ravel(), [0.002, 0.002, 0.002, 1, 1], atol=0.02)


def test_election_wide_against_a_separate_integration():
    """Three agents here have δ / (N (1 − δ)) = 1, where the plain iteration does not contract."""
    problem = od.load_problem("election-wide").replace(horizon=8)
    pull = (problem.delta / (4 * (1 - problem.delta)))[:, None]

    def velocity(_, flat):
        x = omega = flat.reshape(4, 2)
        for _ in range(60):
            omega = (omega + np.clip(x - pull * (omega.mean(axis=0) - x), -1, 1)) / 2
        z = omega[None] - x[:, None]
        gap = np.minimum((z**2).sum(axis=2, keepdims=True) - 4, -1e-9)
        return (np.exp(0.1 / 4 + 0.1 / gap) * z).sum(axis=1).ravel()

    end = solve_ivp(velocity, (0, 8), problem.x0.ravel(), "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    assert_allclose(od.solve_nash(problem, window=0).x(8).ravel(), end, atol=1e-6)


@pytest.mark.parametrize("problem", [reference_problem("bump-nash"), plane_game(theta=[1, 2, 3])])
def test_the_methods_agree_on_a_few_dozen_windows(problem):
    direct, indirect = (
        solve(problem, method=method, window=problem.horizon / 24)
        for method in ("direct", "indirect")
    )
    assert direct.converged and indirect.converged
    for path in ("x", "omega", "costates"):
        t = times(problem)
        assert_allclose(getattr(direct, path)(t), getattr(indirect, path)(t), atol=1e-5)
    assert_allclose(direct.costs, indirect.costs, atol=1e-7)


@pytest.mark.parametrize("window", [0.05, 0.4])
def test_the_profile_is_the_polygon_through_the_windows_first_values(window):
    problem = plane_game()
    first = od.solve_nash(problem.replace(horizon=window))
    second = od.solve_nash(problem.replace(horizon=window, x0=first.x(window)[0]))
    ends = np.array([first.omega(0)[0], second.omega(0)[0]])
    solution = od.solve_nash(problem, window=window)
    assert_allclose(solution.omega([0, window]), ends, atol=1e-4)
    assert_allclose(solution.omega(window / 2)[0], ends.mean(axis=0), atol=1e-4)


def test_short_windows_approach_the_limit_at_first_order():
    problem = plane_game()
    limit = od.solve_nash(problem, window=0).x(1)
    errors = [np.abs(od.solve_nash(problem, window=tau).x(1) - limit).max() for tau in (4e-3, 1e-3)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_a_window_need_not_divide_the_horizon():
    short, long = (od.solve_nash(small_game(horizon=T), window=0.03) for T in (1.0, 1.2))
    assert short.converged
    assert_allclose(short.omega(times(short.problem)), long.omega(times(short.problem)), atol=1e-7)


def test_a_window_that_fails_shows_in_the_status():
    with pytest.warns(od.ConvergenceWarning, match="a window did not converge.*first at t = 0"):
        solution = od.solve_nash(
            small_game(delta=0.95, horizon=0.1), window=0.05, iteration="plain"
        )
    assert solution.status == "window_failed"


def test_the_question_is_stated_everywhere(tmp_path):
    solution = od.solve_nash(small_game(), window=0.05)
    solution.save(tmp_path / "profile.csv")
    assert "windowed (τ = 0.05)" in repr(solution)
    assert "windowed (τ = 0.05)" in solution.to_xarray().attrs["question"]
    assert "windowed (τ = 0.05)" in solution.plot().get_suptitle()
    assert np.genfromtxt(tmp_path / "profile.csv", delimiter=",", names=True)["window"][0] == 0.05


def test_a_loud_formula_kernel_is_the_same_as_large_weights():
    loud = solve(small_game(horizon=0.3, kernel="50 * exp(-r2)"), window=0.1)
    heavy = solve(small_game(horizon=0.3, kernel="exp(-r2)", weights=50), window=0.1)
    assert loud.converged
    assert_allclose(loud.costs, heavy.costs, atol=1e-8)


def test_a_window_whose_fixed_point_loses_is_solved_anew():
    # From about t = 0.12 on, a Hamiltonian has a lower minimum than the one that the map follows.
    problem = od.load_problem("evidence-truthful-strong").replace(horizon=0.135)
    solution = od.solve_nash(problem, window=2e-4)
    assert solution.converged
    last = problem.replace(x0=unwrap(solution).window_states[-1], horizon=2e-4)
    assert_allclose(solution.omega(0.135), od.solve_nash(last).omega(0), atol=2e-3)
