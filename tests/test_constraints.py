"""Constraints: against references and closed forms, and through verify, studies and files."""

import json
import warnings
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from games import DATA, small_game, solve
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import ocp_dissim as od
from ocp_dissim.cli import app
from ocp_dissim.search.effort import EFFORTS
from validation import constraints as study

REFERENCE = json.loads((DATA / "reference-constraints.json").read_text())
del REFERENCE["method"]
# With a constant kernel and δ = 0, each agent pays for her lie u = ω − x, and x̄' = N ū.
LINEAR = od.Problem([-0.2, 0.1, 0.4], 0, 1, kernel=od.Constant(), actions=od.Box(-3, 3))
T = np.linspace(0, 1, 4001)
pytestmark = pytest.mark.usefixtures("brief")


def ceiling(**changes):
    """Evidence draws everyone up, and agent 2 is held back."""
    return small_game(
        zeta=0.3, information="(xbar - 0.8)^2", parameters={"top": [1, 0.2, 1]}, theta=1
    ).replace(**{"constraints": "x <= top"} | changes)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_teams(name):
    game = {key: value for key, value in REFERENCE[name]["game"].items() if key != "coalitions"}
    game |= {"kernel": od.Gaussian(0.7), "actions": od.Box(-2, 2)}
    problem = od.Problem(**{"parameters": {"top": [0] * 4}} | game)
    solution = od.solve_pareto(problem)
    assert solution.converged and solution.violation < 1e-6 and study.excess(solution) < 1e-6
    assert problem.theta @ solution.costs == pytest.approx(REFERENCE[name]["weighted_cost"], 1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "indirect"}, {"window": 0.25}])
@pytest.mark.parametrize("theta", [None, 1])
def test_a_constraint_that_is_never_active_changes_no_answer(theta, options):
    free = solve(small_game(theta=theta), **options)
    bound = solve(small_game(theta=theta, constraints=["x <= 0.9", "xbar >= -0.5"]), **options)
    assert bound.converged and bound.violation == 0
    assert_array_equal(bound.costs, free.costs)
    assert_array_equal(bound.costates(0.5), free.costates(0.5))


def test_nor_does_a_loose_rate_limit_and_the_gains_are_still_given():
    free, bound = (solve(small_game(rate_limit=limit)) for limit in (None, 50))
    assert bound.converged and bound.violation == 0 and od.verify(bound).verdict == "local"
    assert_allclose(bound.costs, free.costs, atol=1e-6 * np.abs(free.costs).max(), rtol=0)
    assert_allclose(bound.feedback(0), free.feedback(0), atol=1e-6)


@pytest.mark.parametrize(
    "kind", [{"terminal_constraints": "xbar == b"}, {"constraints": "xbar >= 0.1 + (b - 0.1) * t"}]
)
def test_the_slope_of_the_cost_in_a_bound(kind):
    """All lie by u = (b − 0.1) / 3, so θ·J = (b − 0.1)² / 18."""
    problem = LINEAR.replace(theta=1, parameters={"b": 0.5}, **kind)
    found = od.sweep(problem, "b", [0.45, 0.5, 0.55], workers=1)
    costs = found.costs.mean(axis=1)
    assert found.converged.all() and found.to_dataframe()["violation"].max() < 1e-6
    assert (costs[2] - costs[0]) / 0.1 == pytest.approx(0.4 / 9, rel=1e-5)


def test_an_equilibrium_with_a_goal_each():
    """Her costate decays at the rate N − 1, so u_i = c_i exp(2 t). The goals fix c."""
    goals = np.array([0.0, 0.3, 0.35])
    free = LINEAR.replace(weights=1 + 2 * np.eye(3))
    problem = free.replace(parameters={"goal": goals}, terminal_constraints="x == goal")

    def end(c):
        return od.simulate(free, lambda t, x: x + c[:, None] * np.exp(2 * t)).x(1)[0, :, 0]

    rest = end(np.zeros(3))
    c = np.linalg.solve(
        np.transpose([end(0.1 * each) - rest for each in np.eye(3)]) * 10, goals - rest
    )
    solution = od.solve_nash(problem)
    assert solution.converged
    assert_allclose(solution.costs, c**2 * (np.exp(4) - 1) / 8, rtol=1e-5)


