"""What `verify` takes a profile to claim, and the figures of its report against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from games import forged, reference_solution, small_game, solve
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.direct.nlp import ipopt
from ocp_dissim.paths import Piecewise
from ocp_dissim.paths.settings import TOL

pytestmark = pytest.mark.usefixtures("grids")

# No one hears anyone, so x stays 0 and J_i = (1 − δ)/2 ∫ ω_i² + δ/2 ∫ ω̄².
STILL = od.Problem([0, 0], 0, 1, weights=0)


def test_a_solution_supplies_what_the_call_leaves_open():
    plain = small_game(horizon=0.1)
    nash = od.solve_nash(plain.replace(theta=[1, 2, 3]), window=0)
    team = od.solve_pareto(plain, [1, 2, 3], window=0)

    def claim(*arguments, **options):
        report = od.verify(*arguments, **options)
        theta = report.trajectory.problem.theta
        return report.question.split()[0], report.verdict, None if theta is None else theta[0] * 6

    assert claim(nash) == ("Nash", "global", 1)
    assert claim(nash, concept="pareto") == ("Pareto", "refuted", 1)
    assert claim(nash, plain) == ("Nash", "global", None)
    assert claim(team, plain) == ("Pareto", "global", 1)
    assert claim(team, concept="nash") == ("Nash", "refuted", 1)
    assert claim(team, theta=[3, 2, 1]) == ("Pareto", "refuted", 3)
    assert claim(team, plain.replace(theta=[3, 2, 1])) == ("Pareto", "refuted", 3)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((STILL, None), {"window": 0.1, "whole_horizon": True}, "different questions"),
        (([0, 0],), {}, "brings no problem"),
        ((STILL, None), {"tol": 0}, "tol = 0"),
        ((STILL, None), {"seed": -1}, "seed = -1"),
    ],
)
def test_bad_arguments_are_refused(arguments, options, words):
    with pytest.raises(od.ProblemError, match=words):
        od.verify(*arguments, **options)


def test_only_refuted_samples_of_no_stated_concept_get_the_hint_about_theta():
    def hinted(profile, **options):
        return "give its theta" in repr(od.verify(STILL, profile, window=0, **options))

    assert hinted([0.1, 0])
    assert not hinted([0, 0]) and not hinted(lambda t: [0.1, 0])
    assert not hinted([0.1, 0], concept="nash") and not hinted([0.1, 0], theta=1)


@pytest.mark.parametrize("window", [None, 0])
def test_the_figures_of_a_needless_lie(window):
    # With ω = slope · t, each could save all of her cost, slope² / 6.
    slopes, shown = np.array([0.1, -0.2]), []
    ramp = [0, 1], [0 * slopes, slopes]
    report = od.verify(STILL, ramp, window=window, progress=lambda *line: shown.append(line))
    assert report.verdict == "refuted" and "gains more than the tolerance" in report.reason
    assert_allclose(report.gains, slopes**2 / 6, rtol=1e-4)
    assert_allclose([*report.relative_gains, report.epsilon, report.hamiltonian_gain], 1, rtol=1e-4)
    assert_allclose(report.residuals, np.abs(slopes) / np.sqrt(3), rtol=1e-3)
    assert_allclose(report.hamiltonian_gaps, slopes**2 / 2 * report.gap_times**2, rtol=1e-4)
    assert report.gap_times.min() > 0.99 and report.seconds > 0
    assert [fraction for _, fraction in shown] == ([0, 0.5] if window is None else [])


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(("offset", "verdict"), [(1e-4, "global"), (5e-4, "approximate")])
def test_the_limit_is_global_only_if_stationary(size, offset, verdict):
    problem = STILL.replace(x0=[0, size], delta=[0.5, 0], actions=od.Box(-size, size))
    # Her best is where (1 − δ) ω + δ ω̄ / 2 = 0, and the residual is 5/4 of her distance from it.
    report = od.verify(problem, size * np.array([-0.2 + offset, 1]), window=0)
    assert report.verdict == verdict and report.second_order[0].margin == pytest.approx(1.25)
    assert report.residuals[0] == pytest.approx(1.25 * offset * size)
    assert ("not stationary" in report.second_order[0].reason) == (verdict == "approximate")


@pytest.mark.parametrize(("first", "verdict"), [(1.5, "global"), (0.5, "approximate")])
def test_on_a_bound_the_limit_is_stationary_only_if_pressed_against_it(first, verdict):
    report = od.verify(STILL.replace(x0=[first, 0]), [1, 0], window=0, tol=10)
    assert report.verdict == verdict and report.reason.startswith("no deviation found")
    assert report.residuals[0] == pytest.approx(max(1 - first, 0))


def test_the_limit_is_not_global_if_an_instant_is_not_convex():
    saddle = od.Problem([0, 0, 0], [-4, 0.5, 0.5], 1, theta=1)
    report = od.verify(saddle, None, window=0, tol=1e12)
    (test,) = report.second_order
    assert report.verdict == "approximate" and test.status == "inconclusive"
    assert "not convex" in test.reason and test.legendre == test.margin == pytest.approx(-0.4)


def test_a_violation_inside_a_piece_is_found():
    arch = Piecewise(np.array([0, 0.5, 1]), np.zeros((2, 3, 2, 1)))
    arch.coefficients[1, 1, 1] = 2.4  # its top is half of that
    report = od.verify(STILL, arch, window=0, tol=10)
    assert report.verdict == "refuted" and "agent 2" in report.reason
    assert (report.violation, report.violation_time) == pytest.approx((0.2, 0.75))


@pytest.mark.parametrize(("excess", "admissible"), [(5e-4, True), (2e-3, False)])
def test_rounding_is_allowed_for_in_proportion(excess, admissible):
    problem = STILL.replace(x0=[0, 100], actions=od.Box(0, 100))
    assert od.verify(problem, [0, 100 + excess], window=0).admissible == admissible


@pytest.mark.parametrize(
    ("times", "values", "interpolation", "fine", "coarse"),
    [
        ([0, 0.5, 1], [0, 0.6, 0.3], "linear", (0.36 + 0.63) / 12, 0.09 / 6),
        ([0, 0.5, 1], [0.1, 0.6, 0.3], "step", (0.01 + 0.36) / 4, 0.01 / 2),
        ([0, 0.5, 0.5, 1], [0, 0, 0.6, 0.6], "linear", 0.36 / 4, 0.36 / 4),  # a jump is kept
    ],
)
def test_the_sampling_error_is_twice_the_change_without_every_other_sample(
    times, values, interpolation, fine, coarse
):
    samples = times, np.outer(values, [1, 0])
    report = od.verify(STILL, samples, window=0, interpolation=interpolation)
    assert report.sampling_error == pytest.approx(2 * (fine - coarse) / fine + TOL, abs=1e-8)
    assert ("sample more finely" in repr(report)) == (fine != coarse)


def test_an_unfinished_search_is_reported(monkeypatch):
    finished = od.verify(STILL, None)
    assert finished.notes == () and finished.verdict == "global"
    minimise = ipopt.minimise
    monkeypatch.setattr(ipopt, "minimise", lambda *arguments: (minimise(*arguments)[0], False))
    report = od.verify(STILL.replace(horizon=0.5), None)
    assert "did not finish 2 of the searches" in repr(report) and not report.deviation.converged
    assert report.verdict == "local"


def test_a_way_down_does_not_count_against_an_epsilon_constraint_point():
    saddle = od.Problem([0, 0], 0, 1, zeta=2, theta=1, kernel=od.Constant(), information="-xbar^2")
    rest = solve(saddle, window=0)
    settings = replace(rest.settings, window=None, cap=(0, 1.0))
    (test,) = od.verify(forged(rest, settings=settings)).second_order
    assert test.status == "inconclusive" and "ε-constraint" in test.reason and test.margin < 0


def test_a_cap_that_does_not_bind_may_have_no_weight():
    # The weighted sum's optimum is the ε-constraint's only if the cap is her very cost.
    solution = reference_solution("linear-pareto")
    theta, costs = solution.problem.theta, solution.costs

    def under(cap, **options):
        return od.verify(
            forged(solution, settings=replace(solution.settings, cap=(0, cap))), **options
        )

    assert under(costs[0]).verdict == "global"
    slack = under(costs[0] + 2e-5)
    assert slack.verdict == "approximate" and "slackness" in slack.second_order[0].reason
    # To first order the others save the multiplier times the slack.
    assert slack.gains[0] == pytest.approx(theta[0] * 2e-5, rel=0.05)
    loose = under(costs[0] + 0.01)
    after = loose.deviation.costs
    assert loose.verdict == "refuted" and after[0] <= costs[0] + 0.01 + 1e-5
    assert loose.gains[0] == pytest.approx(theta[1:] @ (costs - after)[1:], rel=1e-4)
    assert loose.epsilon <= loose.epsilon_bound and "uncapped" in repr(loose.deviation)


def test_a_windowed_report_is_on_the_clock_of_the_whole_profile():
    def lie(t):
        return [0.4 * (t - 0.5) * (1 - t) * (t > 0.5), 0]

    report = od.verify(STILL, lie, window=0.5)
    assert report.verdict == "refuted" and report.windows == (0, 0.5)
    assert report.gap_times[0] == pytest.approx(0.75, abs=0.01)
    assert report.trajectory.problem.horizon == 1 and "worst starts at t = 0.5" in repr(report)


def test_steps_through_the_right_vertices_are_no_chain():
    solution = od.solve_nash(small_game(), window=0.5)
    vertices = [0, 0.5, 1], solution.omega([0, 0.5, 1])
    report = od.verify(vertices, solution.problem, window=0.5, interpolation="step")
    assert report.verdict == "refuted" and report.windows == (0,)


def test_a_chain_may_not_stray_by_a_fraction_of_its_own_step():
    solution = od.solve_nash(small_game(horizon=0.2), window=0.2)
    start, end, *later = unwrap(solution).window_states
    short = np.array([start, end - 0.1 * (end - start), *later])
    assert "does not start where" in od.verify(forged(solution, window_states=short)).reason


def test_the_record_of_a_chain_serves_only_its_own_window():
    solution = od.solve_nash(STILL, window=0.5)
    drifting = forged(solution, window_states=np.arange(3.0)[:, None, None] / 10 + STILL.x0)
    assert od.verify(drifting).verdict == "refuted"
    assert od.verify(drifting, window=1).verdict == "global"
