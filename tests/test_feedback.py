"""Gains, policies and sensitivities, against closed forms and new solves."""

from dataclasses import replace

import numpy as np
import pytest
from broken import GOAL
from games import forged, plane_game, reference_solution, small_game, solve
from moving import moving_game
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import brentq

import ocp_dissim as od

pytestmark = pytest.mark.usefixtures("brief")
BOUND = small_game(actions=od.Box(-0.25, 0.3), theta=[1, 2, 3])


def linear(problem, theta, delta, horizon):
    """ω(0) and x(T) by x0, and the costs, of a linear game without evidence: e^(A T), by hand."""
    w, n = problem.weights, problem.n_agents
    drift, mean = -np.diag(w.sum(axis=1)), np.full((n, n), 1 / n)
    # A team has all the costates of one objective; in Nash each agent has her own alone.
    rows, heard = (np.eye(n), np.diag(np.diag(w))) if theta is None else (np.tile(theta, (n, 1)), w)
    weight = np.diag(rows)
    own = np.diag(weight * (1 - delta))
    said = np.linalg.solve(
        own + np.diag(rows @ delta / n) @ mean, np.c_[own + rows * delta / n, -heard.T]
    )
    x, phi = np.eye(n, 2 * n), np.eye(n, 2 * n, n)
    slopes = weight[:, None] * (x - delta[:, None] * (mean @ said) - (1 - delta)[:, None] * said)
    system = np.vstack([drift @ x + w @ said, -drift @ phi - slopes])
    whole = expm(system * horizon)
    start = np.vstack([np.eye(n), -np.linalg.solve(whole[n:, n:], whole[n:, :n])])
    nodes, shares = np.polynomial.legendre.leggauss(30)
    y = np.array([expm(system * horizon * (1 + s) / 2) @ start @ problem.x0[:, 0] for s in nodes])
    rates = (1 - delta) * (y @ (said - x).T) ** 2 + delta * (y @ (mean @ said - x).T) ** 2
    return said @ start, (whole @ start)[:n], horizon / 4 * shares @ rates


@pytest.mark.parametrize("name", ["linear-nash", "linear-pareto"])
def test_a_linear_game_has_its_closed_form(name):
    problem = reference_solution(name).problem.replace(zeta=0)
    solution, theta, delta = solve(problem, effort="local"), problem.theta, problem.delta
    for t in (0, 0.73, 1.9):
        gains = solution.feedback(t)[0, :, 0, :, 0]
        assert_allclose(gains, linear(problem, theta, delta, 2 - t)[0], atol=1e-6, rtol=0)
    by_x0 = od.sensitivity(solution, "x0").terminal[:, 0, :, 0]
    assert_allclose(by_x0, linear(problem, theta, delta, 2)[1], atol=1e-6, rtol=0)
    costs = [linear(problem, theta, delta + 1e-20j * e, 2)[2].imag * 1e20 for e in np.eye(3)]
    assert_allclose(od.sensitivity(solution, "delta").costs.T, costs, atol=1e-6, rtol=0)


def changed(problem, name, change):
    if name.startswith("kernel."):
        kernel, field = problem.kernel, name.removeprefix("kernel.")
        return problem.replace(kernel=replace(kernel, **{field: getattr(kernel, field) + change}))
    return problem.replace(**{name: getattr(problem, name) + change})


@pytest.mark.parametrize(
    ("problem", "names"),
    [
        (small_game(information="xbar^2"), "x0 zeta kernel.radius kernel.alpha"),
        (moving_game("news", theta=[1, 2, 3]), "theta zeta horizon"),
        (moving_game(), "delta horizon"),
        (BOUND, "x0 delta"),
        (plane_game(actions=od.Ball(0, 0.25)), "x0"),
    ],
)
def test_derivatives_match_new_direct_solves(problem, names):
    solution, step = solve(problem, effort="local"), 5e-4
    for name in names.split():
        found = od.sensitivity(solution, name)
        way = np.random.default_rng(0).uniform(-1, 1, found.costs.shape[1:])
        ahead, behind = (
            solve(changed(problem, name, h * way), guess=solution, effort="local", tol=1e-9)
            for h in (step, -step)
        )
        pairs = [
            (found.costs, ahead.costs - behind.costs),
            (found.terminal, ahead.x(ahead.problem.horizon) - behind.x(behind.problem.horizon)),
            (solution.feedback(0), ahead.omega(0) - behind.omega(0)),
        ]
        for ours, change in pairs[: 2 + (name == "x0")]:
            along = np.tensordot(ours, way, way.ndim).ravel()
            assert_allclose(along, change.ravel() / (2 * step), atol=1e-4, rtol=0, err_msg=name)


@pytest.mark.parametrize("name", ["horizon", "delta"])
def test_a_large_constant_in_the_terminal_cost_moves_no_derivative(name):
    def derivatives(constant):
        problem = small_game(zeta=[0.5, 0, 0.2], terminal=f"{constant} + (xbar - t / 3)^2")
        return od.sensitivity(solve(problem, method="indirect", effort="local"), name).costs

    assert_allclose(derivatives(1e8), derivatives(0), atol=1e-6)


