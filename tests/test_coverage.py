"""ε from both sides, and what the search for a deviation covered."""

from dataclasses import replace

import numpy as np
import pytest
from games import REFERENCE, reference_solution, small_game, solve
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.direct.best_response import DeviationSearch
from ocp_dissim.paths import Deviation
from ocp_dissim.search.effort import EFFORTS, Effort
from ocp_dissim.search.starts import VERIFY_STARTS
from ocp_dissim.verification import grid_bound
from validation.ablation import PARTS

# The constant kernel under another name, so that convexity is not recognised.
FLAT = "1 + 0 * r2"


def self_persuader(kernel, topics=1):
    """She hears only herself, so x' = ω − x = u, and pays ∫ |u|²/2 + 2 (x₁ − 0.3)²."""
    information = "8 * (xbar1 - 0.15)^2"
    options = {"kernel": kernel, "weights": np.diag([1, 0]), "information": information}
    return od.Problem(np.zeros((2, topics)), 0, 1, zeta=[1, 0], **options)


def steady_lie(problem):
    """She plays u = 0.3, which costs 0.3²/2 + 2 · 0.3²/3."""
    first = np.zeros(problem.x0.shape)
    first[0, 0] = 0.3
    return od.simulate(problem, lambda t: first * (1 + t))


# By the Riccati equation the optimum costs tanh(2) · 0.3².
COST = 7 / 6 * 0.3**2
EPSILON = 1 - np.tanh(2) * 0.3**2 / COST


@pytest.mark.parametrize(
    ("kernel", "topics", "coverage", "width"),
    [(od.Constant(), 1, "convex", 1e-5), (FLAT, 1, "grid", 5e-3), (FLAT, 2, "grid", 5e-3)],
)
def test_a_closed_form_lies_between_the_two_sides(grids, kernel, topics, coverage, width):
    report = od.verify(steady_lie(self_persuader(kernel, topics)))
    assert report.coverage == (coverage, "convex")
    assert EPSILON - 1e-6 < report.epsilon <= EPSILON + 1e-9
    assert EPSILON < report.epsilon_bound < EPSILON + width


@pytest.mark.parametrize("kernel", [od.Constant(), FLAT])
def test_the_bound_holds_although_no_deviation_is_found(grids, monkeypatch, kernel):
    def nothing(search):
        trajectory = search.trajectory
        return Deviation(trajectory, trajectory, search.player.objective, converged=True)

    monkeypatch.setattr(DeviationSearch, "confirmed", nothing)
    report = od.verify(steady_lie(self_persuader(kernel)))
    assert report.epsilon == 0 and EPSILON < report.epsilon_bound < 3 * EPSILON
    assert "does not rule out" in repr(report)


def test_a_deviation_that_beats_the_grid_widens_the_bound(grids, monkeypatch):
    class Blind(grid_bound.Grid):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.value += 0.01

    monkeypatch.setattr(grid_bound, "Grid", Blind)
    report = od.verify(steady_lie(self_persuader(FLAT)))
    assert report.epsilon_bound == pytest.approx(EPSILON + 0.01 / COST, rel=0.01)


def test_the_grid_alone_finds_a_distant_basin(monkeypatch):
    # Two wells of evidence. She rests in the nearer, and the further is deeper.
    wells = "-exp(-200 * xbar^2) - 3 * exp(-200 * (xbar - 0.35)^2)"
    problem = self_persuader(od.Bump(2)).replace(information=wells, horizon=3)
    assert od.verify(problem, None, effort="local").verdict == "local"
    parts = (*PARTS, *(start.__name__ for start in VERIFY_STARTS))
    monkeypatch.setitem(EFFORTS, "normal", Effort().without(*parts))
    report = od.verify(problem, None)
    assert report.verdict == "refuted" and report.starts[0] == 2
    assert report.deviation.x(3)[0, 0, 0] == pytest.approx(0.7, abs=0.02)


def test_a_grid_bounds_an_equilibrium_but_does_not_make_it_global(grids):
    report = od.verify(solve(small_game()))
    assert report.verdict == "local" and report.coverage == ("grid",) * 3
    assert report.epsilon < report.epsilon_bound < 1e-3 and "at most about" in repr(report)


def test_three_numbers_get_a_grid_only_at_thorough_effort(grids, monkeypatch):
    problem = self_persuader(FLAT, 3)
    assert od.verify(problem, None).coverage[0] == "sampled"
    small = replace(EFFORTS["normal"], grid_states=EFFORTS["thorough"].grid_states, grid_nodes=4e5)
    monkeypatch.setitem(EFFORTS, "thorough", small)
    report = od.verify(steady_lie(problem), effort="thorough")
    assert report.coverage[0] == "grid" and EPSILON < report.epsilon_bound < EPSILON + 5e-3


def test_there_is_no_bound_at_local_effort_or_on_a_grid_too_coarse(monkeypatch):
    problem = self_persuader(FLAT)
    local = od.verify(problem, None, effort="local")
    assert local.coverage[0] == "sampled" and local.epsilon_bound is None
    monkeypatch.setitem(EFFORTS, "normal", replace(Effort().times(0.2), grid_nodes=1e3))
    assert od.verify(problem, None).epsilon_bound is None


def test_a_sampled_objective_is_searched_several_times_as_widely():
    solution = reference_solution("bump-pareto")
    report = od.verify(solution)
    assert report.coverage == ("sampled",) and report.epsilon_bound is None
    assert report.starts[0] > 3 * solution.search.starts
    assert 0 < report.returns[0] < report.starts[0] and "returned to the profile" in repr(report)


def test_no_start_returns_to_a_profile_that_is_no_optimum(grids):
    assert od.verify(reference_solution("bump-pareto").problem, None).returns == (0,)


@pytest.mark.parametrize(("window", "coverage"), [(0, "convex"), (0.5, "grid"), (0.1, "sampled")])
def test_windows_are_bounded_only_if_all_are_checked(grids, few_windows, window, coverage):
    solution = solve(small_game(), window=window)
    report = od.verify(solution)
    assert report.coverage == (coverage,) * 3
    assert (report.epsilon_bound is None) == (coverage == "sampled")
    assert_allclose(report.costates(0), solution.costates(0), atol=1e-5)


@pytest.mark.parametrize("name", ["bump-nash", "linear-pareto"])
def test_the_costates_of_a_foreign_profile_are_the_slopes_of_its_costs(name):
    problem, t = reference_solution(name).problem, [0, REFERENCE[name]["problem"]["horizon"]]
    profile = t, np.array([0.5 * problem.x0, -problem.x0])
    first, last = od.verify(problem, profile, effort="local").costates(t)
    for j in range(problem.n_agents):
        step = np.zeros_like(problem.x0)
        step[j, 0] = 1e-4
        more, less = (
            od.simulate(problem.replace(x0=problem.x0 + s), profile) for s in (step, -step)
        )
        slopes = (more.costs - less.costs) / 2e-4
        expected = slopes if problem.theta is None else problem.theta @ slopes
        assert_allclose(first[..., j, 0], expected, atol=1e-6)
    assert_allclose(last, 0, atol=1e-12)
