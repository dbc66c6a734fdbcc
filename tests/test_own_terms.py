"""Games with a drift, costs of their own or local averages, in every part of the solver."""

import json

import casadi as ca
import numpy as np
import pytest
from broken import GOAL
from games import AVERAGES, DATA, OWN_TERMS, plane_game, small_game, solve, times
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.model.remarks import remarks

REFERENCE = json.loads((DATA / "reference-terms.json").read_text())
del REFERENCE["method"]
METHODS = ["direct", "indirect"]


def stubborn(**changes):
    own = {"parameters": {"stubborn": [0.8, 0, 0.3], "goal": 0.3}, "drift": "stubborn * (x0 - x)"}
    cost = "0.1 * omega^4 + 0.2 * exp(-t) * (xbar - goal)^2"
    return small_game(**own | {"running_cost": cost, "average": "local"} | changes)


def three_voices(**changes):
    """A team whose controls jump."""
    return od.Problem([-0.45, 0.2, 0.45], [0.4, 0.5, 0.4], 3, theta=[1, 1, 1]).replace(**changes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "coalitions"])
def test_both_methods_match_independent_solutions(name, method):
    given = REFERENCE[name]["game"] | {"kernel": od.Gaussian(0.7), "actions": od.Box(-2, 2)}
    given.pop("coalitions", None)
    solution = solve(od.Problem(**given), method=method)
    assert solution.converged
    assert_allclose(solution.costs, REFERENCE[name]["costs"], atol=1e-7, rtol=0)
    assert_allclose(solution.x(1.5)[0], REFERENCE[name]["terminal"], atol=1e-5)
    if method == "direct":
        assert od.verify(solution).verdict == "local"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("team", [False, True])
def test_a_linear_game_with_a_drift_and_a_cost_of_effort_matches_its_riccati_solution(team, method):
    x0, delta, theta = (
        np.array([-0.4, 0.1, 0.5]),
        np.array([0.4, -0.3, 0.2]),
        np.array([1, 2, 3]) / 6,
    )
    weights, growth, effort = (
        np.array([[1, 0.5, 0], [0.2, 1, 0.7], [0.4, 1.5, 0.3]]),
        [0.5, -1, 2.5],
        0.3,
    )
    problem = od.Problem(
        x0,
        delta,
        1.5,
        theta=theta if team else None,
        kernel=od.Constant(),
        weights=weights,
        actions=od.Box(-5, 5),
        parameters={"growth": growth, "effort": effort},
        drift="growth * x + 0.2 * omega",
        running_cost="effort * omega^2",
        terminal_cost="x^2",
    )
    a, b, unit = np.diag(growth - weights.sum(axis=1)), weights + 0.2 * np.eye(3), np.eye(6)
    forms = []  # each running cost is (x, ω)ᵀ form (x, ω) / 2
    for i in range(3):
        lie, dissent = unit[3 + i] - unit[i], unit[3:].mean(axis=0) - unit[i]
        form = (1 - delta[i]) * np.outer(lie, lie) + delta[i] * np.outer(dissent, dissent)
        forms.append(form + 2 * effort * np.outer(unit[3 + i], unit[3 + i]))
    mix, agents = np.tile(theta, (3, 1)) if team else np.eye(3), np.arange(3)
    seen = np.tensordot(mix, forms, 1)

    def gains(p):
        """Agent i's costates are p[i] x, and ω = gains x makes each Hamiltonian stationary."""
        rows = seen[agents, 3 + agents]
        return -np.linalg.solve(rows[:, 3:], rows[:, :3] + np.einsum("ji,ijk->ik", b, p))

    def rates(_, y):
        p, values = y.reshape(2, 3, 3, 3)
        lift, closed = np.vstack([np.eye(3), gains(p)]), a + b @ gains(p)
        riccati = p @ closed + a.T @ p + seen[:, :3] @ lift
        return -np.ravel([riccati, values @ closed + closed.T @ values + lift.T @ forms @ lift])

    ends = np.array([2 * np.diag(row) for row in np.eye(3)])
    last = np.ravel([np.tensordot(mix, ends, 1), ends])
    p, values = (
        solve_ivp(rates, (1.5, 0), last, rtol=1e-12, atol=1e-12).y[:, -1].reshape(2, 3, 3, 3)
    )
    solution = solve(problem, method=method)
    assert_allclose(solution.costs, values @ x0 @ x0 / 2, atol=1e-7, rtol=0)
    assert_allclose(solution.feedback(0).reshape(3, 3), gains(p), atol=1e-6)
    assert od.verify(solution).verdict == "global"


