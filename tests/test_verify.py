"""`verify` accepts what is right and refutes what is not."""

import dataclasses

import numpy as np
import pytest
from games import REFERENCE, forged, plane_game, reference_solution, small_game, solve, times
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.paths import Piecewise

pytestmark = pytest.mark.usefixtures("brief")


def assert_refuted_with_proof(report):
    """The deviation changes one agent's play only, and a fresh simulation shows her gain."""
    deviation, trajectory = report.deviation, report.trajectory
    assert report.verdict == "refuted"
    t, others = (
        times(trajectory.problem, 997),
        np.arange(trajectory.problem.n_agents) != deviation.agent,
    )
    assert_allclose(deviation.omega(t)[:, others], trajectory.omega(t)[:, others], atol=1e-9)
    assert_allclose(
        deviation.omega(t), unwrap(trajectory.problem).project(deviation.omega(t)), atol=1e-9
    )
    after = od.simulate(trajectory.problem, deviation).costs
    assert (trajectory.costs - after)[deviation.agent] == pytest.approx(
        report.gains.max(), rel=1e-6
    )


def dented(solution, agent=0):
    middle, mask = solution.problem.horizon / 2, np.arange(solution.problem.n_agents) == agent
    t = times(solution.problem, 61)
    dent = 0.05 * np.exp(-(((t - middle) / 0.2) ** 2))
    said = solution.omega(t) + dent[:, None, None] * mask[:, None]
    return od.simulate(solution.problem, (t, said), interpolation="spline")


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_games_are_accepted_and_global_only_if_linear(name, grids):
    report = od.verify(reference_solution(name))
    assert report.verdict == ("global" if name.startswith("linear") else "local")
    assert report.admissible and report.epsilon < 1e-7
    assert report.residuals.max() < 1e-4 and report.hamiltonian_gaps.max() < 1e-8


def test_a_convex_game_that_is_not_quadratic_is_only_local():
    problem = small_game(kernel=od.Constant(), zeta=0.2, information="cos(3 * xbar)")
    assert od.verify(solve(problem)).verdict == "local"


def test_truthful_play_against_evidence_is_refuted():
    assert_refuted_with_proof(od.verify(od.load_problem("evidence"), None))


def test_a_dent_is_refuted_and_located():
    solution = reference_solution("bump-nash")
    report = od.verify(dented(solution, 1))
    assert_refuted_with_proof(report)
    assert report.deviation.agent == report.residuals.argmax() == 1
    assert report.gap_times[1] == pytest.approx(0.75, abs=0.15)


def test_a_dent_in_a_pareto_optimum_is_refuted():
    solution = reference_solution("bump-pareto")
    report = od.verify(dented(solution), solution.problem)
    assert report.verdict == "refuted" and report.deviation.agent is None
    assert_allclose(report.deviation.costs, REFERENCE["bump-pareto"]["costs"], atol=1e-6)


def test_a_chain_of_windows_is_no_whole_horizon_equilibrium(few_windows):
    solution = od.solve_nash(od.load_problem("evidence-ignored"), window=0.02)
    windowed = od.verify(solution)
    assert windowed.verdict == "approximate" and "second-order" not in windowed.reason
    assert windowed.windows[0] == 0 and pytest.approx(4.98) in windowed.windows
    report = od.verify(solution, whole_horizon=True)
    assert_refuted_with_proof(report)
    assert report.gains[0] >= 0.14


def test_nothing_that_the_solver_reported_is_trusted():
    true = reference_solution("bump-nash")
    false = forged(true, omega=unwrap(od.simulate(true.problem)).omega)
    assert false.converged and od.verify(false).verdict == "refuted"


def test_an_inadmissible_profile_is_refuted_even_if_no_deviation_pays():
    free = solve(small_game())
    report = od.verify(free, free.problem.replace(actions=od.Box(-0.3, 1)))
    assert report.verdict == "refuted" and not report.admissible
    assert "agent 1" in report.reason
    assert report.violation == pytest.approx(-0.3 - free.omega(times(free.problem)).min(), abs=1e-3)


def test_a_constant_added_to_lambda_changes_nothing():
    solution = reference_solution("bump-nash")
    raised = solution.problem.replace(information="1e6 - xbar")
    plain, shifted = (od.verify(dented(solution), game) for game in (solution.problem, raised))
    assert shifted.verdict == plain.verdict == "refuted"
    assert shifted.epsilon == pytest.approx(plain.epsilon, rel=1e-4)
    assert od.verify(solution, raised).verdict == "local"


def test_costs_of_zero_do_not_inflate_epsilon():
    assert od.verify(small_game(delta=0), None).verdict == "local"


@pytest.mark.parametrize("name", ["bump-nash", "bump-pareto"])
def test_our_csv_as_a_foreign_profile_has_the_same_epsilon(name, tmp_path):
    solution = reference_solution(name)
    solution.save(tmp_path / "profile.csv")
    foreign = od.verify(tmp_path / "profile.csv", solution.problem, effort="local")
    assert abs(foreign.epsilon - solution.epsilon) <= foreign.sampling_error < 1e-6
    assert "sampling" in repr(foreign)


