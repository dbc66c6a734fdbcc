"""Fronts: grids, accuracy, repair, gaps, and what is reported about them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from games import forged, reference_problem, small_game
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import simpson
from scipy.linalg import expm

import ocp_dissim as od
from ocp_dissim.api import grids
from ocp_dissim.api.view import unwrap
from ocp_dissim.model.roster import Roster, numbered
from ocp_dissim.studies.dominance import hypervolume

pytestmark = pytest.mark.usefixtures("brief")


def sweep(problem, grid=8, **options):
    with ThreadPoolExecutor(1) as thread:
        return od.sweep_front(problem, grid, thread, **options)


def linear_optimum(problem, theta):
    """The costs of the unconstrained linear-quadratic problem, by a matrix exponential; max |ω|."""
    n, delta, eye = problem.n_agents, problem.delta, np.eye(problem.n_agents)
    own, group = np.hstack([-eye, eye]), np.hstack([-eye, np.full((n, n), 1 / n)])
    hessian = own.T * (theta * (1 - delta)) @ own + group.T * (theta * delta) @ group
    a, b = -np.diag(problem.weights.sum(axis=1)), problem.weights
    # With y = (x, p, 1): ω = feedback y, and y' = flow y.
    feedback = -np.linalg.solve(
        hessian[n:, n:], np.hstack([hessian[n:, :n], b.T, np.zeros((n, 1))])
    )
    flow = np.zeros((2 * n + 1, 2 * n + 1))
    flow[:n, :n], flow[n:-1, :n], flow[n:-1, n:-1] = a, -hessian[:n, :n], -a.T
    flow[n:-1, -1] = theta @ problem.zeta / n
    flow[:-1] += np.vstack([b, -hessian[:n, n:]]) @ feedback
    end, x0 = expm(flow * problem.horizon)[n:-1], problem.x0[:, 0]
    start = np.r_[x0, -np.linalg.solve(end[:, n:-1], end[:, :n] @ x0 + end[:, -1]), 1]
    t = np.linspace(0, problem.horizon, 801)
    y = expm(flow * t[:, None, None]) @ start
    x, omega = y[:, :n], y @ feedback.T
    running = (1 - delta) / 2 * (omega - x) ** 2 + delta / 2 * (
        omega.mean(1, keepdims=True) - x
    ) ** 2
    running += problem.zeta * (1 - x.mean(1, keepdims=True))
    return simpson(running, x=t, axis=0), np.abs(omega).max()


def with_costs(costs, nash=None):
    """A front of two agents with made-up costs."""
    problem = od.Problem([0, 0], 0, 1, theta=1)
    base = od.solve_pareto(problem, window=0)
    solutions = [
        forged(base, shifted_costs=np.array(row, float)) for row in [*costs, nash or [0, 0]]
    ]
    theta = np.linspace([0.9, 0.1], [0.1, 0.9], len(costs))
    return od.Front(
        problem, theta, tuple(solutions[:-1]), ("grid",) * len(costs), 0, nash and solutions[-1]
    )


def test_a_linear_front_matches_an_independent_solution():
    front, checked = sweep(reference_problem("linear-pareto")), 0
    assert len(front) == 21 and front.converged.all() and not front.dominated.any()
    for theta, costs in zip(front.theta, front.costs, strict=True):
        expected, largest = linear_optimum(front.problem, theta)
        if largest < 3:
            assert_allclose(costs, expected, rtol=0, atol=1e-6)
            checked += 1
    assert checked >= 10


def test_grids():
    def grid(agents=3, grid=8, samples=None, line=None, groups=None, seed=0):
        return grids.weights(Roster(numbered(agents)), grid, samples, line, groups, seed)

    assert sorted(map(tuple, grid(grid=4) * 4)) == [(1, 1, 2), (1, 2, 1), (2, 1, 1)]
    assert len(grid(grid=12)) == 55
    assert_allclose(grid(grid=3, line=[[2, 1, 1], [1, 1, 2]])[1], [0.375, 0.25, 0.375])
    assert_allclose(grid(grid=3, groups=[[0, 2], [1]]) * 6, [[1, 4, 1], [2, 2, 2]])
    assert_allclose(grid(grid=[[1, 1, 2]]), [[0.25, 0.25, 0.5]])
    sample = grid(10, samples=500)
    assert sample.min() > 0 and np.allclose(sample.sum(axis=1), 1)
    assert_allclose(sample.mean(axis=0), 0.1, atol=0.005)
    assert_array_equal(sample, grid(10, samples=500))
    assert not np.allclose(sample, grid(10, samples=500, seed=1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": 2}, "has 0 points.*grid of 3 or more"),
        ({"grid": 1000}, "498,501, above the limit.*grid of 201 or less"),
        ({"grid": 2.5}, "whole number"),
        ({"grid": [[1, 0, 1]]}, "the weight 0"),
        ({"grid": [[1, 1]]}, "rows of 3 weights"),
        ({"groups": [[0], [1]]}, "each of the 3 agents once"),
        ({"samples": 5, "line": [[1, 1, 1], [1, 2, 3]]}, "exclude one another"),
        ({"executor": 2}, "concurrent.futures.Executor"),
        ({"nash": "yes"}, "not a whole-horizon Nash solution"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(od.ProblemError, match=words):
        od.sweep_front(small_game(), **options)


# One agent wants x̄ high and the other low, and x̄ must move far before it matters. So either
# side winning is efficient, and the compromises between lie above the chord.
TUG = od.Problem(
    [0, 0],
    0,
    1.5,
    zeta=[1, -1],
    kernel=od.Constant(),
    information="tanh(4 * xbar^3)",
    actions=od.Box(-3, 3),
)


@pytest.fixture
def unsearched(monkeypatch):
    """Warm points stay in their neighbour's basin."""
    monkeypatch.setattr("ocp_dissim.studies.tasks.WARM_SHARE", 0)


