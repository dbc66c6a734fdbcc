"""t in λ, and the terminal cost."""

import numpy as np
import pytest
from games import small_game, solve
from moving import LAMBDAS, exact, moving_game
from numpy.testing import assert_allclose

import ocp_dissim as od

pytestmark = pytest.mark.usefixtures("brief")


@pytest.mark.parametrize("theta", [None, (1, 2, 3)])
@pytest.mark.parametrize("method", ["direct", "indirect"])
@pytest.mark.parametrize("name", LAMBDAS)
def test_both_methods_match_a_boundary_value_solver(name, method, theta):
    solution, (costs, last) = (
        solve(moving_game(name, theta=theta), method=method),
        exact(name, theta),
    )
    assert solution.converged
    assert_allclose(solution.costs, costs, atol=1e-7, rtol=0)
    assert_allclose(solution.x(1).ravel(), last, atol=1e-6)


def test_a_saved_solution_verifies_and_one_that_ignores_the_end_does_not(tmp_path):
    problem = moving_game("news")
    od.solve_nash(problem).save(tmp_path / "r.nc")
    assert od.load_problem(tmp_path / "r.nc") == problem
    assert od.verify(tmp_path / "r.nc", effort="local").verdict == "local"
    blind = od.solve_nash(problem.replace(terminal="0"), effort="local")
    assert od.verify(blind, problem, effort="local").verdict == "refuted"


def alone(**changes):
    """Agent 1 has x' = ω − x, and x̄ is half her judgment."""
    own = {
        "zeta": [1, 0],
        "kernel": od.Constant(),
        "weights": np.diag([1, 0]),
        "actions": od.Box(-3, 3),
    }
    return od.Problem([0, 0], 0, 1, **own).replace(**changes)


@pytest.mark.parametrize(("bend", "status"), [(1.99, "holds"), (2.01, "fails")])
def test_a_concave_terminal_cost_makes_a_conjugate_point(bend, status):
    # ∫ u²/2 − bend (∫ u)²/4 is positive for bend < 2.
    report = od.verify(np.zeros((2, 1)), alone(terminal=f"-{bend} * xbar^2"), effort="local")
    assert report.second_order[0].status == status


def test_a_term_beyond_the_square_is_not_called_convex():
    for changes in ({"terminal": "xbar^4"}, {"information": "(t - 0.5) * xbar^4"}):
        assert od.verify(np.zeros((2, 1)), alone(**changes), effort="local").verdict == "local"
    quadratic = alone(information="where(t < 0.5, 1, 2) * xbar^2", terminal="xbar^2")
    assert od.verify(np.zeros((2, 1)), quadratic, effort="local").verdict == "global"


def test_the_search_and_the_grids_see_a_distant_reward_at_the_end(grids):
    # Nothing slopes near the truth. Moving to x costs x²/2, and there is a well at x = 1.
    problem = alone(terminal="-exp(-100 * (2 * xbar - 1)^2)")
    x = np.linspace(0.9, 1.1, 200_001)
    least = (x**2 / 2 - np.exp(-100 * (x - 1) ** 2)).min()
    assert od.solve_nash(problem).costs[0] == pytest.approx(least, abs=1e-6)
    report = od.verify(np.zeros((2, 1)), problem)
    assert report.verdict == "refuted" and report.coverage[0] == "grid"
    assert report.gains[0] == pytest.approx(-least, abs=1e-5)


def test_a_brief_pulse_of_evidence_is_not_stepped_over():
    # The costate is −√π σ/2 before the pulse, and 0 after it.
    problem = alone(horizon=10, information="-xbar * exp(-((t - 6.3) / 0.01)^2)")
    impulse = np.pi**0.5 * 0.01 / 2
    solution = od.solve_nash(problem)
    assert solution.converged
    assert solution.costs[0] == pytest.approx(-6.3 * impulse**2 / 2, rel=2e-3)


def test_a_large_term_of_time_alone_hides_no_deviation():
    plain = small_game(zeta=1, information="xbar^2")
    loud = plain.replace(information="xbar^2 + 1e4 * t")
    quiet, shifted = (od.verify(None, each, effort="local") for each in (plain, loud))
    assert shifted.epsilon == pytest.approx(quiet.epsilon, rel=1e-4)
    assert_allclose(shifted.costs, quiet.costs + 5e3, atol=1e-8, rtol=0)


@pytest.mark.parametrize("method", ["direct", "indirect"])
def test_each_window_sees_its_own_time(method, few_windows):
    # In the window from s, λ = −2 t x̄ gives the lie ∫ t dt over [s, s + τ].
    problem, tau = alone(information="-2 * t * xbar"), 0.25
    solution = od.solve_nash(problem, window=tau, method=method)
    starts = np.arange(4) * tau
    moves = starts * tau**2 / 2 + tau**3 / 3
    said = np.cumsum(moves) - moves + starts * tau + tau**2 / 2
    assert_allclose(solution.omega(starts)[:, 0, 0], said, atol=1e-5)
    assert od.verify(solution, effort="local").verdict == "global"


def test_windows_refuse_a_terminal_cost():
    for window in (0, 0.1):
        with pytest.raises(od.ProblemError, match=r"information\.terminal.*drop the window"):
            od.solve_nash(moving_game(), window=window)
    with pytest.raises(od.ProblemError, match="drop the window"):
        od.verify(None, moving_game(), window=0.1)


def test_a_front_has_the_terminal_cost_in_its_points_and_its_caps():
    problem = alone(zeta=[1, 2], weights=None, terminal="(xbar - 1)^2", information="t * xbar")
    front = od.sweep_front(problem, 3, fill=1, workers=1)
    assert front.converged.all() and len(front) == 3
    for theta, costs in zip(front.theta, front.costs, strict=True):
        other = od.solve_pareto(problem, theta, method="indirect", effort="local")
        assert_allclose(costs, other.costs, atol=1e-5)


def test_callables_may_take_the_time_and_bad_formulas_are_refused():
    given = small_game(zeta=1, information=lambda xbar, t: np.abs(xbar[0] - t), terminal=np.sum)
    typed = small_game(zeta=1, information="abs(xbar - t)", terminal="xbar")
    assert_allclose(od.simulate(given).costs, od.simulate(typed).costs)
    with pytest.raises(od.ProblemError, match=r"not finite at \(xbar, t\)"):
        small_game(information="xbar / (t - 0.5)")
    with pytest.raises(od.ProblemError, match=r"information\.terminal.*unknown name 'x'"):
        small_game(terminal="x^2")