def test_coarse_steps_are_refuted_where_lines_pass():
    solution = reference_solution("bump-nash")
    samples = times(solution.problem, 16), solution.omega(times(solution.problem, 16))
    assert od.verify(samples, solution.problem).verdict != "refuted"
    assert od.verify(samples, solution.problem, interpolation="step").verdict == "refuted"


@pytest.mark.parametrize("theta", [None, [1, 2, 3]])
@pytest.mark.parametrize(
    ("window", "verdict"), [(0, "global"), (0.3, "local"), (0.1, "approximate")]
)
def test_a_windowed_result_is_checked_as_such(theta, window, verdict, tmp_path, few_windows):
    solution = solve(plane_game(theta=theta, horizon=0.6), window=window)
    solution.save(tmp_path / "result.nc")
    assert od.verify(tmp_path / "result.nc").verdict == verdict
    assert od.verify(solution.problem, None, window=window, effort="local").verdict == "refuted"


@pytest.mark.parametrize("window", [0.004, 0.3])
def test_a_windowed_csv_says_what_it_claims_and_passes(window, tmp_path, few_windows):
    solution = od.solve_nash(small_game(zeta=0.5, information="-xbar"), window=window)
    solution.save(tmp_path / "profile.csv")
    report = od.verify(tmp_path / "profile.csv", solution.problem, effort="local")
    assert "windowed" in report.question and report.verdict != "refuted"


def test_one_bad_window_among_a_thousand_is_found(few_windows):
    solution = od.solve_nash(small_game(), window=0.001)
    t = unwrap(solution).trajectory.omega.breaks
    values = solution.omega(t)
    values[617, 0] += 0.05
    report = od.verify(forged(solution, omega=Piecewise.polygon(t, values)))
    assert report.verdict == "refuted" and pytest.approx(0.617) in report.windows


def test_a_broken_chain_is_refuted():
    solution = od.solve_nash(small_game(), window=0.25)
    states = unwrap(solution).window_states.copy()
    states[-1] += 0.05
    report = od.verify(forged(solution, window_states=states))
    assert report.verdict == "refuted" and "does not start where" in report.reason


def test_a_window_is_not_judged_by_its_ends_alone():
    solution = od.solve_nash(small_game(), window=1)
    first, last = solution.omega([0, 1])
    assert od.verify(solution).verdict == "local"
    t = times(solution.problem, 33)
    waves = solution.omega(t) + 0.3 * np.sin(16 * np.pi * t)[:, None, None]
    wavy = od.verify((t, waves), solution.problem, window=1)
    astray = od.verify(([0, 1], np.array([first, last + 0.3])), solution.problem, window=1)
    assert wavy.verdict == astray.verdict == "refuted"


def test_a_true_chain_passes_even_if_the_horizon_cuts_its_last_window():
    first = od.solve_nash(small_game())
    second = od.solve_nash(small_game(x0=first.x(1)[0]))

    def chain(t):
        return first.omega(t)[0] if t < 1 else second.omega(t - 1)[0]

    assert od.verify(chain, small_game(horizon=1.3), window=1).verdict == "local"


def test_a_myopic_team_is_judged_by_joint_moves():
    # No one gains alone, but together they push the mean voice far from the conformer.
    saddle = od.Problem([0.01, 0, 0.02], [-4, 0.5, 0.5], 1, theta=1)
    with pytest.warns(od.ConvergenceWarning, match="a deviation pays"):
        assert od.verify(od.solve_pareto(saddle, window=0)).verdict == "refuted"
    # Everyone is off by 0.01, at a cost of 0.01² / 2 in all; single moves would count it often.
    still = od.Problem(np.zeros(10), 0.99, 1, theta=1, weights=0)
    assert od.verify(np.full(10, 0.01), still, window=0).gains[0] == pytest.approx(5e-5)


def test_a_cost_above_its_cap_is_refuted():
    solution = reference_solution("linear-pareto")
    settings = dataclasses.replace(solution.settings, cap=(0, solution.costs[0] - 0.01))
    assert "above its cap" in od.verify(forged(solution, settings=settings)).reason


def test_a_conformer_who_should_flee_is_found_out():
    problem = od.Problem(
        [[-0.21, -0.07], [0.66, -0.58], [0.41, -0.46]],
        [-0.64, 0.01, 0.02],
        3.7,
        zeta=[0.47, 0.29, 0.11],
        kernel=od.Bump(0.86),
        information="1 - xbar1",
    )
    # Fenced in, she joins the others. Without the fence that is still a local minimum for her.
    joined = od.solve_nash(problem.replace(actions=[od.Box([-0.3, -1], 1), od.Box(), od.Box()]))
    report = od.verify(joined, problem)
    assert_refuted_with_proof(report)
    assert report.hamiltonian_gain < 1e-3 and report.deviation.x(3.7)[0, 0, 0] < -0.5