def test_the_search_of_warm_points_alone_finds_the_better_optimum(monkeypatch):
    monkeypatch.setattr("ocp_dissim.studies.passes.Passes.cross", lambda _: None)
    monkeypatch.setattr("ocp_dissim.studies.passes._Tuning.max_repairs", 0)
    assert not sweep(TUG, 10).beaten.any()


def test_repair_frees_points_from_the_basin_of_their_warm_start(monkeypatch, unsearched):
    monkeypatch.setattr("ocp_dissim.studies.passes.Passes.cross", lambda _: None)  # it would do too
    repaired = sweep(TUG, 10)
    values = repaired.theta @ repaired.costs.T
    assert np.all(values.diagonal() <= values.min(axis=1) + 1e-6) and not repaired.beaten.any()
    monkeypatch.setattr("ocp_dissim.studies.passes._Tuning.max_repairs", 0)
    with pytest.warns(od.ConvergenceWarning, match="beaten"):
        assert sweep(TUG, 10).beaten.any()


def test_crossings_alone_spread_the_better_optimum(monkeypatch, unsearched):
    monkeypatch.setattr("ocp_dissim.studies.passes._Tuning.max_repairs", 0)
    assert not sweep(TUG, 10).beaten.any()


def test_epsilon_constraint_points_lie_where_no_weights_reach(tmp_path):
    front = sweep(TUG, 10, fill=4)
    capped = np.array(front.origin) == "epsilon-constraint"
    assert capped.sum() == 4 and front.converged.all()
    values = front.theta @ front.costs.T
    unreachable = capped & ~front.dominated & (values.diagonal() > values.min(axis=1) + 1e-3)
    assert unreachable.any()
    solution = front.solutions[unreachable.argmax()]
    agent, cap = solution.settings.cap
    assert solution.costs[agent] == pytest.approx(cap, abs=1e-6)
    assert od.verify(solution).verdict != "refuted"
    assert od.verify(solution, theta=solution.problem.theta).verdict == "refuted"
    front.save(tmp_path / "front.nc")
    loaded = od.load_front(tmp_path / "front.nc")
    assert (
        repr(loaded) == repr(front)
        and loaded.solutions[-1].settings == front.solutions[-1].settings
    )
    assert_array_equal(loaded.solutions[2].omega([0.3, 1]), front.solutions[2].omega([0.3, 1]))