def test_the_papers_cost_typed_in_gives_the_same_answer_where_controls_jump():
    built_in = three_voices(zeta=0.01, information="(xbar - 0.3)^2")
    text = "d / 2 * ((omegabar - x)^2 - (omega - x)^2) + 0.01 * (xbar - 0.3)^2"
    typed = three_voices(delta=0, parameters={"d": built_in.delta}, running_cost=text)
    exact = solve(built_in, method="indirect")
    assert unwrap(exact).trajectory.omega.jump_sizes().max() > 0.1
    assert_allclose(solve(typed, method="indirect").costs, exact.costs, atol=1e-8)
    assert_allclose(solve(typed).costs, exact.costs, atol=1e-6 * exact.costs.max())


def slope(solved, step=1e-4):
    return (solved(step) - solved(-step)) / (2 * step)


def exactly(problem, guess=None):
    return solve(problem, method="indirect", effort="local", tol=1e-10, guess=guess)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
@pytest.mark.parametrize("average", AVERAGES)
def test_sensitivities_to_named_parameters_and_to_x0_match_new_solves(average, theta):
    given = OWN_TERMS["parameters"]
    problem = plane_game(
        **OWN_TERMS, average=average, theta=theta, kernel="exp(-q * r2)", information="q * xbar_1^2"
    )
    solution = exactly(problem)
    changes = {
        "q": lambda h: {"parameters": given | {"q": given["q"] + h}},
        "p[1]": lambda h: {"parameters": given | {"p": given["p"] + h * np.eye(3)[1]}},
        "x0[0][1]": lambda h: {"x0": problem.x0 + h * np.eye(3, 2, k=1)},
        "horizon": lambda h: {"horizon": 1 + h},
    }
    for key, change in changes.items():
        expected = slope(lambda h, change=change: exactly(problem.replace(**change(h))).costs)
        assert_allclose(od.sensitivity(solution, key).costs, expected, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
def test_gains_hold_the_prejudice_and_match_new_solves(theta):
    problem = stubborn(theta=theta)
    parameters = {**problem.parameters, "prejudice": problem.x0[:, 0]}
    fixed = problem.replace(parameters=parameters, drift="stubborn * (prejudice - x)")
    columns = [
        slope(
            lambda h, e=e: exactly(fixed.replace(x0=problem.x0 + h * e[:, None])).omega(0).ravel()
        )
        for e in np.eye(3)
    ]
    assert_allclose(solve(problem).feedback(0).reshape(3, 3), np.transpose(columns), atol=1e-6)


def test_a_switch_moves_with_a_named_parameter_as_new_solves_say():
    def game(h):
        own = {"running_cost": "tilt * t * omega * (1 + omegabar)", "drift": "tilt * t * omega"}
        return GOAL.problem.replace(**own, parameters={"tilt": 0.01 + h}, average="local")

    solution = solve(game(0), method="indirect")
    assert unwrap(solution).trajectory.omega.jump_sizes().max() > 0.1
    expected = slope(lambda h: exactly(game(h), solution).costs, 1e-5)
    assert_allclose(od.sensitivity(solution, "tilt").costs, expected, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("theta", [None, [1, 2]])
def test_a_control_jumps_where_its_cost_does(method, theta):
    # No one listens, so ω = (x + goal) / 2, and the cost is (x − goal)² / 4 per unit of time.
    problem = od.Problem(
        [0.1, -0.2],
        0,
        1,
        weights=0,
        theta=theta,
        parameters={"turn": [0.37, 0.6]},
        running_cost="(omega - where(t < turn, 0.5, -0.7))^2 / 2",
    )
    solution, x, turn = solve(problem, method=method), problem.x0[:, 0], np.array([0.37, 0.6])
    assert solution.converged
    assert_allclose(
        solution.costs, (turn * (x - 0.5) ** 2 + (1 - turn) * (x + 0.7) ** 2) / 4, atol=1e-9
    )
    assert od.verify(solution).verdict == "global"


def test_a_cost_that_is_not_convex_is_solved_globally_and_remarked_on():
    # From the truth, a descent would end in the worse of two wells.
    problem = od.Problem(
        [0.1, 0.15], 0, 1, weights=0, running_cost="4 * (omega^2 - 0.5)^2 + 0.4 * omega"
    )
    assert any("not convex in ω" in each for each in remarks(unwrap(problem), None))
    least = [
        minimize_scalar(
            lambda w, x=x: (w - x) ** 2 / 2 + 4 * (w**2 - 0.5) ** 2 + 0.4 * w,
            bounds=(-1, 0),
            options={"xatol": 1e-9},
        ).fun
        for x in problem.x0[:, 0]
    ]
    for window in (None, 0):
        assert_allclose(solve(problem, window=window).costs, least, atol=1e-7)
    trapped = solve(problem, effort="local", guess=np.full((2, 1), 0.7))
    assert trapped.omega(0.5).min() > 0 and od.verify(trapped).verdict == "refuted"


def test_a_constant_in_a_cost_does_not_blunt_the_checks():
    plain = stubborn()
    truth = od.simulate(plain)
    raised = stubborn(running_cost=plain.running_cost.text + " + 100 + t", terminal_cost="50")
    reports = [od.verify(truth.omega, problem, effort="local") for problem in (plain, raised)]
    assert reports[1].verdict == "refuted"
    assert reports[1].epsilon == pytest.approx(reports[0].epsilon, rel=0.05)


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
def test_windows_tend_to_their_limit_and_keep_the_problems_x0(theta):
    problem = stubborn(theta=theta)
    limit, t = solve(problem, window=0), times(problem)
    assert limit.converged and od.verify(limit).verdict == "local"
    chains = [solve(problem, window=each, method="indirect") for each in (0.02, 0.01)]
    gaps = [np.abs(each.x(t) - limit.x(t)).max() for each in chains]
    assert gaps[0] / gaps[1] == pytest.approx(2, rel=0.1)
    long = [solve(problem, window=0.25, method=method) for method in METHODS]
    assert_allclose(long[0].costs, long[1].costs, atol=1e-6)


def test_a_controllers_step_keeps_the_problems_x0():
    problem, x = stubborn(), np.array([-0.3, 0.15, 0.4])
    parameters = {**problem.parameters, "prejudice": problem.x0[:, 0]}
    cost = problem.running_cost.text.replace("-t", "-t - 0.1")
    later = stubborn(
        x0=x, parameters=parameters, drift="stubborn * (prejudice - x)", running_cost=cost
    )
    controller = od.Controller(problem, 0.1)
    controller.step(problem.x0)
    assert_allclose(controller.step(x), exactly(later).omega(0)[0], atol=1e-4)


def test_a_terminal_cost_of_ones_own_is_refused_with_windows():
    with pytest.raises(od.ProblemError, match=r"model.terminal_cost = .* is paid at T"):
        solve(small_game(terminal_cost="x^2"), window=0.1)


def test_the_open_nlp_has_the_users_terms():
    problem = stubborn(theta=[1, 2, 3], terminal_cost="x^2")
    own = od.transcribe(problem)
    options = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    found = ca.nlpsol("solver", "ipopt", own.nlp, options)(**own.arguments)
    assert float(found["f"]) == pytest.approx(problem.theta @ exactly(problem).costs, abs=1e-7)


def test_a_drift_may_carry_judgments_far_out_of_the_action_sets():
    problem = small_game(
        drift="3", kernel=od.Constant(), weights=0.2, running_cost="0.1 * (x - 2)^2"
    )
    direct, indirect = (solve(problem, method=method) for method in METHODS)
    assert direct.converged and 2 < direct.x(1).min() < unwrap(problem).hull[1]
    assert_allclose(direct.costs, indirect.costs, atol=1e-5)


def test_a_drift_that_only_speech_can_hold_is_solved_but_gets_no_grid():
    problem = od.Problem(
        [0.3, 0.5],
        0.2,
        2,
        kernel=od.Gaussian(1),
        drift="2 * x^2",
        running_cost="x^2",
        weights=np.eye(2),
    )
    solution = solve(problem)
    report = od.verify(solution)
    assert solution.converged and report.verdict == "local" and report.epsilon_bound is None
    assert any("out of any box" in note for note in report.notes)
    with pytest.raises(od.ProblemError, match="drift does not blow up"):
        od.simulate(problem)
    with pytest.raises(od.ProblemError, match=r"blows up: .* agent 2 .* whatever is said"):
        problem.replace(x0=[0.3, 1])


@pytest.mark.parametrize("average", ["network", "local"])
def test_camps_that_share_no_edge_play_apart(average):
    camp = small_game(average=average)
    weights = np.kron(np.eye(2), np.ones((3, 3)))
    both = od.Problem(
        [*camp.x0[:, 0], 0.9, 0.7, 0.8],
        [*camp.delta] * 2,
        1,
        kernel=camp.kernel,
        weights=weights,
        average=average,
    )
    assert_allclose(solve(both).costs[:3], solve(camp).costs, atol=1e-8)


def apart(running_cost, x0=(0.1, 0.2), **changes):
    """No one listens, so each instant is the same static game."""
    return od.Problem(x0, 0, 1, weights=0, running_cost=running_cost, **changes)


def test_a_cost_that_is_dear_at_the_truth_does_not_blunt_the_checks():
    problem = apart("1e4 * (omega^2 - 0.04)^2", [-0.9, -0.8])
    report = od.verify(lambda t: [0.2, 0.2], problem)
    assert report.epsilon == pytest.approx(1 - 0.7**2 / 1.1**2, rel=1e-3)


@pytest.mark.parametrize(
    "term",
    [
        {"terminal_cost": "where(x > 0.45, -1, 0)"},
        {"running_cost": ["0", "9 * omega^2 + 0.01 * sign(omega - t) * omegabar", "0"]},
        {"drift": "-sign(x)"},
    ],
)
def test_a_step_in_x_or_omega_is_refused_and_a_kink_is_not(term):
    with pytest.raises(od.ProblemError, match=rf"model.{next(iter(term))}.* has a step at"):
        small_game(**term)
    kinked = small_game(**dict.fromkeys(term, "where(x > 0.2, x - 0.2, 0) + abs(x) * (t < 0.5)"))
    assert any("lacks a second derivative" in each for each in remarks(unwrap(kinked), None))


@pytest.mark.parametrize("theta", [None, [1, 1]])
def test_the_limit_of_windows_finds_the_basin_behind_a_kink(theta):
    problem = apart("2 * min((omega - 0.1)^2 + 0.3, (omega + 0.5)^2)", theta=theta)
    assert_allclose(solve(problem, window=0).costs, 0.4 * (problem.x0[:, 0] + 0.5) ** 2, atol=1e-9)


def test_the_limit_of_windows_sees_a_coalitions_joint_move():
    # Alone, neither gains by leaving 0. If both say 1, each pays 1/2 − 1.6 (2/3)².
    problem = apart(["-1.6 * omegabar^2"] * 2 + ["0"], [0, 0, 0])
    report = od.verify(lambda t: problem.x0, problem, coalitions=[[0, 1]], window=0)
    assert report.verdict == "refuted"
    assert report.gains[0] == pytest.approx(1.6 * 4 / 9 - 0.5, rel=1e-6)


def test_the_bound_on_an_instant_holds_in_a_narrow_valley():
    problem = apart(["1000 * omega_1^2", "0"], [[0, 0], [0.5, 0.5]], kernel=od.Bump(0.05))
    report = od.verify(lambda t: [[0, 0.1], [0.5, 0.5]], problem, window=0)
    assert report.verdict == "refuted" and report.epsilon_bound >= 1  # all her cost is needless


def test_a_parameter_that_moves_a_jump_in_time_has_no_sensitivity():
    problem = small_game(parameters={"news": 0.4}, running_cost="(t < news) * (x - 0.5)^2")
    with pytest.raises(od.ProblemError, match="moves a time at which a term jumps"):
        od.sensitivity(solve(problem), "news")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("theta", [None, [1, 1]])
def test_minimum_energy_control_matches_its_closed_form(method, theta):
    # With x' = ω and J = ∫ ω² + x(1)², the best ω is −x0 / 2 throughout.
    problem = apart("omega^2 - (omega - x)^2 / 2", drift="omega", terminal_cost="x^2", theta=theta)
    solution = solve(problem, method=method)
    assert_allclose(solution.costs, problem.x0[:, 0] ** 2 / 2, atol=1e-9)
    assert od.verify(solution).verdict == "global"


@pytest.mark.slow
def test_a_gap_that_no_speech_can_hold_grows_as_its_closed_form_says():
    problem = od.Problem([-0.3, 0.4], 0, 3, theta=1, kernel=od.Constant(), drift="4 * x")
    solution = solve(problem)
    assert solution.converged
    assert np.ptp(solution.x(3)) == pytest.approx(0.7 * np.exp(6), rel=1e-8)
    assert od.simulate(problem, lambda t: [1, 1]).x(3).max() == pytest.approx(1.4 * np.exp(6) - 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"parameters": {"goal": lambda t: np.sin(t)}}, "goal is a function of time"),
        ({"drift": lambda x: x.mean() - x}, "whatever its arguments are"),
    ],
)
def test_a_callable_that_would_state_another_game_is_refused(changes, cause):
    with pytest.raises(od.ProblemError, match=cause):
        small_game(**changes)