@pytest.mark.slow
def test_no_agent_gains_by_a_response_that_is_computed_apart():
    solution = od.solve_nash(study.GAME)
    assert solution.converged and study.excess(solution) < 1e-6
    best = [study.best_polygon(solution, agent) for agent in range(4)]
    assert_allclose(best, solution.costs, atol=3e-5 * solution.costs.max(), rtol=0)
    assert od.verify(solution).verdict == "approximate"
    # The same response does gain from a profile that is no equilibrium.
    team = od.solve_pareto(study.GAME, theta=1)
    assert study.best_polygon(team, 0) < 0.999 * team.costs[0]


@pytest.mark.slow
def test_coalitions_on_two_topics_keep_their_constraints():
    problem = od.Problem(
        [[-0.3, 0.2], [0.1, -0.1], [0.4, 0.3]],
        0.3,
        1,
        kernel=od.Gaussian(0.8),
        constraints="(omega_1 - x_1)^2 + (omega_2 - x_2)^2 <= 0.05^2",
        terminal_constraints="x >= -0.2",
        running_cost="0.2 * (x - 0.5)^2",
    )
    solution = od.solve_nash(problem, coalitions=[[0, 2]])
    lies = np.linalg.norm(solution.omega(T) - solution.x(T), axis=2)
    assert solution.converged and lies.max() == pytest.approx(0.05, abs=1e-5)


@pytest.mark.slow
def test_a_team_with_many_switches_puts_them_in_place(monkeypatch):
    monkeypatch.setitem(EFFORTS, "normal", replace(EFFORTS["normal"], polishing=1))
    solution = od.solve_pareto(study.random_game(5017)[0])
    assert solution.converged and od.verify(solution, effort="local").epsilon < 1e-4


def test_a_bound_that_steps_in_time_holds_on_both_sides():
    problem = LINEAR.replace(theta=1, constraints="x >= where(t < 0.37, -1, 0.3)")
    solution = od.solve_pareto(problem)
    assert solution.converged and solution.x(T[T >= 0.37]).min() == pytest.approx(0.3, abs=1e-5)


@pytest.mark.parametrize("theta", [None, 1])
def test_a_goal_out_of_reach(theta):
    """If all say 1, agent 1 ends at 1 − 1.2 exp(−3 T), and no one can do more."""
    problem = LINEAR.replace(
        horizon=0.5,
        theta=theta,
        actions=od.Box(),
        parameters={"goal": [0.9, -1, -1]},
        terminal_constraints="x >= goal",
    )
    with pytest.warns(od.ConvergenceWarning, match=r"x >= goal is broken .* agent 1 at t = 0.5"):
        solution = solve(problem)
    least = 0.9 - (1 - 1.2 * np.exp(-1.5))
    assert solution.status == "infeasible" and not solution.converged
    # Without cooperation the others do not help her.
    assert (
        solution.violation == pytest.approx(least, rel=1e-4)
        if theta
        else solution.violation > least
    )


def test_verify_refutes_a_profile_that_breaks_one():
    free = od.solve_pareto(ceiling(constraints=()))
    report = od.verify(free, ceiling())
    assert report.verdict == "refuted" and not report.admissible
    assert "x <= top is broken" in report.reason and "agent 2" in report.reason
    assert report.violation == pytest.approx(free.x(T)[:, 1].max() - 0.2, abs=1e-7)


@pytest.mark.parametrize(("times", "excess"), [([0, 0.5, 0.5, 1], 0.3), ([0, 0.4, 0.7, 1], 0.8)])
def test_a_rate_limit_is_broken_by_a_steep_part_or_by_a_jump(times, excess):
    profile = times, np.outer([0, 0, 0.3, 0.3], np.ones(3))
    assert od.simulate(small_game(rate_limit=0.2), profile).violation == pytest.approx(excess)