def test_refinement_narrows_the_widest_gap():
    problem = od.Problem([-0.4, 0.4], [0.6, 0.3], 1, kernel=od.Constant())
    coarse, refined = (sweep(problem, 5, refine=count) for count in (0, 5))
    assert refined.origin == ("grid",) * 4 + ("refined",) * 5

    def widest(front):
        ordered = front.costs[np.argsort(front.theta[:, 0])] / np.ptp(coarse.costs, axis=0)
        return np.linalg.norm(np.diff(ordered, axis=0), axis=1).max()

    assert widest(refined) < 0.6 * widest(coarse)


def test_flags_and_measures_of_known_costs():
    front = with_costs([[1, 4], [2, 2], [2, 2 + 1e-14], [3, 3], [4, 1]], nash=[3.5, 4.5])
    assert front.dominated.tolist() == [False, False, False, True, False]
    assert front.beaten.tolist() == [False, True, False, True, False]  # 0.7 · 1 + 0.3 · 4 < 2
    assert front.hypervolume == pytest.approx(1 * 0.3 + 2 * 2.3 + 0.3 * 3.3)
    assert front.preferred.tolist() == [True, True, True, True, False]
    assert front.price_of_anarchy == pytest.approx(2)
    assert front.bargaining_point == 1


def test_no_price_and_no_bargain_where_they_mean_nothing():
    front = with_costs([[-5, 4], [4, 1]], nash=[0.5, 0.5])
    assert front.price_of_anarchy is None and front.bargaining_point is None
    assert with_costs([[1, 2], [2, 1]]).preferred is None


def test_unconverged_points_are_kept_and_flagged():
    with pytest.warns(od.ConvergenceWarning, match="3 of 3 points"):
        front = sweep(small_game(), 4, time_limit=1e-4)
    assert front.status == ("time_limit",) * 3 and np.isfinite(front.costs).all()


def test_nothing_is_compared_with_a_nash_profile_that_did_not_converge(tmp_path):
    front = with_costs([[1, 4], [2, 2]], nash=[3.5, 4.5])
    front = replace(front, nash=forged(front.nash, status=od.Status.NO_EQUILIBRIUM_FOUND))
    assert (front.preferred, front.price_of_anarchy, front.bargaining_point) == (None,) * 3
    assert "not converged (no_equilibrium_found)" in repr(front)
    assert "Nash solve did not converge" in " ".join(unwrap(front).doubts)
    data = front.to_xarray()
    assert data.nash_costs.attrs["converged"] == 0 and "preferred" not in data
    front.save(tmp_path / "f.csv")
    assert "no_equilibrium_found" in (tmp_path / "f.csv").read_text()
    assert front.plot().legends[0].texts[0].get_text() == "Nash (not converged)"


@pytest.mark.parametrize("agents", [7, 19, 40])
def test_the_estimated_hypervolume_is_that_of_inclusion_and_exclusion(agents):
    sides = 0.1 * np.random.default_rng(agents).uniform(0.6, 1, (13, agents))
    subsets = (list(each) for k in range(1, 14) for each in combinations(range(13), k))
    exact = -sum((-1) ** len(each) * sides[each].min(axis=0).prod() for each in subsets)
    assert hypervolume(-sides, np.zeros(agents)) == pytest.approx(exact, rel=0.01, abs=0)


def test_an_agent_of_almost_no_weight_still_gets_her_best_response():
    # Nobody hears her or minds what she says.
    game = small_game(delta=[0.6, 0, 0], zeta=[0, 1, 1], information="(xbar - 0.9)^2")
    game = game.replace(weights=[[0, 1, 1]] * 3, horizon=2)
    team = od.solve_pareto(game, [1e-8, 1, 1])
    assert team.converged and "θ of agent 1 is so small" in team.message
    assert od.best_response(game, team, 0, effort="local").gain < 1e-4 * team.costs[0]
