"""The receding horizon, IPOPT's options and log, the open NLP, and their commands."""

import pickle

import casadi as ca
import numpy as np
import pytest
from games import REFERENCE, invoke, plane_game, reference_problem, small_game, solve
from moving import exact, moving_game
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.direct.nlp import ipopt
from ocp_dissim.model.clock import counted_from
from ocp_dissim.model.formula import Formula

pytestmark = pytest.mark.usefixtures("brief")
QUIET = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
def test_each_step_says_what_a_new_solve_would_at_that_time(theta, tmp_path):
    problem = moving_game(theta=theta)
    controller, x = od.Controller(problem, dt=0.1), problem.x0
    assert controller.solution is None
    for _ in range(4):
        x = x + 0.1 * problem.network.velocity(x, controller.step(x)) + 0.01
    later = problem.replace(x0=x, information="(xbar - 0.2 * (t + 0.4))^2 + sin(3 * (t + 0.4))")
    fresh = solve(later)
    assert_allclose(controller.step(x), fresh.omega(0)[0], atol=1e-4)
    plan = controller.solution
    assert plan.status == "stationary" and not plan.converged and controller.failures == 0
    plan.save(tmp_path / "plan.nc")
    stored = od.load_solution(tmp_path / "plan.nc")
    assert_allclose(od.simulate(stored.problem, stored).costs, fresh.costs, atol=1e-7)


def test_a_running_controller_can_be_pickled():
    problem = plane_game()
    controller = od.Controller(problem, 0.1, effort="local")
    for _ in range(2):
        controller.step(problem.x0)
    copy = pickle.loads(pickle.dumps(controller))
    assert_allclose(copy.step(problem.x0), controller.step(problem.x0), atol=1e-12)


def test_a_switch_is_carried_along_and_a_surprise_is_searched():
    problem = od.load_problem("three-voices").replace(theta=1)
    controller, x = od.Controller(problem, 0.02), problem.x0
    for _ in range(3):
        controller.step(x)
        plan, x = controller.solution, controller.solution.x(0.02)[0]
    assert plan.status == "stationary"
    assert plan.costs.sum() == pytest.approx(solve(plan.problem).costs.sum(), rel=1e-4)
    controller.step([1.2, 0.2, -0.4])
    assert controller.solution.converged


def test_a_step_that_fails_says_so_and_still_speaks():
    controller = od.Controller(small_game(), 0.1, time_limit=1e-9)
    with pytest.warns(od.ConvergenceWarning, match="step at t = 0 did not converge"):
        assert controller.step([0.1, 0.2, 0.3]).shape == (3, 1)
    assert controller.failures == 1
    with pytest.raises(od.ProblemError, match="x holds nan"):
        controller.step([np.nan, 0, 0])
    with pytest.raises(od.ProblemError, match=r"not finite somewhere from t = 1 to 2"):
        od.Controller(small_game(zeta=1, information="sqrt(1.2 - t)"), 0.1).step([0, 0, 0], 1)
    with pytest.raises(od.ProblemError, match="longer than the horizon"):
        od.Controller(small_game(), 2)


def test_ipopts_log_and_counts_agree_and_are_stored(capsys, tmp_path):
    solution = od.solve_pareto(small_game(), 1, verbose=True, ipopt={"linear_solver": "mumps"})
    lines = capsys.readouterr().out.splitlines()
    logged = sum(int(line.split()[-1]) for line in lines if line.startswith("Number of Iter"))
    assert sum(step.ipopt_iterations for step in solution.history) == logged > 0
    assert solution.history[1].ipopt_status == "Solve_Succeeded" and len(solution.history[1]) == 4
    solution.save(tmp_path / "r.nc")
    stored = od.load_solution(tmp_path / "r.nc")
    assert repr(stored.history) == repr(solution.history) and stored.settings == solution.settings
    od.solve_pareto(small_game(), 1, effort="local")
    assert capsys.readouterr().out == ""


def test_options_reach_ipopt_but_not_the_last_check():
    solution = od.solve_pareto(small_game(), 1, ipopt={"max_iter": 0})
    statuses = {step.stage: step.ipopt_status for step in solution.history}
    assert statuses["refine"] == "Maximum_Iterations_Exceeded"
    assert statuses["check"] == "Solve_Succeeded"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"linear_slover": "mumps"}, "unknown; did you mean linear_solver"),
        ({"linear_solver": "mups"}, "refuses linear_solver = 'mups'"),
        ({"tol": -1}, "refuses tol = -1"),
        ({"max_iter": [3]}, "refuses max_iter"),
        ("tol", "give a mapping"),
    ],
)
def test_a_bad_option_is_refused_in_silence(options, cause, capfd):
    with pytest.raises(od.ProblemError, match=cause):
        od.solve_nash(small_game(), ipopt=options)
    assert capfd.readouterr() == ("", "")


def by_the_user(nlp, **changes):
    solver = ca.nlpsol("own", "ipopt", nlp.nlp | changes.pop("parts", {}), QUIET)
    return solver(**(nlp.arguments | changes))


@pytest.mark.parametrize("name", ["bump-pareto", "news"])
def test_the_open_nlp_has_the_known_optimum_from_a_cold_start(name):
    problem = moving_game(name, theta=[1, 2, 3]) if name == "news" else reference_problem(name)
    costs = exact(name, (1, 2, 3))[0] if name == "news" else REFERENCE[name]["costs"]
    nlp = od.transcribe(problem, guess=od.simulate(problem))
    found = by_the_user(nlp)
    assert float(found["f"]) == pytest.approx(problem.theta @ costs, abs=1e-7)
    assert_allclose(nlp.unpack(found["x"]).costs, costs, atol=1e-6)