def test_many_small_steps_break_a_rate_limit_together():
    stairs = T[::5], np.outer(0.5 * T[::5], np.ones(3))
    report = od.verify(stairs, small_game(rate_limit=0.1), interpolation="step", effort="local")
    assert not report.admissible and report.violation == pytest.approx(0.4, abs=1e-3)


def test_a_best_response_to_a_profile_that_breaks_one_keeps_it():
    problem, free = small_game(constraints="abs(omega - x) <= 0.001"), od.solve_nash(small_game())
    response = od.best_response(problem, free, 0)
    lies = np.abs(response.omega(T) - response.x(T))[:, 0]
    assert response.converged and response.gain < 0 and lies.max() < 0.001 + 1e-6


def test_a_steep_cost_does_not_make_a_goal_look_out_of_reach():
    steep = {"terminal_cost": "1e6 * (xbar - 0.2)^2", "terminal_constraints": "xbar <= 0.1"}
    with warnings.catch_warnings(action="ignore", category=od.ConvergenceWarning):
        solution = od.solve_pareto(LINEAR.replace(theta=1, **steep), effort="local")
    assert solution.violation < 1e-6 and solution.costs.mean() == pytest.approx(1e4, rel=1e-5)


def test_a_narrow_dip_in_a_bound_costs_little_or_is_not_converged():
    """What keeps a wider dip also keeps this one, so the optimum can be no dearer."""
    dip = "omega <= 1 - 1.2 * exp(-((t - 0.437) / {})^2)"
    with warnings.catch_warnings(action="ignore", category=od.ConvergenceWarning):
        narrow, wide = (solve(ceiling(constraints=dip.format(width))) for width in (2e-4, 1e-2))
    assert wide.converged and od.simulate(narrow.problem, wide).violation < 1e-6
    assert not narrow.converged or narrow.costs.sum() < wide.costs.sum()


def test_a_peak_between_samples_is_found():
    """x = ω − 0.3 exp(−3 t) for everyone, and the bound touches it from above only near t = 0.3."""
    problem = LINEAR.replace(
        x0=[0, 0, 0], constraints="x <= 0.3 - 0.3 * exp(-3 * t) + (t - 0.3123)^2 - 1e-4"
    )
    assert od.simulate(problem, np.full((3, 1), 0.3)).violation == pytest.approx(1e-4, rel=1e-3)


def test_verify_tries_only_deviations_that_keep_them(tmp_path):
    problem = ceiling()
    solution = od.solve_pareto(problem)
    assert od.verify(solution, ceiling(constraints=())).epsilon > 0.01
    solution.save(tmp_path / "plan.csv")
    for profile in solution, tmp_path / "plan.csv":
        report = od.verify(profile, problem)
        assert report.verdict == "approximate" and report.deviation.violation < 1e-6
        assert "x <= top is active for agent 2" in report.second_order[0].reason
    report.save(tmp_path / "report.md")
    assert "x <= top" in (tmp_path / "report.md").read_text("utf-8")
    # A profile that keeps a tighter bound is admissible, and a deviation up to this one pays.
    timid = od.solve_pareto(problem.replace(top=[1, 0.12, 1]))
    report = od.verify(timid, problem)
    assert report.verdict == "refuted" and report.admissible
    assert report.gains[0] == pytest.approx((timid.costs - solution.costs).mean(), rel=1e-3)