def test_a_switch_moves_as_shooting_says():
    def outcome(x0):
        tau = brentq(lambda t: GOAL.backwards(t, GOAL.tied(t)).y[0, -1] - x0, 0.1, 1.0, xtol=1e-13)
        return np.array([GOAL.backwards(tau, GOAL.tied(tau)).y[2, -1], GOAL.tied(tau)])

    found = od.sensitivity(solve(GOAL.problem), "x0")
    ours = found.costs[0, 0, 0], found.terminal[0, 0, 0, 0]
    assert_allclose(ours, (outcome(1e-4) - outcome(-1e-4)) / 2e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("problem", "size"), [(BOUND, 0.08), (od.load_problem("three-voices").replace(theta=1), 0.016)]
)
def test_the_policys_excess_cost_is_of_fourth_order(problem, size):
    def best(game, guess):
        return solve(game, guess=guess, method="indirect", effort="local", tol=1e-10)

    solution, excess = best(problem, solve(problem)), []
    for h in (size, size / 2):
        moved = problem.replace(x0=problem.x0[:, 0] + h * np.array([1, -1, 0.5]))
        trajectory = od.simulate(moved, solution), od.simulate(moved, solution.policy)
        excess.append(
            [problem.theta @ (each.costs - best(moved, solution).costs) for each in trajectory]
        )
    opened, closed = np.log2(np.divide(*excess))
    assert 1.7 < opened < 2.3 and closed > 3.6


def test_a_loaded_result_has_a_policy_that_keeps_to_the_plan_and_the_sets(tmp_path):
    solve(BOUND, effort="local").save(tmp_path / "plan.nc")
    plan = od.load_solution(tmp_path / "plan.nc")
    assert_allclose(plan.policy(0.6, plan.x(0.6)), plan.omega(0.6)[0], atol=1e-8)
    assert plan.policy(0.5, [-3, 0, 3])[[0, 2], 0].tolist() == [-0.25, 0.3]
    assert not plan.feedback(0)[0, [0, 2]].any() and plan.feedback([0, 1]).shape == (2, 3, 1, 3, 1)
    with pytest.raises(od.ProblemError, match="x has shape"):
        plan.policy(0, [1, 2])


def test_any_function_of_t_and_x_is_played_in_closed_loop():
    problem = od.Problem([0.5, -1], 0, 2, kernel=od.Constant(), weights=np.eye(2))
    trajectory = od.simulate(problem, lambda t, x: (1 - t) * x)
    assert_allclose(trajectory.x(2).ravel(), np.exp(-2) * np.array([0.5, -1]))
    assert_allclose(trajectory.omega(1.5), -0.5 * trajectory.x(1.5), atol=1e-7)
    assert od.simulate(problem, lambda t, said=(0, 0): said).omega(1).tolist() == [[[0], [0]]]
    with pytest.raises(od.ProblemError, match="switches back and forth"):
        od.simulate(problem, lambda t, x: -np.sign(x))


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"x0": [1, -1], "kernel": od.Bump(0.5)}, {}, "constraint that does not press"),
        ({"zeta": 1, "information": "abs(xbar - 5)"}, {}, "has a kink"),
        ({"zeta": [1, 0], "terminal": "-2.5 * xbar^2"}, {"method": "indirect"}, "no strict min"),
        ({}, {"window": 0.5}, "windowed result has no"),
    ],
)
def test_an_irregular_solution_has_no_sensitivity(changes, options, cause):
    problem = od.Problem([0, 0], 0, 1, kernel=od.Constant(), weights=np.eye(2)).replace(**changes)
    with pytest.raises(od.ProblemError, match=cause):
        od.sensitivity(solve(problem, effort="local", **options), "x0")


@pytest.mark.parametrize("key", ["information", "terminal"])
def test_a_kink_at_the_horizon_itself_has_no_slope_in_it(key):
    solution = solve(small_game(zeta=0.3, **{key: "(xbar - min(t, 1))^2"}), effort="local")
    with pytest.raises(od.ProblemError, match="at T itself"):
        od.sensitivity(solution, "horizon")


def test_switches_that_coincide_are_refused_or_held():
    twins = GOAL.problem.replace(
        x0=[0, 0], zeta=1, weights=np.eye(2), information="(xbar - 0.8)^2", horizon=2
    )
    t, said = GOAL.profile(GOAL.switching_time(0.1, 1.0))
    solution = solve(twins, guess=(t, said[:, [0, 0]]), method="indirect", effort="local")
    with pytest.raises(od.ProblemError, match="switch at once"):
        od.sensitivity(solution, "x0")
    with pytest.warns(od.ConvergenceWarning, match="only approximate"):
        solution.feedback(0)


def test_what_cannot_be_differentiated_is_refused():
    solution = reference_solution("linear-nash")
    for given, name, cause in [
        (solution, "delt", "choose x0 or delta"),
        (solution, "theta", "no part in a Nash"),
        (solution, "kernel.radius", "no kernel of this game"),
        (forged(solution, status=od.Status.TIME_LIMIT), "delta", "status is time_limit"),
        (solution.problem, "delta", "give a Solution"),
    ]:
        with pytest.raises(od.ProblemError, match=cause):
            od.sensitivity(given, name)