def test_a_user_can_constrain_the_judgments_in_their_own_units():
    problem = plane_game(x0=4 * plane_game().x0, kernel=od.Bump(7), actions=od.Ball(0, 4), theta=1)
    nlp = od.transcribe(problem)
    bounds = {name: np.append(nlp.arguments[name], [0.5, 0.1]) for name in ("lbg", "ubg")}
    g = ca.vertcat(nlp.nlp["g"], nlp.x(1.0)[2, 1], nlp.omega(0.3)[1, 0])
    trajectory = nlp.unpack(by_the_user(nlp, parts={"g": g}, **bounds)["x"])
    assert_allclose(
        [trajectory.x(1)[0, 2, 1], trajectory.omega(0.3)[0, 1, 0]], [0.5, 0.1], atol=1e-6
    )
    with pytest.raises(od.ProblemError, match="theta is missing"):
        od.transcribe(small_game())


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--theta 1,2 --horizon 0.5 --verbose --ipopt tol=1e-9 --out p.nc --json"
    assert invoke(f"solve two-parties {flags}")["history"][-1]["ipopt_iterations"] > 0
    plan = od.load_solution("p.nc")
    assert plan.settings.ipopt == (("tol", 1e-9),)
    found = invoke("sensitivity p.nc --parameter theta --out d.csv --json")
    # By the envelope theorem, no change of play moves θ·J.
    assert (
        np.abs(found["costs"]).max()
        > 1e-4
        > 1e4 * np.abs(plan.problem.theta @ found["costs"]).max()
    )
    x0 = ",".join(map(str, plan.problem.x0.ravel() + np.array([0.02, -0.01])))
    loops = invoke(f"simulate p.nc --x0={x0} --dt 0.25 --json")
    assert loops["closed"]["weighted_cost"] < loops["open"]["weighted_cost"] and loops["receding"]
    assert "--x0 has shape" in invoke("simulate p.nc --x0 1,2,3", 2)
    assert "NAME=VALUE" in invoke("solve two-parties --ipopt tol", 2)


def test_only_the_clock_of_a_controller_can_be_set():
    controller = od.Controller(small_game(), 0.1, effort="local")
    for name, value in {"problem": small_game(), "theta": [1, 2, 3], "actions": od.Box()}.items():
        with pytest.raises(AttributeError, match="make a new Controller"):
            setattr(controller, name, value)
    for name, value in (("dt", -1), ("dt", 2), ("t", np.nan)):
        with pytest.raises(od.ProblemError, match=name):
            setattr(controller, name, value)
    controller.t, controller.dt = 3, 0.25
    controller.step(small_game().x0)
    assert controller.t == 3.25


@pytest.mark.parametrize(
    "goal",
    [
        "where(t < {0} + 0.625, 0, 0.5)",
        "0.2 * (t - {0})",
        "0.3 * sin(2 * t - 2 * {0})",
        "(min(t, {0} + 0.375) - {0}) / 2",
    ],
)
def test_a_controller_on_unix_time_says_what_it_says_from_0(goal):
    def words(start):
        game = small_game(zeta=0.3, theta=[1, 2, 3], information=f"(xbar - {goal.format(start)})^2")
        controller = od.Controller(game, 0.125, effort="local")
        said = [controller.step(game.x0, start + 0.125 * k) for k in range(4)]
        assert controller.failures == 0
        return said

    assert_allclose(words(1.7e9), words(0), atol=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "-t / 4 + xbar * (3 - t) - exp(-t)^2 / (1 + t^2) - +xbar",
        "clip(2 * t, 5, 6) * max(xbar, t - 3, 0) + cos(pi * t) * tan(t) + abs(t - 3)",
        "where(t >= 3 - xbar, sin(t + xbar), 1 / t) + (t <= 2.9) + (3.2 > t)",
    ],
)
def test_a_formula_counted_from_an_epoch_keeps_its_values(text):
    formula, t = Formula(text, "it"), np.linspace(0.013, 1, 30)
    later = counted_from(formula, 2.5)({"t": t, "xbar": 0.3})
    assert_allclose(later, formula({"t": 2.5 + t, "xbar": 0.3}), atol=1e-12)


def test_options_are_tried_together():
    with pytest.raises(od.ProblemError, match=r"mehrotra_algorithm.*together with mu_strategy"):
        options = {"mehrotra_algorithm": "yes", "max_iter": 9, "mu_strategy": "monotone"}
        od.Controller(small_game(), 0.5, ipopt=options)


def test_an_option_may_need_another(monkeypatch):
    """A linear solver needs its library. IPOPT's stand-in here has just that rule."""
    monkeypatch.setattr(ipopt, "_tried", lambda given: ("hsllib" in given or not given, ""))
    options = {"linear_solver": "ma27", "hsllib": "libcoinhsl.so"}
    assert ipopt.checked_options(options) == tuple(options.items())


def test_unpack_passes_over_the_users_own_variables():
    plan = od.solve_pareto(small_game(), 1, effort="local")
    own = od.transcribe(plan.problem, guess=plan)
    start, ours = own.arguments["x0"], own.nlp["x"]
    own.nlp["x"] = ca.vertcat(ca.MX.sym("before"), ours, ca.MX.sym("after", 2))
    assert_allclose(own.unpack(np.r_[9, start, 9, 9]).costs, plan.costs, atol=1e-6)
    own.nlp["x"] = ours
    with pytest.raises(od.ProblemError, match="variables of your own"):
        own.unpack(np.r_[start, 9])