def test_what_has_no_multipliers_refuses_by_name():
    problem = ceiling()
    solution = od.solve_pareto(problem)
    for call in (
        lambda: od.solve_pareto(problem, method="indirect"),
        lambda: od.solve_pareto(problem, window=0.5),
        lambda: od.cross_validate(problem),
        lambda: od.verify(solution, window=0.5),
        lambda: solution.feedback(0),
        lambda: od.sensitivity(solution, "delta"),
    ):
        with pytest.raises(od.ProblemError, match=r"active constraint.* x <= top .* agent 2"):
            call()
    with pytest.raises(od.ProblemError, match="holds at T"):
        od.solve_nash(small_game(terminal_constraints="x <= 2"), window=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": "x <= 0.3"}, "x0 = 0.5 of agent 3 breaks the constraint x <= 0.3 by 0.2"),
        ({"constraints": "x - 0.3"}, "is no constraint"),
        ({"constraints": "x <= 1 and x >= -1"}, "is no constraint"),
        ({"constraints": "x != 1"}, "is no constraint"),
        ({"constraints": 3}, "is no constraint"),
        ({"constraints": "x == 0.3"}, "only a terminal constraint may be"),
        ({"constraints": "x <= top"}, "'x <= top' has the unknown name 'top'"),
        ({"constraints": "t <= 3"}, "nothing that the agents can move"),
        ({"constraints": "log(x) <= 3"}, "is not finite"),
        ({"constraints": "omegabar <= 1", "average": "local"}, "only with the global average"),
        ({"terminal_constraints": "omega <= 1"}, "only judgments count at T"),
        ({"rate_limit": 0}, "rate_limit = 0 for agent 1; make it greater than 0"),
        ({"rate_limit": [1, 2]}, "has 2 entries"),
    ],
)
def test_bad_constraints_are_refused(changes, message):
    with pytest.raises(od.ProblemError, match=message):
        small_game(**changes)


@pytest.mark.parametrize(
    "given", ["-0.1 <= omega - x <= 0.1", "0.1 ≥ abs(x - omega)", lambda x, omega: omega - x <= 0.1]
)
def test_the_forms_of_a_constraint(given):
    lying = od.simulate(small_game(constraints=given), lambda t, x: x + 0.25)
    assert lying.violation == pytest.approx(0.15)


def test_files_and_commands_carry_them(tmp_path):
    problem = ceiling(terminal_constraints=["xbar >= 0"], rate_limit=[1, 2, 3])
    problem.save(path := tmp_path / "game.toml")
    assert od.load_problem(path) == problem != problem.replace(rate_limit=1)
    flags = ["--set", "rate_limit[1]=0.5", "--set", "path=x <= top + 0.01", "--json"]
    done = CliRunner().invoke(app, ["solve", str(path), *flags, "--out", str(tmp_path / "a.nc")])
    printed, loaded = json.loads(done.stdout), od.load_solution(tmp_path / "a.nc")
    assert printed["own_terms"]["rate_limit"] == [1, 0.5, 3] and printed["violation"] < 1e-6
    assert loaded.problem.constraints == ("x <= top + 0.01",)
    assert loaded.x(T)[:, 1].max() == pytest.approx(0.21, abs=1e-5)
    levels = [line.get_ydata() for line in loaded.plot().axes[0].lines if line.get_ls() == "-."]
    assert_allclose(np.nanmin(np.concatenate(levels)), 0.21)


def test_a_front_compares_only_points_that_keep_them():
    problem = od.Problem(
        [-0.3, 0.4], [0.4, 0.2], 1, kernel=od.Gaussian(1), constraints="abs(omega - x) <= 0.03"
    )
    front = od.sweep_front(problem, 4, workers=1)
    assert front.converged.all() and front.violation.max() < 1e-6 and not front.dominated.any()
    assert max(
        np.abs(each.omega(T) - each.x(T)).max() for each in front.solutions
    ) == pytest.approx(0.03, abs=1e-6)


def test_transcribe_takes_an_integral_and_a_constraint(tmp_path):
    """A cost of lying that is doubled, and a mean that must climb: θ·J is as in the sweep above."""
    problem = LINEAR.replace(theta=1)
    own = od.transcribe(problem, guess=od.simulate(problem))
    extra = own.integral(lambda t, x, omega: ca.sumsqr(omega - x) / 6)
    own.nlp["f"] += extra
    own.subject_to(lambda t, x, omega: [ca.sum1(x) / 3 >= 0.1 + 0.4 * t, omega <= 2])
    solver = ca.nlpsol("own", "ipopt", own.nlp, {"ipopt.print_level": 0, "ipopt.sb": "yes"})
    found = solver(**own.arguments)
    plan = own.unpack(found["x"])
    assert float(found["f"]) == pytest.approx(2 * 0.4**2 / 18, rel=1e-4)
    assert plan.costs.mean() == pytest.approx(0.4**2 / 18, rel=1e-4)
    plan.save(tmp_path / "plan.nc")
    loaded = od.load_solution(tmp_path / "plan.nc")
    assert loaded.status == "simulated" and not loaded.converged
    assert_array_equal(loaded.costs, plan.costs)
    for bad in (lambda t, x, omega: x[0], lambda t, x, omega: 0 <= x[0] <= 1, lambda x: x <= 1):
        with pytest.raises(od.ProblemError, match="subject_to"):
            own.subject_to(bad)


def test_transcribe_keeps_the_problems_own():
    own = od.transcribe(ceiling(), guess=od.simulate(ceiling()))
    solver = ca.nlpsol("own", "ipopt", own.nlp, {"ipopt.print_level": 0, "ipopt.sb": "yes"})
    assert own.unpack(solver(**own.arguments)["x"]).x(T)[:, 1].max() == pytest.approx(0.2, abs=1e-4)


def test_a_controller_keeps_its_rate_through_an_update_and_builds_no_nlp(monkeypatch):
    problem, built, nlpsol = study.GAME.replace(theta=1, constraints="x <= top"), [], ca.nlpsol

    def change(k, controller):
        if k == 10:
            controller.update(
                problem.replace(goal=0, top=[1, 0.35, 1, 1], delta=0.2, theta=[1, 2, 2, 1])
            )
            monkeypatch.setattr(ca, "nlpsol", lambda *given: built.append(k) or nlpsol(*given))
        if k == 12:
            assert not built and controller.solution.problem.parameters["goal"] == 0

    with warnings.catch_warnings(action="ignore", category=od.ConvergenceWarning):
        x, omega, _ = study.closed_loop(problem, 30, change)
    rates = np.diff(omega, axis=0) / 0.05
    assert np.abs(rates).max() <= 0.6 + 1e-9 and rates[9].min() == pytest.approx(-0.6, abs=1e-5)
    assert x[:10, 1].max() < 0.31 and x[-1].mean() < x[10].mean() - 0.05


def test_a_controller_steers_back_from_beyond_a_bound(tmp_path):
    problem = ceiling(rate_limit=2)
    controller, plant = od.Controller(problem, 0.05), small_game(horizon=0.05)
    controller.step(problem.x0)
    x = problem.x0 + np.c_[[0, 0.15, 0]]
    with pytest.warns(od.ConvergenceWarning, match=r"agent 2 breaks .* x <= top .* steers back"):
        for k in range(16):
            x = od.simulate(plant.replace(x0=x), controller.step(x)).x(0.05)[0]
            if k == 0:
                controller.solution.save(tmp_path / "step.nc")
    assert x[1, 0] < 0.205
    assert od.load_solution(tmp_path / "step.nc").violation >= 0.05


def test_an_update_without_constraints_gives_the_new_games_answer():
    controller, other = od.Controller(small_game(), 0.1), small_game(delta=0.1, horizon=1.5)
    for _ in range(2):
        controller.step(other.x0)
    controller.update(other)
    assert_allclose(controller.step(other.x0), od.solve_nash(other).omega(0)[0], atol=1e-4)
    with pytest.raises(od.ProblemError, match="keep those, or make a new one"):
        controller.update(od.Problem([0, 1], 0, 1))


def test_a_small_excess_is_no_reason_for_a_large_swing():
    problem = ceiling()
    controller, x = od.Controller(problem, 0.1), np.c_[[0.1, 0.199, 0.2]]
    before = controller.step(x)
    with pytest.warns(od.ConvergenceWarning, match="steers back"):
        assert np.abs(controller.step(x + 0.002) - before).max() < 0.1
